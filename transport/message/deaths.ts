import { textOf } from "../../spec/cloudevents/values.js";
import type { Headers } from "../../spec/index.js";
import { readLadderName } from "../../spec/retry-names.js";
import { delayBitHeader, ourHeaders } from "./our-headers.js";

/*
 * A dead-letter loop ends by the counts in `x-death`, which the broker keeps only for a message that it moves itself.
 * We publish copies, and RabbitMQ 4 begins anew on each. So a copy carries the history so far in a header of our own,
 * and what the broker has added since is counted on top.
 */

/** How often a message has left one queue for one reason. The other members are those of the first time. */
export interface Death {
  readonly queue: string;
  readonly reason: string;
  readonly count: number;
  readonly exchange: string;
  readonly "routing-keys": readonly string[];
  /** In seconds since 1970. */
  readonly time: number;
  /** Marks the one that `x-first-death-*` names. */
  readonly first?: true;
}

const summaries = ["queue", "reason", "exchange"] as const;
/** Another client may send any number. */
const mostDeaths = 32;

/** A message's history, latest first. Its waits in the delay ladder are no part of it. */
export function deathsOf(headers: Headers): Death[] {
  // Every copy names its origin. An older service that passes headers on to a new message drops that, and keeps this.
  const carried = headers[ourHeaders.key] === undefined ? [] : readDeaths(parse(headers[ourHeaders.deaths]));
  const recent = readDeaths(headers["x-death"]).filter(({ queue }) => !isLevel(queue, headers));
  if (carried.length === 0) return recent.map((death) => (isFirst(death, headers) ? { ...death, first: true } : death));
  // RabbitMQ 3 counts on from the `x-death` of our copy, and so the sum is there already.
  const isWhole = carried.every((old) => recent.some((death) => isSame(death, old) && death.count >= old.count));
  return recent.reduceRight((deaths, death) => withDeath(deaths, death, isWhole ? Math.max : add), carried);
}

/** The history with one more death. */
export function afterDeath(deaths: readonly Death[], death: Omit<Death, "count" | "first">): Death[] {
  return withDeath(deaths, { ...death, count: 1, ...(deaths.length === 0 && { first: true }) }, add);
}

/** What keeps the history through a copy. The ladder takes no `x-death`, which the broker could mistake for a cycle. */
export function carriedHeaders(deaths: readonly Death[]): Headers {
  return deaths.length === 0 ? {} : { [ourHeaders.deaths]: JSON.stringify(deaths) };
}

/** The history as the broker writes it. Its counts have 64 bits on the wire, and are decoded as numbers. */
export function brokerHeaders(deaths: readonly Death[], asCount: (count: number) => unknown = BigInt): Headers {
  if (deaths.length === 0) return {};
  const entries = deaths.map(({ first: _, count, time, ...death }) => ({
    ...death,
    count: asCount(count),
    time: { "!": "timestamp", value: time },
  }));
  const ends = { first: deaths.find(({ first }) => first) ?? deaths.at(-1), last: deaths[0] };
  const named = Object.entries(ends).flatMap(([end, death]) =>
    summaries.map((member) => [`x-${end}-death-${member}`, death?.[member]]),
  );
  return { "x-death": entries, ...Object.fromEntries(named) };
}

/** Received headers as they would be if the broker had made every move, and there were no delay ladder. */
export function withWholeHistory(headers: Headers): Headers {
  const listed = headers["x-death"];
  const isOursToMend =
    headers[ourHeaders.deaths] !== undefined ||
    (listed !== undefined && readDeaths(listed).some(({ queue }) => isLevel(queue, headers)));
  if (!isOursToMend) return headers;
  const others = Object.entries(headers).filter(([name]) => !/^x-death$|^x-(?:first|last)-death-/.test(name));
  return { ...Object.fromEntries(others), ...brokerHeaders(deathsOf(headers), Number) };
}

function withDeath(deaths: readonly Death[], latest: Death, combine: (old: number, more: number) => number): Death[] {
  const old = deaths.find((death) => isSame(death, latest));
  const merged = old ? { ...old, count: combine(old.count, latest.count) } : latest;
  return [merged, ...deaths.filter((death) => death !== old)];
}

function add(old: number, more: number): number {
  return old + more;
}

function isSame(one: Death, other: Death): boolean {
  return one.queue === other.queue && one.reason === other.reason;
}

function isFirst({ queue, reason }: Death, headers: Headers): boolean {
  return queue === headers["x-first-death-queue"] && reason === headers["x-first-death-reason"];
}

/** The name alone does not tell: a user's own queue may be called `retry.5`. */
function isLevel(queue: string, headers: Headers): boolean {
  const step = readLadderName(queue)?.step;
  return typeof step === "number" && headers[delayBitHeader(step)] !== undefined;
}

function parse(header: unknown): unknown {
  try {
    return JSON.parse(textOf(header) ?? "[]");
  } catch {
    return [];
  }
}

/** Whatever a client has sent, the result is fit to be published: RabbitMQ 3 parses it. */
function readDeaths(list: unknown): Death[] {
  return (Array.isArray(list) ? list.slice(0, mostDeaths) : []).flatMap((entry) => {
    const { queue, reason, count, exchange, "routing-keys": keys, time, first }: Headers = Object(entry);
    if (typeof queue !== "string" || typeof reason !== "string" || !isCount(count)) return [];
    const seconds: unknown = Object(time).value ?? time;
    return {
      queue,
      reason,
      count,
      exchange: textOf(exchange) ?? "",
      "routing-keys": Array.isArray(keys) ? keys.filter((key) => typeof key === "string") : [],
      time: isCount(seconds) ? seconds : 0,
      ...(first === true && { first }),
    };
  });
}

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}
