import type { Command } from "commander";
import { remark } from "../dialogue.js";
import { addBrokerOptions, Broker, type BrokerFlags } from "../live/broker.js";
import { discover } from "../live/discovery.js";
import { readVhost } from "../live/vhost.js";
import { deliver, toJson } from "../terminal.js";

const help = `
The management URL is all that it needs. A broker does not know who publishes,
so "(unknown senders)" stands for all who do.

Example:
  hopline discover | hopline diagram - -o live.html`;

export function register(program: Command): void {
  const command = program
    .command("discover")
    .description("rebuild topologies from a live broker's management API")
    .option("-o, --output <file>", "write to this file (default: standard output)")
    .option("--json", "write JSON, as this command always does");
  addBrokerOptions(command, "management", "ladder").addHelpText("after", help).action(run);
}

async function run(options: BrokerFlags & { output?: string }): Promise<void> {
  const broker = new Broker(options);
  const live = await readVhost(broker);
  const { topologies, leftOut } = discover(live);
  for (const { name, type } of leftOut)
    remark(`Left out: exchange ${JSON.stringify(name)}, since a topology has no kind ${JSON.stringify(type)}.`);
  if (topologies.length === 0) remark(`Nothing consumes in vhost ${JSON.stringify(broker.vhost)}.`);
  else if (live.blindSpot) {
    const effect = "so a queue with a queueSuffix may show as a service, and other queues' readers as unknown";
    remark(`Consumers cannot all be seen, ${effect}: ${live.blindSpot.cause}. ${live.blindSpot.remedy}.`);
  }
  await deliver(toJson(topologies), options.output);
}
