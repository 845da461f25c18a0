import type { Headers } from "../../spec/index.js";

/** A value that a CloudEvents extension can have. A number is a 32-bit integer. */
export type ExtensionValue = string | number | boolean | Date | Uint8Array;

/** What `send` takes. */
export interface Message<Key = string, Payload = unknown> {
  /** Routes the message, and is the event's `type`. */
  routingKey: Key;
  /** Bytes are sent as they are, `NoData` as no body, and anything else through the codec or as JSON. */
  payload: Payload;
  /** AMQP headers. Those that begin with `ce-` set CloudEvents attributes. Default: none. */
  headers?: Headers;
  /** The event's id. Default: a random UUID. */
  id?: string;
  /** What the event is about. Default: none. */
  subject?: string;
  /** Names the flow that the event belongs to. Default: none. */
  correlationId?: string;
  /** CloudEvents extensions, named with lower-case letters and digits. Default: none. */
  extensions?: Readonly<Record<string, ExtensionValue | undefined>>;
  /** The media type of a payload that is already text or bytes. Default: the codec's, or JSON. */
  contentType?: string;
  /** From 0 to 255. Quorum queues heed it from RabbitMQ 4. Default: none. */
  priority?: number;
  /** The broker discards the message if it is not delivered within this time. Default: no limit. */
  ttlMs?: number;
  /** Hold the message back, for up to 30 days, rounded up to 100 ms. Not with `ttlMs`, nor on a request. Default: 0. */
  delayMs?: number;
  /** Gives up waiting. The error tells whether the message had been sent. Default: none. */
  signal?: AbortSignal;
}

/** What `send` resolves to. */
export interface SendResult {
  /** The event's id. */
  readonly id: string;
}
