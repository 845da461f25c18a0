import { once } from "node:events";
import type { Command } from "commander";
import { defaultDelayPrefix, ladderName } from "../../spec/retry-names.js";
import { confirm, interruption, remark, requireSomeoneToAsk } from "../dialogue.js";
import { addBrokerOptions, Broker, type BrokerFlags } from "../live/broker.js";
import { type ChangeOptions, change } from "../live/dead/change.js";
import type { Deed } from "../live/dead/dead-queue.js";
import { failureIn, look } from "../live/dead/look.js";
import { resolveName } from "../live/dead/named.js";
import { failureOf, noMatch, type Outcome, outcomeRecord, outcomeText, questionFor } from "../live/dead/outcome.js";
import { listingOf, messagePieces, messageRecordPieces } from "../live/dead/report.js";
import { isFiltered, periodOf, type Selection } from "../live/dead/selection.js";
import { summaryOf } from "../live/dead/summary.js";
import { survey } from "../live/dead/survey.js";
import { readMoment } from "../live/dead/times.js";
import { readUnhandled } from "../live/dead/unhandled.js";
import { manyTexts, someText, wholeNumber } from "../option-values.js";
import { deliver, toJson } from "../terminal.js";

interface Options extends BrokerFlags, Selection {
  json?: boolean;
  summary?: boolean;
  dryRun?: boolean;
  yes?: boolean;
  declare?: boolean;
  assumeHighLimit?: boolean;
}

const nameHelp = `a service, a consumer's queue, its dead queue, or ${ladderName(defaultDelayPrefix, "orphans")}`;
const surveyLimit = 5;

const notes = `
A repeated filter matches any of its values, and different filters must all
match. A timestamp needs a zone, unless this machine's is UTC. --since and
--until leave out what has no time of parking, as orphans have none.

Finding all of a service's queues takes the management API. A command waits up
to two minutes for another reader, and exits 1 if it cannot see into a queue.`;

export function register(program: Command): void {
  const now = Date.now();
  const moment = (typed: string): Date => readMoment(typed, now);
  const dead = program
    .command("dead")
    .description("list, show, redrive and purge parked and orphaned messages")
    .addHelpText("after", "\nExample:\n  hopline dead list");
  const subcommand = (name: string, description: string, limit: string, example: string): Command =>
    dead
      .command(name)
      .description(description)
      .option("--id <id>", "only the event with this id, or whose id starts so; repeatable", manyTexts)
      .option("--type <type>", "only events of this type, or of a pattern such as 'Order.*'; repeatable", manyTexts)
      .option("--reason <reason>", "only those parked for this reason; repeatable", manyTexts)
      .option("--since <time>", "only those parked since then: 2h for two hours ago, or 2026-12-21T14:30Z", moment)
      .option("--until <time>", "only those parked before then", moment)
      .option("-n, --limit <number>", `at most so many, oldest first (default: ${limit})`, wholeNumber(1))
      .option(
        "--assume-high-limit",
        "do not copy the named queue to read it before RabbitMQ 4.3; under a low delivery limit, that can lose messages",
      )
      .option("--json", "report as JSON")
      .addHelpText("after", `${notes}\n\nExample:\n  hopline dead ${name} billing ${example}`);

  const listLimit = `all, but ${surveyLimit} in a survey without filters; it counts for each queue`;
  const listing = subcommand("list", "list parked messages, and why they are parked", listLimit, "--since 2h --summary")
    .argument("[name]", `${nameHelp} (default: survey the vhost)`, someText)
    .option("--summary", "count the messages by error")
    .action(list);
  const others = [
    subcommand("show", "show a parked message's headers and body", "1, or all with an id", "--reason undecodable")
      .argument("<name>", nameHelp, someText)
      .argument("[id]", "the same as --id", someText)
      .action(show),
    subcommand("redrive", "send parked messages back to their queue", "all", "--reason attempts-exhausted")
      .argument("<name>", nameHelp, someText)
      .option("--dry-run", "say what would be sent, and send nothing")
      .option("-y, --yes", "do not ask after a warning that nothing may handle a message")
      .option("--no-declare", "declare nothing, where operators own the topology; it then waits for no other reader")
      .action((name: string, options: Options) => redriveOrPurge("redrive", name, options)),
    subcommand("purge", "delete parked messages for good", "all", "--reason undecodable")
      .argument("<name>", nameHelp, someText)
      .option("--dry-run", "say what would be deleted, and delete nothing")
      .option("-y, --yes", "delete without asking; needed without a terminal")
      .action((name: string, options: Options) => redriveOrPurge("purge", name, options)),
  ];
  for (const command of [listing, ...others]) addBrokerOptions(command, "management", "ladder");
}

