import { isBytes, isDate } from "../value-kinds.js";
import { CESpecVersion, CESpecVersionValue, CETime } from "./attributes.js";
import { timeFromEpoch, timeFromMilliseconds } from "./time.js";

const utf8 = new TextDecoder();

/**
 * The text of a String or Timestamp attribute, if the value is a legal way of writing one.
 * Bytes are legal, because RabbitMQ turns long strings into bytes on their way through AMQP 1.0.
 */
export function textOf(value: unknown): string | undefined {
  if (typeof value === "string") return value;
  if (typeof value !== "object" || value === null) return undefined;
  if (isBytes(value)) return utf8.decode(value);
  if (isDate(value)) return timeFromMilliseconds(value.getTime());
  const { "!": type, value: count } = value as Record<string, unknown>;
  return type === "timestamp" && isNumeric(count) ? timeFromEpoch(Number(count)) : undefined;
}

/**
 * The canonical string of an attribute's value, or the value itself where CloudEvents has no such type.
 * Bytes are text in an attribute known to hold text, and otherwise Binary, whose canonical form is Base64.
 */
export function canonicalValue(header: string, value: unknown, holdsText: boolean): unknown {
  if (typeof value === "boolean") return String(value);
  if (isNumeric(value)) {
    if (header === CETime) return timeFromEpoch(Number(value)) ?? value;
    return header === CESpecVersion && Number(value) === 1 ? CESpecVersionValue : String(value);
  }
  if (isBytes(value) && !holdsText) return base64(value);
  return textOf(value) ?? value;
}

function isNumeric(value: unknown): value is number | bigint {
  return typeof value === "number" || typeof value === "bigint";
}

function base64(bytes: Uint8Array): string {
  let latin1 = "";
  for (const byte of bytes) latin1 += String.fromCharCode(byte);
  return btoa(latin1);
}
