import type { Command } from "commander";
import { checkTopologies, type Headers } from "hopline/spec";
import { printable, quote } from "../../spec/text.js";
import { interruption, remark } from "../dialogue.js";
import { addBrokerOptions, Broker, type BrokerFlags } from "../live/broker.js";
import { intercept } from "../live/content.js";
import { addDestinationOptions, Destination, type DestinationFlags } from "../live/destination.js";
import { headerValues } from "../live/header-values.js";
import { MessageReport } from "../live/message-report.js";
import { tailService } from "../live/names.js";
import { hintsFor } from "../live/tail-hints.js";
import { planWatch } from "../live/watch.js";
import { manyTexts, wholeNumber } from "../option-values.js";
import { deliver, paint } from "../terminal.js";

interface Options extends BrokerFlags, DestinationFlags {
  match?: Headers;
  source?: string[];
  count?: number;
  full?: boolean;
  json?: boolean;
}

const excerptLength = 500;

const help = `
While it watches, its keys count as routable, for mandatory publishers and for
an alternate exchange. If it falls 10,000 messages or 64 MiB behind, it misses
the oldest. It exits 1 if the connection is lost.

Example:
  hopline tail 'Order.#'`;

export function register(program: Command): void {
  const command = program
    .command("tail")
    .description("watch a stream or an exchange through a temporary queue, taking nothing from anyone")
    .argument("[keys...]", "routing keys or patterns (default: all)");
  addDestinationOptions(command)
    .option(
      "--match <name=value>",
      "on a headers exchange, a header to bind by; name:=2 gives a JSON value; repeatable",
      headerValues,
    )
    .option("--source <service>", "show only what this service sends; repeatable", manyTexts)
    .option("-n, --count <number>", "end after so many messages (default: at Ctrl-C)", wholeNumber(1))
    .option("--full", `show every header, and the whole body (default: its first ${excerptLength} characters)`)
    .option("--declare", "create a missing stream, or with --exchange-type a missing exchange")
    .option("--json", "print a line of JSON for each message");
  addBrokerOptions(command, "management").addHelpText("after", help).action(run);
}

async function run(given: string[], options: Options): Promise<void> {
  const { declare = false, source: sources } = options;
  const broker = new Broker(options);
  const destination = new Destination(options, broker);
  const watch = await planWatch(destination, [...new Set(given)], options.match, broker);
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
    if (left === 0 || !watch.shows(message.routingKey)) return;
    const report = new MessageReport(message);
    if (sources && !sources.includes(report.record.source)) return;
    const isLast = --left === 0;
    await deliver(render(report, options));
    if (isLast) end();
  });

  await broker.lend({ serviceName: tailService, declare }, async (connection) => {
    connection.on("failed", ({ error }) => end(error));
    watch
      .addTo(connection, stage)
      .on("detached", ({ error }) => remark(`Messages may be missed: ${error.cause ?? error.message}`))
      .on("dropped", ({ deliveryInfo }) => remark(`Not shown: ${JSON.stringify(deliveryInfo.key)}, routed by CC.`));
    for (const { code, message, fix } of checkTopologies([connection.topology()])) {
      if (code === "too-many-wildcards") remark(`Warning: ${message}. ${fix}`);
    }
    const from = sources ? `, from ${sources.map(quote).join(" or ")}` : "";
    const started = Promise.all([connection.start(), hintsFor(given, destination.exchange, broker, connection)]).then(
      ([, hints]) => {
        for (const line of [`Watching ${watch.description}${from}. Ctrl-C ends it.`, watch.caveat, ...hints])
          if (line) remark(line);
      },
      (error) => destination.blame(error),
    );
    const failure = await Promise.race([ended, started.then(() => ended)]);
    if (failure) throw failure;
  });
}

function render(report: MessageReport, { json, full }: Options): string {
  const { record } = report;
  const receivedAt = new Date().toISOString();
  if (json) return `${printable(JSON.stringify({ receivedAt, ...record }))}\n`;
  const origin = [record.source && `from ${record.source}`, record.id && `id ${record.id}`].filter(Boolean).join(", ");
  const heading = `${paint("dim", receivedAt.slice(11))} ${paint("bold", record.routingKey)} ${paint("dim", origin)}`;
  return `${heading.trimEnd()}\n${full ? report.details() : `  ${report.excerpt(excerptLength)}\n`}`;
}
