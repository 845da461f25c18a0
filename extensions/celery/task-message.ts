import { randomUUID } from "node:crypto";
import { types } from "node:util";
import { type Headers, HoplineError, type Message } from "hopline";
import { check, invalidOption, isRfc3339, show, truncate } from "hopline/extension";

/** The options of one task. */
export interface CeleryCallOptions {
  /** Positional arguments, as JSON. Default: none. */
  args?: readonly unknown[];
  /** Keyword arguments, as JSON. Default: none. */
  kwargs?: Readonly<Record<string, unknown>>;
  /**
   * The task begins no sooner: a date, or RFC 3339 text. A worker holds it unacknowledged until then, so keep that
   * under the broker's consumer timeout. Default: at once.
   */
  eta?: Date | string;
  /** In place of `eta`, and with its hazard: how long from now, up to ten years. Default: none. */
  countdownMs?: number;
  /** The task is revoked if it has not begun by then: a date, or RFC 3339 text. Default: never. */
  expires?: Date | string;
  /** In place of `expires`: how long from now, up to ten years. Default: none. */
  expiresMs?: number;
  /** How long the task may run before the worker kills it. Default: the worker's. */
  timeLimitMs?: number;
  /** How long the task may run before it gets `SoftTimeLimitExceeded`. Default: the worker's. */
  softTimeLimitMs?: number;
  /** The task's id, under which a result backend keeps its result. Default: a random UUID. */
  id?: string;
  /** From 0 to 255, for a queue with `x-max-priority`. Default: none. */
  priority?: number;
  /** AMQP headers. Celery's own win over them. Default: none. */
  headers?: Headers;
  /** Gives up waiting for the broker. Default: none. */
  signal?: AbortSignal;
}

/** Ten years. More is a time since 1970, passed by mistake. */
const longestMs = 315_360_000_000;
const fields = [
  ...["args", "kwargs", "eta", "countdownMs", "expires", "expiresMs", "timeLimitMs", "softTimeLimitMs"],
  ...["id", "priority", "headers", "signal"],
];

/** A task as Celery's protocol has it. Protocol 2 describes it in the headers, and protocol 1 in the body. */
export function taskMessage(protocol: 1 | 2, origin: string, task: string, options: CeleryCallOptions): Message {
  const { args = [], kwargs = {}, priority, signal } = check.object("The options", options);
  check.fields("A task", options, fields, "Durations are in milliseconds, and their names end in Ms.");
  if (!Array.isArray(args)) throw invalidOption("args", "a list", args);
  if (!isPlain(check.object("kwargs", kwargs))) throw invalidOption("kwargs", "a plain object", kwargs);
  const id = check.optional(check.name, "id", options.id) ?? randomUUID();
  const description = {
    task: check.name("The task's name", task),
    id,
    eta: timeFrom(options, "eta", "countdownMs"),
    expires: timeFrom(options, "expires", "expiresMs"),
    retries: 0,
    // Celery's documentation has these two the other way round, and its code has them so.
    timelimit: [
      check.optional(secondsOf, "timeLimitMs", options.timeLimitMs) ?? null,
      check.optional(secondsOf, "softTimeLimitMs", options.softTimeLimitMs) ?? null,
    ],
  };
  const message = { routingKey: task, id, correlationId: id, priority, signal };
  const headers = check.optional(check.object, "headers", options.headers);
  if (protocol === 1) {
    // A worker takes any message with a `task` header for protocol 2, and lets the other headers overrule the body.
    const others = Object.entries(headers ?? {}).filter(([name]) => !Object.hasOwn(description, name));
    return { ...message, headers: Object.fromEntries(others), payload: { ...description, args, kwargs, utc: true } };
  }
  const forDisplay = { argsrepr: truncate(show(args), 1024), kwargsrepr: truncate(show(kwargs), 1024) };
  return {
    ...message,
    headers: { lang: "js", origin, root_id: id, ...forDisplay, ...headers, ...description },
    payload: [args, kwargs, { callbacks: null, errbacks: null, chain: null, chord: null }],
  };
}

function secondsOf(what: string, durationMs: unknown): number {
  return check.duration(what, durationMs, 0, longestMs) / 1000;
}

/** A time that the options may give either as a date or as a duration from now. */
function timeFrom(
  options: CeleryCallOptions,
  date: "eta" | "expires",
  duration: "countdownMs" | "expiresMs",
): string | null {
  const inMs = check.optional(check.duration, duration, options[duration], 0, longestMs);
  if (inMs === undefined) return check.optional(timeAt, date, options[date]) ?? null;
  if (options[date] === undefined) return timeAt(duration, new Date(Date.now() + inMs));
  throw new HoplineError("INVALID_OPTION", `${date} and ${duration} both set the same time. Give one of them.`);
}

/** Each realm has an `Object.prototype` of its own, and each of those has no prototype. */
function isPlain(value: object): boolean {
  return Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype) === null;
}

/** Six digits of fraction, because Celery 5.2 reads ".250" as 250 microseconds. */
function timeAt(what: string, value: unknown): string {
  const date = typeof value === "string" && isRfc3339(value) ? new Date(value) : value;
  const year = types.isDate(date) ? date.getUTCFullYear() : Number.NaN;
  if (year >= 1 && year <= 9999) return (date as Date).toISOString().replace("Z", "000+00:00");
  throw invalidOption(what, "a date, or a time in RFC 3339 with its offset", value);
}
