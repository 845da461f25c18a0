import type { Command } from "commander";
import type { Codec, EncodedMessage } from "hopline";
import { remark } from "../dialogue.js";
import { codeOf } from "../errors.js";
import { addBrokerOptions, Broker, type BrokerFlags } from "../live/broker.js";
import { intercept } from "../live/content.js";
import { MessageReport } from "../live/message-report.js";
import { addOutgoingOptions, type OutgoingFlags, readPayload } from "../live/outgoing.js";
import { wholeNumber } from "../option-values.js";
import { deliver, toJson } from "../terminal.js";

interface Options extends BrokerFlags, OutgoingFlags {
  timeout: number;
  json?: boolean;
}

const help = `
It exits 1 if the handler throws, or no reply comes in time.

Example:
  hopline request billing Invoice.Generate '{"orderId":"A-17"}'`;

export function register(program: Command): void {
  const command = program
    .command("request")
    .description("call a service, and print its reply")
    .argument("<service>", "the service to call")
    .argument("<key>", "the request's routing key");
  addOutgoingOptions(command)
    .option("--timeout <ms>", "how long to wait for the reply", wholeNumber(1), 30_000)
    .option("--json", "print the reply with its attributes and headers");
  addBrokerOptions(command).addHelpText("after", help).action(run);
}

async function run(service: string, key: string, argument: string | undefined, options: Options): Promise<void> {
  const broker = new Broker(options);
  const { body, contentType } = await readPayload(argument, options);
  const codec: Codec = { contentType, encode: () => body, decode: () => null };
  const replies: EncodedMessage[] = [];
  const stage = intercept((reply) => void replies.push(reply));

  await broker.lend({ serviceName: options.source }, async (connection) => {
    const caller = connection.addServiceRequestPublisher(service, { codec, use: { stage } });
    await connection.start();
    await caller.request(key, body, { timeoutMs: options.timeout, headers: options.header }).catch((cause) => {
      if (codeOf(cause) !== "TOPOLOGY_MISSING") throw cause;
      const missing = `No service ${JSON.stringify(service)} takes requests in vhost ${JSON.stringify(broker.vhost)}.`;
      throw new Error(`${missing} Check the names, and that it has started at least once.`, { cause });
    });
  });

  const reply = new MessageReport(replies[0] as EncodedMessage);
  if (options.json) return deliver(toJson(reply.record));
  if (reply.caveat) remark(`(${reply.caveat})`);
  await deliver(`${reply.bodyLines.join("\n")}\n`);
}
