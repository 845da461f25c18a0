import { adoptGivenBroker, inOwnVhost, whatToInstall, withBroker } from "./broker.mjs";
import { buildCheckout } from "./checkout.mjs";
import { main, run, say } from "./shell.mjs";

await main(async (args) => {
  const demo = (env) => run(process.execPath, ["dist/examples/shop/main.js", ...args], { env });
  await buildCheckout();
  if (args.includes("--console")) {
    const trading = ["dist/examples/shop/trading.js", ...args.filter((arg) => arg !== "--console")];
    // Dead queues and delay queues never expire, so they go with a vhost of the demo's own.
    return withBroker((broker) => inOwnVhost(broker, (env) => run(process.execPath, trading, { env })));
  }
  if (process.env.RABBITMQ_URL) {
    await adoptGivenBroker();
    return demo({});
  }
  return withBroker(demo, async () => {
    say(`no RabbitMQ here, so the demo runs on the in-process broker, memory://demo. ${await whatToInstall()}`);
    return demo({ RABBITMQ_URL: "memory://demo" });
  });
});
