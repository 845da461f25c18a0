import { longestTimerMs } from "./clock.js";
import { HoplineError } from "./errors.js";
import { show } from "./thrown.js";

/** AMQP writes names, keys and most properties with a length of one byte. */
export const shortStringBytes = 255;

/** The error for a value that is not what `what` takes. */
export function invalid(what: string, expected: string, value: unknown): HoplineError {
  return new HoplineError("INVALID_OPTION", `${what} must be ${expected}, but is ${show(value)}.`);
}

/** Text that survives UTF-8. */
export function checkText(what: string, value: unknown): string {
  if (typeof value !== "string") throw invalid(what, "a string", value);
  if (!value.isWellFormed()) throw invalid(what, "valid Unicode, without a lone surrogate", value);
  return value;
}

/** Text that AMQP can carry as a key or a property. It may be empty. */
export function checkShortString(what: string, value: unknown): string {
  const text = checkText(what, value);
  if (text.length * 3 > shortStringBytes && Buffer.byteLength(text) > shortStringBytes) {
    throw invalid(what, `at most ${shortStringBytes} bytes of UTF-8, not ${Buffer.byteLength(text)}`, value);
  }
  return text;
}

/** The name of a service, stream, exchange or queue. RabbitMQ would silently drop a line break from one. */
export function checkName(what: string, value: unknown): string {
  const name = checkShortString(what, value);
  if (name === "" || /\p{Cc}/u.test(name)) throw invalid(what, "a name: not empty, with no control character", value);
  return name;
}

export function checkInteger(what: string, value: unknown, min: number, max = Number.MAX_SAFE_INTEGER): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalid(
    what,
    `a whole number ${max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`}`,
    value,
  );
}

export function checkDuration(what: string, value: unknown, min: number, max = longestTimerMs): number {
  if (typeof value === "number" && value >= min && value <= max) return value;
  throw invalid(what, `a number of milliseconds from ${min} to ${max}`, value);
}

export function checkFunction<T>(what: string, value: T): T {
  if (typeof value !== "function") throw invalid(what, "a function", value);
  return value;
}

export function checkBoolean(what: string, value: unknown): boolean {
  if (typeof value !== "boolean") throw invalid(what, "true or false", value);
  return value;
}

export function checkObject<T>(what: string, value: T): T & object {
  if (typeof value !== "object" || value === null || Array.isArray(value)) throw invalid(what, "an object", value);
  return value;
}

/** Whether an object's content is not in its properties, as with a Map, a URL or a promise. It would be sent as `{}`. */
export function hidesContent(value: object): boolean {
  return Symbol.iterator in value || Object.prototype.toString.call(value) !== "[object Object]";
}

/** For an object that holds secrets. What stands in its place may be one, so the error does not show it. */
export function checkSecretObject<T>(what: string, value: T, example: string): T & object {
  if (typeof value === "object" && value !== null && !hidesContent(value)) return value;
  throw new HoplineError("INVALID_OPTION", `${what} must be a plain object, such as ${example}.`);
}

export function checkSignal(what: string, value: unknown): AbortSignal {
  if (!(value instanceof AbortSignal)) throw invalid(what, "an AbortSignal", value);
  return value;
}

/** Runs a check on a value that may be left out. */
export function optional<T, R, A extends unknown[]>(
  check: (what: string, value: T, ...limits: A) => R,
  what: string,
  value: T | undefined,
  ...limits: A
): R | undefined {
  return value === undefined ? undefined : check(what, value, ...limits);
}
