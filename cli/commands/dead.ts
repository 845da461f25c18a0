import { once } from "node:events";
import type { Command } from "commander";
import type { ParkedMessage } from "hopline";
import { defaultDelayPrefix, ladderName } from "../../spec/retry-names.js";
import { printable } from "../../spec/text.js";
import { ExitCode } from "../errors.js";
import { addBrokerOptions, Broker, type BrokerFlags } from "../live/broker.js";
import { type DeadQueue, isFiltered, type Outcome, openDeadQueue, type Selection, survey } from "../live/dead-queue.js";
import { type Listing, listingText, messageText, type Summary, summaryOf } from "../live/dead-report.js";
import { confirm, interruption, remark, requireSomeoneToAsk } from "../live/dialogue.js";
import { MessageReport } from "../live/message-report.js";
import { manyTexts, someText, wholeNumber } from "../live/option-values.js";
import { count, deliver, toJson } from "../terminal.js";

interface Options extends BrokerFlags, Selection {
  json?: boolean;
  yes?: boolean;
  declare?: boolean;
  assumeHighLimit?: boolean;
}

const queueHelp = `the consumer's queue, its dead queue, or ${ladderName(defaultDelayPrefix, "orphans")}`;
const surveyLimit = 5;

export function register(program: Command): void {
  const dead = program
    .command("dead")
    .description("list, show, redrive and purge parked and orphaned messages")
    .addHelpText("after", "\nExample:\n  hopline dead list");
  const subcommand = (name: string, description: string, limit: string, example: string): Command =>
    dead
      .command(name)
      .description(description)
      .option("--id <id>", "only this event; repeatable", manyTexts)
      .option("--type <type>", "only events of this type; repeatable", manyTexts)
      .option("--reason <reason>", "only those parked for this reason; repeatable", manyTexts)
      .option("-n, --limit <number>", `at most so many, oldest first (default: ${limit})`, wholeNumber(1))
      .option("--assume-high-limit", "the named queue's delivery limit is out of reach, so a look need not copy it")
      .option("--json", "report as JSON")
      .addHelpText("after", `\nExample:\n  hopline dead ${name} events.topic.exchange.queue.billing ${example}`);

  const listLimit = `all, but ${surveyLimit} of each queue in a survey without filters`;
  const listing = subcommand("list", "list parked messages, and why they are parked", listLimit, "--type Order.Created")
    .argument("[queue]", `${queueHelp} (default: survey the vhost)`, someText)
    .action(list);
  const others = [
    subcommand("show", "show a parked message's headers and body", "1, or all with an id", "--reason undecodable")
      .argument("<queue>", queueHelp, someText)
      .argument("[id]", "the same as --id", someText)
      .action(show),
    subcommand("redrive", "send parked messages back to their queue", "all", "--reason attempts-exhausted")
      .argument("<queue>", queueHelp, someText)
      .option("--no-declare", "declare nothing, where operators own the topology")
      .action(redrive),
    subcommand("purge", "delete parked messages for good", "all", "--reason undecodable")
      .argument("<queue>", queueHelp, someText)
      .option("-y, --yes", "delete without asking")
      .action(purge),
  ];
  for (const command of [listing, ...others]) addBrokerOptions(command, "management", "ladder");
}

async function list(name: string | undefined, options: Options): Promise<void> {
  const broker = new Broker(options);
  const named = name === undefined ? undefined : await openDeadQueue(broker, name, options.assumeHighLimit);
  const surveyed = named ? [] : await survey(broker);
  const signal = interruption();
  const listingOf = async (queue: DeadQueue, limit: number | undefined): Promise<Listing> => {
    const messages: Summary[] = [];
    const see = (each: ParkedMessage): unknown => messages.push(summaryOf(each));
    const { total, examined } = await queue.browse({ ...options, limit }, see, signal);
    exitIfInterrupted(signal);
    return { queue: queue.name, total, complete: examined === total, messages };
  };
  const queues = named ? [await listingOf(named, options.limit)] : [];
  for (const { queue, messages: total, isSafeToBrowse } of surveyed) {
    const listing = isSafeToBrowse
      ? await listingOf(queue, options.limit ?? (isFiltered(options) ? undefined : surveyLimit))
      : { queue: queue.name, total, complete: false, messages: [] };
    if (listing.messages.length > 0 || !listing.complete) queues.push(listing);
  }
  const nothing = `Nothing ${isFiltered(options) ? "like that " : ""}is parked in vhost ${JSON.stringify(broker.vhost)}`;
  await deliver(options.json ? toJson({ queues }) : queues.map(listingText).join("\n") || `${printable(nothing)}\n`);
}

