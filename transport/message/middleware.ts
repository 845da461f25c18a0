import type { ConsumableEvent, HandlerContext, Headers, Identity } from "../../spec/index.js";
import type { Logger } from "../base/logger.js";
import type { OneOrMany } from "../base/one-or-many.js";
import type { Consumer } from "./consumer.js";
import type { Message, SendResult } from "./message.js";

/**
 * `event` for streams and queues, and `request` for either kind of request. `result` is what a request handler sends
 * back: as a reply, straight to `request()`, or as a response, through the response exchange.
 */
export type MessageKind = "event" | "request" | "result";

/** A message on its way out, before it is encoded. */
export interface OutboundMessage extends Message<string> {
  readonly kind: MessageKind;
  /** `""` for a queue. Changing it has no effect. */
  readonly exchange: string;
}

/** How a publish ended. */
export interface PublishOutcome extends SendResult {
  /** After `request()`: the reply's payload. */
  readonly reply?: unknown;
}

/**
 * Wraps a publish. It may pass a changed copy to `next`, refuse by throwing, and sees the outcome.
 * If it returns without calling `next`, the publish fails with `NOT_SENT`. Only a request can be given a `reply` instead.
 */
export type PublishMiddleware = (
  message: OutboundMessage,
  next: (message: OutboundMessage) => Promise<PublishOutcome>,
) => Promise<PublishOutcome>;

/** A decoded and validated message on its way to a handler. */
export interface InboundMessage extends HandlerContext {
  readonly kind: MessageKind;
  readonly event: ConsumableEvent<unknown>;
  readonly consumer: Consumer;
  /** The key or pattern under which the handler was added. With the queue, it names the handler. */
  readonly pattern: string;
  /** The connection's logger. */
  readonly logger: Logger;
  /**
   * Waits without counting as a running handler: `close()` gives the message back, and `pause()` holds it. It settles
   * as `until` does, once a handler may start again, and rejects if the attempt is called off first.
   */
  wait<T>(until: PromiseLike<T>): Promise<T>;
  /** Acknowledges the message now, and resolves once the broker has that. A failure after it drops the message. */
  ack(): Promise<void>;
}

/**
 * Wraps a handler. It may pass a changed copy to `next`, fail the attempt by throwing, and sees the result.
 * If it returns nothing, the outcome of `next` counts, unless that is a failure which it has caught.
 * If it ends otherwise before `next` has, the handler keeps its `orderBy` key and its place in `concurrency` until it ends too.
 */
export type ConsumeMiddleware = (
  message: InboundMessage,
  next: (message: InboundMessage) => Promise<unknown>,
) => unknown;

/** An encoded message. Its headers have every CloudEvents attribute under `ce-`, whichever way it is going. */
export interface EncodedMessage {
  readonly routingKey: string;
  readonly body: Uint8Array;
  readonly contentType: string | undefined;
  readonly contentEncoding: string | undefined;
  readonly headers: Headers;
  /** On the way in: whom a stage has found the sender to be. The handler gets it as `event.identity`. */
  readonly identity?: Identity;
}

/** What a byte stage knows beside the message. None of it comes from the wire on the way in. */
export interface StageContext {
  readonly serviceName: string;
  /** No stage may make a body larger than this. */
  readonly maxMessageBytes: number;
  readonly kind: MessageKind;
  /** The publisher's or the consumer's exchange. For a reply to `request()`: `""` going out, the request's coming in. */
  readonly exchange: string;
  /** The id of the request that a handler's result answers. Coming in, only `request()` knows it. */
  readonly requestId?: string;
}

/** Changes or checks encoded messages. Each method returns the message or a changed copy. */
export interface ByteStage {
  /** Stages run in this order on the way out and in reverse on the way in, however they were listed. */
  readonly phase: "compress" | "encrypt" | "sign";
  pack?(message: EncodedMessage, context: StageContext): EncodedMessage | PromiseLike<EncodedMessage>;
  /** A `PermanentError` parks the message under its `reason`. Any other error is retried. */
  unpack?(message: EncodedMessage, context: StageContext): EncodedMessage | PromiseLike<EncodedMessage>;
}

/** What `use` takes: middleware for either direction, and byte stages. */
export interface Middleware {
  /** Wraps each publish, and sees its payload as a value. Default: none. */
  readonly publish?: OneOrMany<PublishMiddleware>;
  /** Wraps each handler, and sees its decoded event. Default: none. */
  readonly consume?: OneOrMany<ConsumeMiddleware>;
  /** Works on the encoded body and its headers, both ways. Default: none. */
  readonly stage?: OneOrMany<ByteStage>;
}
