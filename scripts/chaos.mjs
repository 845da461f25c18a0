import { canStartBrokers, whatToInstall, withBroker } from "./broker.mjs";
import { buildCheckout } from "./checkout.mjs";
import { providePostgres } from "./database.mjs";
import { main, run } from "./shell.mjs";

await main(async (args) => {
  const chaos = (env) => run(process.execPath, ["dist/chaos/main.js", ...args], { env });
  await buildCheckout();
  if (args.includes("--help") || args.includes("-h")) return chaos({});
  if (["reconnect", "memory"].includes(args[0])) return withBroker(chaos);
  // The run kills its brokers, so it never uses the one in RABBITMQ_URL.
  if (!(await canStartBrokers()))
    throw new Error(`the chaos run starts a cluster of its own. ${await whatToInstall()}`);
  if (args[0] === "transfers") await providePostgres();
  return chaos({});
});