async function show(name: string, id: string | undefined, options: Options): Promise<void> {
  const ids = id === undefined ? options.id : [id, ...(options.id ?? [])];
  const selection = { ...options, id: ids, limit: options.limit ?? (ids ? undefined : 1) };
  const messages: ParkedMessage[] = [];
  const queue = await openDeadQueue(new Broker(options), name, options.assumeHighLimit);
  const signal = interruption();
  const { total } = await queue.browse(selection, (each) => messages.push(each), signal);
  exitIfInterrupted(signal);
  if (messages.length === 0) throw noMatch(name, total);
  const records = (): object[] => messages.map((each) => ({ ...new MessageReport(each).record, ...summaryOf(each) }));
  await deliver(options.json ? toJson(records()) : messages.map(messageText).join("\n"));
}

async function redrive(name: string, options: Options): Promise<void> {
  const queue = await openDeadQueue(new Broker(options), name, options.assumeHighLimit);
  const signal = interruption();
  const outcome = await queue.redrive(options, options.declare !== false, signal);
  await conclude("redriven", name, outcome, signal, options);
  const stayed = outcome.matched - outcome.done;
  if (stayed > 0 && !signal.aborted) {
    throw new Error(
      `${count(stayed, "message")} stayed, for want of a queue. Start the service that reads it, or purge.`,
    );
  }
}

async function purge(name: string, options: Options): Promise<void> {
  if (!options.yes) requireSomeoneToAsk("purge deletes messages for good");
  const broker = new Broker(options);
  const queue = await openDeadQueue(broker, name, options.assumeHighLimit);
  const signal = interruption();
  let { limit } = options;
  if (!options.yes) {
    // What is parked while the question stands was not agreed to, and comes after these.
    limit = (await queue.browse(options, () => {}, signal)).matched;
    exitIfInterrupted(signal);
    const place = `${JSON.stringify(name)} in vhost ${JSON.stringify(broker.vhost)}`;
    const question = `Delete ${count(limit, "parked message")} of ${place} for good?`;
    const isAgreed = limit === 0 || (await Promise.race([confirm(question), once(signal, "abort")]));
    exitIfInterrupted(signal);
    if (!isAgreed) throw new Error("Nothing was deleted.");
  }
  await conclude("purged", name, await queue.purge({ ...options, limit }, signal), signal, options);
}

/** For a command that has changed nothing, and has put back what it held. */
function exitIfInterrupted(signal: AbortSignal): void {
  if (signal.aborted) process.exit(signal.reason);
}

/** Says how much was done, however the run ended. */
async function conclude(
  deed: "redriven" | "purged",
  queue: string,
  { total, examined, matched, done, failure }: Outcome,
  signal: AbortSignal,
  options: Options,
): Promise<void> {
  const interrupted = signal.aborted;
  // After a failure, the broker may have done more or less than it confirmed.
  const text = `${failure ? "About " : ""}${count(done, "message")} ${deed}${total > done ? `, ${total - done} left` : ""}\n`;
  const left = interrupted && examined === 0 ? null : total - done;
  await deliver(options.json ? toJson({ queue, [deed]: done, left, interrupted }) : text);
  if (failure) throw failure;
  if (interrupted) remark("Interrupted. The rest is still parked: run the command again to go on.");
  else if (options.id && matched === 0) throw noMatch(queue, total);
  process.exitCode = interrupted ? signal.reason : ExitCode.ok;
}

function noMatch(queue: string, total: number): Error {
  const held = total === 0 ? "no parked message" : "no such parked message";
  return new Error(`${JSON.stringify(queue)} has ${held}. "hopline dead list" shows what there is.`);
}
