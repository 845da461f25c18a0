import { inspect, types } from "node:util";

/**
 * Whatever was thrown, as an `Error` whose `message` can be read. JavaScript lets code throw anything: `undefined`,
 * a symbol, an object whose getters throw.
 */
export function toError(thrown: unknown): Error {
  try {
    if (isOrdinaryError(thrown)) return thrown;
    if (typeof thrown === "string") return standIn(thrown);
    const { message, code } = Object(thrown) as { message?: unknown; code?: unknown };
    const error = standIn(typeof message === "string" ? message : show(thrown), { cause: thrown });
    return code === undefined ? error : Object.assign(error, { code });
  } catch {
    return standIn("A value was thrown that cannot be read");
  }
}

/** It has no frames, since they would point here, and not to where the value was thrown. */
function standIn(message: string, options?: ErrorOptions): Error {
  return Object.assign(new Error(message, options), { stack: `Error: ${message}` });
}

/** A proxy may throw at any read. An error with a `then` would be taken for a promise, and its failure for success. */
function isOrdinaryError(thrown: unknown): thrown is Error {
  return !types.isProxy(thrown) && isError(thrown) && typeof thrown.message === "string" && !("then" in thrown);
}

/** Under Jest, the errors of Node.js belong to another realm. Its `DOMException` is not a native error in every version. */
function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value) || value instanceof DOMException;
}

/** The `code` of an error, where it is one that JSON can carry. */
export function codeOf(error: Error): string | number | undefined {
  try {
    const { code } = error as { code?: unknown };
    return typeof code === "string" || typeof code === "number" ? code : undefined;
  } catch {
    return undefined;
  }
}

/** Any value, briefly, for a message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 1, maxStringLength: 80, maxArrayLength: 8, breakLength: Number.POSITIVE_INFINITY });
}

/** The text, cut to a length that fits any header or log line. */
export function truncate(text: string, maxLength: number): string {
  return (text.length > maxLength ? `${text.slice(0, maxLength - 1)}…` : text).toWellFormed();
}
