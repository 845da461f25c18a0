import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { canStartBrokers, whatToInstall, withBroker } from "./broker.mjs";
import { buildCheckout, installDatabaseClients, installOlderNests } from "./checkout.mjs";
import { withDatabase } from "./database.mjs";
import { installTestPackages } from "./debian.mjs";
import { provideGo } from "./go.mjs";
import { main, root, run, say } from "./shell.mjs";
import { keepTemporaryFilesInMemory } from "./temporary-folder.mjs";

/** gomessaging's test data belongs to gomessaging, and is not part of this repository. */
function findFixtures() {
  const { GOMESSAGING_FIXTURES: given, HOPLINE_REQUIRE_FIXTURES: required } = process.env;
  const folder = given ? resolve(given) : resolve(root, "../shared/gomessaging-fixtures");
  if (existsSync(resolve(folder, "tck.json"))) return folder;
  if (given || required)
    throw new Error(`${folder} has no tck.json. Set GOMESSAGING_FIXTURES to gomessaging's test data.`);
  return undefined;
}

await main(async (args) => {
  const fixtures = findFixtures();
  await buildCheckout();
  keepTemporaryFilesInMemory();
  return withBroker(async (broker) => {
    if (!(await canStartBrokers())) say(`tests that start a broker of their own will fail. ${await whatToInstall()}`);
    await installOlderNests();
    await installDatabaseClients();
    await provideGo();
    await installTestPackages();
    const code = await withDatabase((database) => {
      const env = { ...broker, ...database, GOMESSAGING_FIXTURES: fixtures };
      return run(process.execPath, ["node_modules/vitest/vitest.mjs", "run", ...args], { env });
    });
    if (!fixtures) say("left out *.fixtures.test.ts. To run them, set GOMESSAGING_FIXTURES: see docs/contributing.md.");
    return code;
  });
});
