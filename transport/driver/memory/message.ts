import type { Headers } from "../../../spec/index.js";
import { isBytes } from "../../../spec/value-kinds.js";
import { HoplineError } from "../../base/errors.js";
import type { Properties, Publication } from "../driver.js";
import { setEntry, tableBytes } from "../table-values.js";
import { refusal } from "./refusals.js";

/** A message inside the broker. Queues share it, so nothing changes it, and no client gets hold of its parts. */
export interface Message {
  readonly exchange: string;
  /** The routing key, and then those of `CC` and `BCC`. */
  readonly keys: readonly [string, ...string[]];
  readonly properties: Properties;
  readonly body: Uint8Array;
  /** How it was dead-lettered, newest first. An `x-death` that a publisher sends is no part of this. */
  readonly deaths?: readonly Headers[];
}

export const longestTtlMs = 315_360_000_000;
const frameBytes = 131_072;

/** Throws what a client throws for properties that RabbitMQ's frame cannot hold. */
export function checkFitsFrame({ headers }: Properties): void {
  const size = tableBytes(headers);
  if (size <= frameBytes) return;
  throw new HoplineError("TOO_LARGE", `The headers take ${size} bytes, but this broker's frames hold ${frameBytes}.`);
}

/** The message as the broker takes it in. */
export function messageOf({ exchange, routingKey, properties, body }: Publication): Message {
  checkExpiration(properties.expiration);
  const { BCC, ...headers } = copyTable(properties.headers);
  return {
    exchange,
    keys: [routingKey, ...keysIn("CC", headers.CC), ...keysIn("BCC", BCC)],
    properties: { ...properties, headers },
    body: Buffer.from(body),
  };
}

/** The parts of a message that a client may keep and change. */
export function contentOf({ properties, body }: Message, extraHeaders?: Headers): Pick<Message, "properties" | "body"> {
  return {
    properties: { ...properties, headers: Object.assign(copyTable(properties.headers), extraHeaders) },
    body: Buffer.from(body),
  };
}

/** The further routing keys in a header. */
export function keysIn(header: string, value: unknown): string[] {
  if (value === undefined) return [];
  if (Array.isArray(value)) return value.filter((key) => typeof key === "string");
  throw refusal("preconditionFailed", `invalid message: {unacceptable_type_in_header,"${header}",longstr}`);
}

/** A table as it would come out of the wire. */
export function copyTable(table: Headers): Headers {
  const copy: Headers = {};
  for (const [name, value] of Object.entries(table)) if (value !== undefined) setEntry(copy, name, copyValue(value));
  return copy;
}

function copyValue(value: unknown): unknown {
  if (typeof value === "bigint") return Number(value);
  if (typeof value !== "object" || value === null) return value ?? null;
  if (isBytes(value)) return Buffer.from(value);
  if (Array.isArray(value)) return value.map(copyValue);
  const table = value as Headers;
  return copyTable(table["!"] === "table" ? (table.value as Headers) : table);
}

function checkExpiration(expiration: string | undefined): void {
  if (expiration === undefined) return;
  const refuse = (why: string): Error => refusal("preconditionFailed", `invalid expiration '${expiration}': ${why}`);
  if (!/^[+-]?\d+$/.test(expiration)) throw refuse("no_integer");
  if (Number(expiration) < 0) throw refuse(`{value_negative,${expiration}}`);
  if (Number(expiration) > longestTtlMs) throw refuse(`{value_too_large,${expiration}}`);
}
