import type { Headers } from "../../spec/index.js";

/**
 * A value that a CloudEvents extension can have. A number is a 32-bit integer. Each travels as text: a date in
 * RFC 3339, and bytes in Base64.
 */
export type ExtensionValue = string | number | boolean | Date | Uint8Array;

/**
 * What `send` takes. It is persistent, and is copied during the call, so its objects and buffers can be reused at once.
 * That does not hold behind publish middleware that awaits something before it calls `next`.
 */
export interface Message<Key = string, Payload = unknown> {
  /**
   * Routes the message, and is the event's `type`. At most 255 bytes. To a queue it may be `""`, and the type is then
   * the queue's name.
   */
  routingKey: Key;
  /**
   * Bytes are sent as they are, `NoData` as no body, and anything else through the codec or as JSON. `undefined` is
   * refused, and so is what JSON would turn into `{}`, such as a `Map` or a promise. At most `maxMessageBytes`.
   */
  payload: Payload;
  /**
   * AMQP headers, up to 64 KiB and 16 levels deep. Those that begin with `ce-` set CloudEvents attributes, so remove
   * `ce-id`, `ce-type` and `ce-time` from received ones that you pass on. RabbitMQ also routes by `CC` and `BCC`.
   * `x-death`, delivery counts and hopline's own are left out. A `frame_max` below 64 KiB lowers the limit.
   *
   * A value is text without lone surrogates, a finite number, a 64-bit `bigint`, a boolean, `null`, a `Date` (sent as
   * RFC 3339 text), bytes, or a list or plain object of those. `undefined` is left out. Of amqplib's
   * `{ "!": type, value }`, only `timestamp` and `decimal` keep their meaning. Default: none.
   */
  headers?: Headers;
  /** The event's id, without control characters. Default: a random UUID. */
  id?: string;
  /** What the event is about, without control characters. Default: none. */
  subject?: string;
  /** Names the flow that the event belongs to, without control characters. Default: none. */
  correlationId?: string;
  /** CloudEvents extensions, named with lower-case letters and digits. Default: none. */
  extensions?: Readonly<Record<string, ExtensionValue | undefined>>;
  /**
   * The media type of a payload that is already text or bytes. The codec is then passed over. Default: the codec's, or
   * else JSON, or `application/octet-stream` for bytes.
   */
  contentType?: string;
  /** From 0 to 255. Quorum queues heed it from RabbitMQ 4. Default: none. */
  priority?: number;
  /** The broker discards the message if it is not delivered within this time, up to ten years. Default: no limit. */
  ttlMs?: number;
  /**
   * Holds the message back, for up to 30 days, rounded up to 100 ms. It cannot be cancelled, and goes to those who
   * subscribe when the delay ends. Not with `ttlMs`, nor on a request. Default: none.
   */
  delayMs?: number;
  /** Gives up waiting: with `NOT_SENT` if the message had not left, and else `OUTCOME_UNKNOWN`. Default: none. */
  signal?: AbortSignal;
}

/** What `send` resolves to. */
export interface SendResult {
  /** The event's id. */
  readonly id: string;
}
