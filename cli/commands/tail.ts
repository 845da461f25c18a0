import type { Command } from "commander";
import type { EncodedMessage, QueueOptions } from "hopline";
import { checkTopologies, DefaultEventExchangeName } from "hopline/spec";
import { printable } from "../../spec/text.js";
import { addBrokerOptions, Broker, type BrokerFlags, blameStream } from "../live/broker.js";
import { intercept } from "../live/content.js";
import { interruption, remark } from "../live/dialogue.js";
import { MessageReport } from "../live/message-report.js";
import { tailService } from "../live/names.js";
import { someText, wholeNumber } from "../live/option-values.js";
import { deliver, paint } from "../terminal.js";

interface Options extends BrokerFlags {
  stream: string;
  count?: number;
  full?: boolean;
  declare?: boolean;
  json?: boolean;
}

/** A reader that falls behind loses the oldest of its own copies, and never fills the broker or refuses a publisher. */
const queue: QueueOptions = {
  type: "classic",
  arguments: { "x-max-length": 10_000, "x-max-length-bytes": 64 * 2 ** 20, "x-overflow": "drop-head" },
};
const excerptLength = 500;

export function register(program: Command): void {
  const command = program
    .command("tail")
    .description("watch a stream through a temporary queue, taking nothing from anyone")
    .argument("[keys...]", "routing keys or patterns (default: all)")
    .option("--stream <name>", "the stream", someText, DefaultEventExchangeName)
    .option("-n, --count <number>", "end after so many messages", wholeNumber(1))
    .option("--full", "show every header, and the whole body")
    .option("--declare", "create the stream if it does not exist")
    .option("--json", "print a line of JSON for each message");
  addBrokerOptions(command).addHelpText("after", "\nExample:\n  hopline tail 'Order.#'").action(run);
}

async function run(given: string[], options: Options): Promise<void> {
  const { stream, declare = false } = options;
  const keys = given.length > 0 ? [...new Set(given)] : ["#"];
  const broker = new Broker(options);
  let left = options.count ?? Number.POSITIVE_INFINITY;
  let end: (failure?: Error) => void;
  const ended = new Promise<Error | undefined>((resolve) => {
    end = (failure) => {
      left = 0;
      resolve(failure);
    };
  });
  interruption().addEventListener("abort", () => end());
  process.stdout.on("error", () => end());

  const stage = intercept(async (message) => {
    if (left === 0) return;
    const isLast = --left === 0;
    await deliver(render(message, options));
    if (isLast) end();
  });

  await broker.lend({ serviceName: tailService, declare }, async (connection) => {
    connection
      .on("failed", ({ error }) => end(error))
      .addCustomStreamConsumer(stream, keys, () => {}, { ephemeral: true, queue, retry: false, use: { stage } })
      .on("detached", ({ error }) => remark(`Messages may be missed: ${error.cause ?? error.message}`))
      .on("dropped", ({ deliveryInfo }) => remark(`Not shown: ${JSON.stringify(deliveryInfo.key)}, routed by CC.`));
    for (const { code, message, fix } of checkTopologies([connection.topology()])) {
      if (code === "too-many-wildcards") remark(`Warning: ${message}. ${fix}`);
    }
    const watching = `Watching ${keys.map((key) => JSON.stringify(key)).join(", ")} on stream ${JSON.stringify(stream)}`;
    const started = connection.start().then(
      () => remark(`${watching}. Ctrl-C ends it.`),
      (error) => blameStream(error, stream, broker),
    );
    const failure = await Promise.race([ended, started.then(() => ended)]);
    if (failure) throw failure;
  });
}

function render(message: EncodedMessage, { json, full }: Options): string {
  const report = new MessageReport(message);
  const { record } = report;
  const receivedAt = new Date().toISOString();
  if (json) return `${printable(JSON.stringify({ receivedAt, ...record }))}\n`;
  const origin = [record.source && `from ${record.source}`, record.id && `id ${record.id}`].filter(Boolean).join(", ");
  const heading = `${paint("dim", receivedAt.slice(11))} ${paint("bold", record.routingKey)} ${paint("dim", origin)}`;
  return `${heading.trimEnd()}\n${full ? report.details() : `  ${report.excerpt(excerptLength)}\n`}`;
}
