import type { ParkedMessage } from "hopline";
import { printable, quote } from "../../../spec/text.js";
import { someOf } from "../../suggestion.js";
import { count, paint } from "../../terminal.js";
import { indented, MessageReport } from "../message-report.js";
import { type ErrorGroup, summarize } from "./errors-summary.js";
import type { Found } from "./look.js";
import type { Scope } from "./scope.js";
import { type Summary, summaryOf } from "./summary.js";

const errorLength = 200;

/** What `dead list` prints. A survey leaves out the queues that are known to hold no match. */
export function listingOf(
  { kind, name, caveat }: Scope,
  found: readonly Found<Summary>[],
  { byError, isFiltered }: { byError: boolean; isFiltered: boolean },
): { record(): object; text(): string } {
  const queues = found.filter(({ matches, complete }) => kind !== "vhost" || matches.length > 0 || !complete);
  const nothing = `Nothing ${isFiltered ? "like that " : ""}${caveat ? "was" : "is"} parked in vhost ${quote(name)}`;
  return {
    record: () => ({ queues: queues.map((each) => listingRecord(each, byError)), caveat }),
    text: () =>
      queues.map((each) => listingText(each, byError)).join("\n") ||
      `${nothing}${caveat ? " when the broker last counted" : ""}\n`,
  };
}

function listingRecord({ target, total, complete, problem, matches }: Found<Summary>, byError: boolean): object {
  const content = byError ? { matched: matches.length, errors: summarize(matches) } : { messages: matches };
  return { queue: target.queue.name, total, complete, problem, ...content };
}

/** A heading, and a line or two for each message or for each error. */
function listingText({ target, total, complete, problem, matches }: Found<Summary>, byError: boolean): string {
  const why = problem || complete ? undefined : (target.unread ?? "raise --limit for more");
  const shown = total === null || matches.length === total ? "" : `, ${matches.length} shown${why ? ` (${why})` : ""}`;
  const heading = `${paint("bold", target.queue.name)}: ${total === null ? "count unknown" : count(total, "message")}${shown}\n`;
  const entries = byError ? errorsText(summarize(matches)) : matches.map(entryText).join("");
  return `${heading}${entries}${problem ? `  ${paint("red", problem)}\n` : ""}`;
}

export function errorsText(groups: readonly ErrorGroup[]): string {
  const entries = groups.map(({ count: amount, reason, error, types, redriven, firstParkedAt, lastParkedAt }) => {
    const story = [
      types.length > 0 && `of ${someOf(types)}`,
      firstParkedAt &&
        (firstParkedAt === lastParkedAt ? `at ${firstParkedAt}` : `from ${firstParkedAt} to ${lastParkedAt}`),
      redriven > 0 && `(${redriven} redriven before)`,
    ];
    const line = `  ${amount}  ${paint("yellow", reason || "no reason given")} ${printable(story.filter(Boolean).join(" "))}`;
    return `${line.trimEnd()}\n${errorLine(error)}`;
  });
  return entries.join("");
}

/** All that is known of each message. Only one at a time is decompressed, and none is ever whole in the output. */
export function* messagePieces(messages: readonly ParkedMessage[]): Generator<string> {
  for (const [index, message] of messages.entries()) {
    const { id, type, routingKey, queue, exchange, reason, errorMessage, attempts, parkedAt, parkedBy } = message;
    const { body, contentType, contentEncoding } = message;
    const headers = Object.fromEntries(Object.entries(message.headers).filter(([name]) => !isShownAsFact(name)));
    yield `${index > 0 ? "\n" : ""}${paint("bold", `${id || "(no id)"}  ${type || routingKey}`)}\n`;
    yield* new MessageReport({ routingKey, body, contentType, contentEncoding, headers }).detailPieces([
      ["queue", queue],
      ["exchange", exchange],
      ["routing key", routingKey],
      ["reason", reason],
      ["error", errorMessage],
      ["attempts", String(attempts)],
      ["parked at", parkedAt],
      ["parked by", parkedBy],
      ["redriven", redrivesText(message)],
    ]);
  }
}

/** Likewise, as a JSON list. There must be at least one. */
export function* messageRecordPieces(messages: readonly ParkedMessage[]): Generator<string> {
  for (const [index, message] of messages.entries()) {
    yield index > 0 ? ",\n  " : "[\n  ";
    yield* indented(new MessageReport(message).recordPieces(summaryOf(message)));
  }
  yield "\n]\n";
}

function entryText(message: Summary): string {
  const { id, type, routingKey, queue, reason, error, attempts, parkedAt, redrives } = message;
  const story = [
    reason || "no reason given",
    attempts > 0 && `after ${count(attempts, "attempt")}`,
    parkedAt && `at ${parkedAt}`,
    reason === "orphaned" && queue && `on its way to queue ${quote(queue)}`,
    redrives > 0 && `(redriven ${redrivesText(message)})`,
  ];
  const line = `  ${printable(id || "(no id)")}  ${printable(type || routingKey)}  `;
  return `${line}${paint("yellow", story.filter(Boolean).join(" "))}\n${errorLine(error)}`;
}

function errorLine(error: string): string {
  return error && `    ${paint("dim", error.length > errorLength ? `${error.slice(0, errorLength)}…` : error)}\n`;
}

function redrivesText({ redrives, redrivenAt }: Pick<Summary, "redrives" | "redrivenAt">): string {
  if (redrives === 0) return "";
  return redrives === 1
    ? `once${redrivenAt && `, at ${redrivenAt}`}`
    : `${redrives} times${redrivenAt && `, last at ${redrivenAt}`}`;
}

function isShownAsFact(header: string): boolean {
  return /^hopline-(attempt|exchange|key|reason|error|parked-at|parked-by|redrives|redriven-at|to-queue)$/.test(header);
}
