/*
 * What an extension needs from the inside. The signatures are written out here, so that a change to the functions
 * behind them cannot change what is public unnoticed.
 */

import { isRfc3339 as isTime } from "../spec/cloudevents/time.js";
import { textOf } from "../spec/cloudevents/values.js";
import type { Headers } from "../spec/index.js";
import { printable as printableText, quote as quoteName } from "../spec/text.js";
import { aesKey } from "./base/aes-key.js";
import type { HoplineError, PermanentError } from "./base/errors.js";
import {
  checkBoolean,
  checkDuration,
  checkFunction,
  checkInteger,
  checkName,
  checkObject,
  checkSecretObject,
  checkShortString,
  checkText,
  invalid,
  optional,
} from "./base/input.js";
import { LimitedLog } from "./base/limited-log.js";
import { type Logger, logThrown, shield } from "./base/logger.js";
import { checkFields, checkOptions } from "./base/option-names.js";
import {
  codeOf as codeOfError,
  toError as errorFrom,
  show as showValue,
  truncate as truncateText,
} from "./base/thrown.js";
import type { Connection } from "./connection/connection.js";
import { attachers, type ExtensionHooks, type ExtensionHost } from "./connection/extension-host.js";
import { RouteTable } from "./consume/route-table.js";
import { checkTable } from "./driver/table-values.js";
import { undecodable as undecodableError } from "./message/decode.js";
import { isJson, mediaTypeOf } from "./message/media-type.js";
import { isPlainEncoding as isPlain } from "./message/open.js";
import type { ourHeaders } from "./message/our-headers.js";

export { requirePeer } from "./base/require-peer.js";
export type { ExtensionHooks, ExtensionHost } from "./connection/extension-host.js";
export { mustBeCalled } from "./message/makers.js";
export type { StoredDestination } from "./plan/destination-data.js";
export type { KeepMessage, StoredMessage } from "./publish/stored-message.js";

/** Ties an extension with work of its own to a connection's life. `name` is its place in `health().extensions`. */
export function attach(connection: Connection, name: string, hooks: ExtensionHooks): ExtensionHost {
  const attachTo = attachers.get(connection);
  if (!attachTo) throw invalid("The connection", "a Connection of this copy of hopline", connection);
  return attachTo(name, hooks);
}

/** The type of {@link check}. `what` is the value's name as it begins the error's message. */
export interface Checks {
  /** An object with no members but these, unless they are `undefined`. The error offers the name likely meant. */
  options<T>(what: string, value: T, names: readonly (keyof T & string)[]): T & object;
  /** An object with no members but these, where a stray one is likelier a habit from another library than a slip. */
  fields(what: string, value: object, names: readonly string[], advice: string): void;
  /** An object that is not an array. */
  object<T>(what: string, value: T): T & object;
  /** A plain object that holds secrets. The error shows the example in place of the value. */
  secretObject<T>(what: string, value: T, example: string): T & object;
  /** A string that survives UTF-8. */
  text(what: string, value: unknown): string;
  /** Text that AMQP can carry as a key or a property: at most 255 bytes. It may be empty. */
  shortString(what: string, value: unknown): string;
  /** A short string that is not empty, and has no control character. */
  name(what: string, value: unknown): string;
  /** A whole number from `min` to `max`, which by default is the largest safe integer. */
  integer(what: string, value: unknown, min: number, max?: number): number;
  /** Milliseconds from `min` to `max`, which by default is the longest that a timer can wait. */
  duration(what: string, value: unknown, min: number, max?: number): number;
  /** `true` or `false`. */
  boolean(what: string, value: unknown): boolean;
  /** A function. */
  function<T>(what: string, value: T): T;
  /** Headers that AMQP can carry, as a copy in which dates are RFC 3339 text. Over 64 KiB, it throws `TOO_LARGE`. */
  headers(what: string, value: unknown): Headers;
  /** 32 bytes, or those in Base64 or hex, as a copy of the bytes. The error does not show the value. */
  aesKey(what: string, value: string | Uint8Array): Uint8Array;
  /** Runs another check, unless the value is `undefined`. */
  optional<T, R, Limits extends unknown[]>(
    check: (what: string, value: T, ...limits: Limits) => R,
    what: string,
    value: T | undefined,
    ...limits: Limits
  ): R | undefined;
}

