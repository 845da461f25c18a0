import { adoptGivenBroker, whatToInstall, withBroker } from "./broker.mjs";
import { buildCheckout } from "./checkout.mjs";
import { main, run, say } from "./shell.mjs";

await main(async (args) => {
  const demo = (env) => run(process.execPath, ["dist/examples/shop/main.js", ...args], { env });
  await buildCheckout();
  if (process.env.RABBITMQ_URL) {
    await adoptGivenBroker();
    return demo({});
  }
  return withBroker(demo, async () => {
    say(`no RabbitMQ here, so the demo runs on the in-process broker, memory://demo. ${await whatToInstall()}`);
    return demo({ RABBITMQ_URL: "memory://demo" });
  });
});
