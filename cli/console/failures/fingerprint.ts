import { createHash } from "node:crypto";
import type { ParkedMessage } from "hopline";

/** What the broker, or a run that copies the queue, changes on a message that stays parked. */
const passing = /^(?:x-(?:delivery|acquired)-count|hopline-(?:read-by|exchange|key|priority)|B?CC)$/;

/**
 * Tells a parked message from all others, and is the same each time that it is read. An id would not do: a message may
 * have none, and one that is redriven and parked again is a new failure, which no one has seen.
 */
export function fingerprintOf(deadQueue: string, message: ParkedMessage): string {
  const { id, type, source, exchange, routingKey, contentType, contentEncoding, body } = message;
  const headers = Object.entries(message.headers).filter(([name]) => !passing.test(name));
  headers.sort(([a], [b]) => (a < b ? -1 : 1));
  const about = [deadQueue, id, type, source, exchange, routingKey, contentType, contentEncoding, headers];
  return shortHash(
    JSON.stringify(about, (_name, value) => (typeof value === "bigint" ? `${value}n` : value)),
    body,
  );
}

export function shortHash(text: string, bytes: Uint8Array = new Uint8Array()): string {
  return createHash("sha256").update(text).update(bytes).digest().toString("base64url", 0, 15);
}

/** Messages that are alike in every byte share a fingerprint, so the key of a later one adds how many came before. */
export function twinKey(fingerprint: string, earlierTwins: number): string {
  return `${fingerprint}.${earlierTwins}`;
}

export function fingerprintIn(key: string): string {
  return key.replace(/\..*/, "");
}