/** Checks of what a user passes. Each returns the value, or throws `INVALID_OPTION` in the words that hopline uses. */
export const check: Readonly<Checks> = {
  options: checkOptions,
  fields: checkFields,
  object: checkObject,
  secretObject: checkSecretObject,
  text: checkText,
  shortString: checkShortString,
  name: checkName,
  integer: checkInteger,
  duration: checkDuration,
  boolean: checkBoolean,
  function: checkFunction,
  headers: checkTable,
  aesKey,
  optional,
};

/** The error of a check of your own: "`what` must be `expected`, but is `value`." */
export const invalidOption: (what: string, expected: string, value: unknown) => HoplineError = invalid;

/** The error that parks a message as `undecodable`. `what` is such as `"the body as gzip"`. */
export const undecodable: (what: string, cause: unknown) => PermanentError = undecodableError;

/** Whatever was thrown, as an `Error` whose `message` can be read. It never throws. */
export const toError: (thrown: unknown) => Error = errorFrom;

/** An error's `code`, if that is a string or a number. It never throws. */
export const codeOf: (error: Error) => string | number | undefined = codeOfError;

/** Wraps a user's callback, so that what it throws or rejects with is logged under `name`, and goes no further. */
export const safeCallback: <Args extends unknown[]>(
  name: string,
  callback: (...args: Args) => unknown,
  logger: Logger,
) => (...args: Args) => void = (name, callback, logger) => shield(name, callback, LimitedLog.of(logger));

/** Logs an error with its stack and its causes. `what` is such as `"the cache failed"`; keep it free of ids. */
export function logFailure(logger: Logger, what: string, thrown: unknown): void {
  logThrown(LimitedLog.of(logger), what, thrown);
}

/** A name in double quotes, and {@link printable}. */
export const quote: (name: string) => string = quoteName;

/** The text on one line, with each character that could steer a terminal or forge a log line spelt as `\uXXXX`. */
export const printable: (text: string) => string = printableText;

/** Any value, briefly, for a person to read. */
export const show: (value: unknown) => string = showValue;

/** The text as valid Unicode of at most `maxLength` code units. It ends in `…` if it was cut. */
export const truncate: (text: string, maxLength: number) => string = truncateText;

/** The text of a header's value, whether it came as a string, as bytes or as a timestamp. Other values have none. */
export const headerText: (value: unknown) => string | undefined = textOf;

/** The header that is `true` on a reply that holds an error in place of a result. A signature should cover it. */
export const errorReplyHeader = "hopline-failed" satisfies typeof ourHeaders.failed;

/** Whether a content type is JSON, as `application/json` and `application/problem+json; charset=utf-8` are. */
export function isJsonType(contentType: string): boolean {
  return isJson(mediaTypeOf(contentType));
}

/** Whether a body with this content encoding can be read as it is, with nothing to decompress or decrypt. */
export const isPlainEncoding: (contentEncoding: string | undefined) => boolean = isPlain;

/** Whether the text is a date and time in RFC 3339 that exists, with its offset. */
export const isRfc3339: (text: string) => boolean = isTime;

/** Returns what finds the value for a routing key. As with handlers, the most specific key or pattern wins. */
export function patternLookup<T>(
  entries: Iterable<readonly [pattern: string, value: T]>,
): (routingKey: string) => T | undefined {
  const table = new RouteTable<T>();
  for (const [pattern, value] of entries) table.add(pattern, value);
  return (routingKey) => table.find(routingKey);
}
