import { canStartBrokers, whatToInstall } from "./broker.mjs";
import { buildCheckout } from "./checkout.mjs";
import { providePostgres } from "./database.mjs";
import { main, run } from "./shell.mjs";

await main(async (args) => {
  await buildCheckout();
  // Figures from a broker that has other work would mean nothing, so the one in RABBITMQ_URL is never used.
  const needsBroker = !args.includes("--help") && !args.includes("-h");
  if (needsBroker && !(await canStartBrokers()))
    throw new Error(`the benchmark starts a broker. ${await whatToInstall()}`);
  if (needsBroker && (args.includes("postgres") || args.includes("scaling"))) await providePostgres();
  return run(process.execPath, ["dist/bench/main.js", ...args]);
});