async function list(name: string | undefined, options: Options): Promise<void> {
  const { broker, signal } = begin(options);
  const finding = name === undefined ? survey(broker) : resolveName(broker, name, { ...options, purpose: "show" });
  const scope = (await unlessInterrupted(finding, signal)) ?? leave(signal);
  const isGlance = name === undefined && !isFiltered(options) && !options.summary;
  const selection = { ...options, limit: options.limit ?? (isGlance ? surveyLimit : undefined) };
  const { queues, remarks } = await look(scope, selection, {
    keep: summaryOf,
    limitIs: "each",
    purpose: "show",
    signal,
  });
  if (signal.aborted) leave(signal);
  const listing = listingOf(scope, queues, { byError: !!options.summary, isFiltered: isFiltered(options) });
  await deliver(options.json ? toJson(listing.record()) : listing.text());
  remarkOn(scope.caveat, ...remarks);
  const failure = failureIn(queues);
  if (failure) throw failure;
}

async function show(name: string, id: string | undefined, options: Options): Promise<void> {
  const { broker, signal } = begin(options);
  const ids = id === undefined ? options.id : [id, ...(options.id ?? [])];
  const selection = { ...options, id: ids, limit: options.limit ?? (ids ? undefined : 1) };
  const finding = resolveName(broker, name, { ...options, purpose: "show" });
  const scope = (await unlessInterrupted(finding, signal)) ?? leave(signal);
  const { queues, remarks } = await look(scope, selection, {
    keep: (each) => each,
    limitIs: "all",
    purpose: "show",
    signal,
  });
  if (signal.aborted) leave(signal);
  const messages = queues.flatMap(({ matches }) => matches);
  if (messages.length > 0)
    await deliver((options.json ? messageRecordPieces : messagePieces)(messages), undefined, signal);
  if (signal.aborted) leave(signal);
  remarkOn(scope.caveat, ...remarks);
  const failure =
    failureIn(queues) ??
    (messages.length === 0 &&
      noMatch(
        name,
        queues.some(({ total }) => total),
      ));
  if (failure) throw failure;
}

async function redriveOrPurge(deed: Deed, name: string, options: Options): Promise<void> {
  const { dryRun = false, declare, yes } = options;
  if (deed === "purge" && !yes && !dryRun) requireSomeoneToAsk("purge deletes messages for good");
  const { broker, signal } = begin(options);
  const agree: ChangeOptions["agree"] = async (counts) =>
    (await unlessInterrupted(confirm(questionFor(deed, counts, broker.vhost)), signal)) ?? leave(signal);
  const isAsked = !yes && process.stdin.isTTY;

  const scope = await unlessInterrupted(resolveName(broker, name, { ...options, purpose: "change" }), signal);
  remarkOn(scope?.caveat);
  const names = scope?.targets.map(({ queue }) => queue.name) ?? [];
  const unhandled =
    scope && deed === "redrive"
      ? await unlessInterrupted(readUnhandled(broker, names, scope.api, remark), signal)
      : undefined;
  const changing = { dryRun, declare, unhandled, agree: isAsked ? agree : undefined, remark, signal };
  const queues = scope ? await change(deed, scope, options, changing) : [];

  const outcome: Outcome = {
    deed,
    name,
    isService: scope?.kind === "service",
    dryRun,
    interrupted: signal.aborted,
    queues,
  };
  const failure = failureOf(outcome, options.id !== undefined);
  const hasOnlyFailed = queues.some((each) => each.failure) && queues.every(({ done }) => done === 0);
  if (!hasOnlyFailed) await deliver(options.json ? toJson(outcomeRecord(outcome)) : outcomeText(outcome));
  if (failure) throw failure;
  if (!signal.aborted) return;
  remark("Interrupted. The rest is still parked: run the command again to go on.");
  leave(signal);
}

function begin(options: Options): { broker: Broker; signal: AbortSignal } {
  const broker = new Broker(options);
  remarkOn(periodOf(options));
  return { broker, signal: interruption() };
}

function remarkOn(...texts: (string | undefined)[]): void {
  for (const text of texts) if (text) remark(text);
}

/** For work that holds no message, and so can be left where it stands. */
function unlessInterrupted<T>(work: Promise<T>, signal: AbortSignal): Promise<T | undefined> {
  return Promise.race([work, signal.aborted ? undefined : once(signal, "abort").then(() => undefined)]);
}

/** For a command that has put back what it held. */
function leave(signal: AbortSignal): never {
  process.exit(signal.reason);
}
