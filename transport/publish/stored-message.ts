import type { Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import type { StoredDestination } from "../plan/destination-data.js";
import type { PreparedMessage } from "./prepared-message.js";

/** A message that has passed its middleware, its contract and the byte stages, as plain data to keep and send later. */
export interface StoredMessage {
  /** The exchange or queue that it is for. */
  readonly destination: StoredDestination;
  /** The event's id. */
  readonly id: string;
  /** The key that it was published under. */
  readonly routingKey: string;
  /** As it goes on the wire, after any byte stages. */
  readonly body: Uint8Array;
  readonly contentType?: string;
  readonly contentEncoding?: string;
  /** As they go on the wire, with the trace context. */
  readonly headers: Headers;
  readonly priority?: number;
  /** It counts from `send`, so take off the time for which it was kept. */
  readonly ttlMs?: number;
  /** It counts from `send`, so take off the time for which it was kept. */
  readonly delayMs?: number;
}

/**
 * Takes a message in the broker's place, and resolves once it is kept. It is called as soon as middleware has passed the
 * message on, so in the order of the publishes. The promise rejects if the contract or a byte stage refuses it.
 */
export type KeepMessage = (message: Promise<StoredMessage>) => Promise<void>;

/** @internal Waits for the contract and the byte stages, but not for longer than a publish would. */
export async function storedFrom(
  { message, id, encoded }: PreparedMessage,
  destination: StoredDestination,
  timeoutMs: number,
): Promise<StoredMessage> {
  const { routingKey, priority, ttlMs, delayMs, signal } = message;
  const notKept = (why: string, cause?: unknown): HoplineError =>
    new HoplineError("NOT_SENT", `${quote(routingKey)} was not kept: ${why}.`, { cause, eventId: id });
  let timer: NodeJS.Timeout | undefined;
  const late = (_: unknown, reject: (error: Error) => void): void => {
    const why = `publishTimeoutMs (${timeoutMs}) passed in a byte stage or a schema`;
    timer = setTimeout(() => reject(notKept(why)), timeoutMs);
  };
  const ready = encoded instanceof Promise ? Promise.race([encoded, new Promise<never>(late)]) : encoded;
  try {
    const { body, contentType, contentEncoding, headers } = await ready;
    if (signal?.aborted) throw notKept("its signal was aborted", signal.reason);
    return { destination, id, routingKey, body, contentType, contentEncoding, headers, priority, ttlMs, delayMs };
  } finally {
    clearTimeout(timer);
  }
}
