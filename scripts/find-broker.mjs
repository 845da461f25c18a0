// Gets what throwaway brokers need, and prints "docker" or the folder of RabbitMQ's scripts. The checkout must be built.
import { canStartBrokers, whatToInstall } from "./broker.mjs";
import { main } from "./shell.mjs";

await main(async () => {
  if (!(await canStartBrokers())) throw new Error(await whatToInstall());
  console.log(process.env.HOPLINE_BROKER_RUNTIME === "docker" ? "docker" : process.env.HOPLINE_RABBITMQ_BIN);
  return 0;
});
