import type { ConsumableEvent, HandlerContext } from "../../spec/index.js";
import type { OneOrMany } from "../base/one-or-many.js";
import type { Codec } from "../message/codec.js";
import type { AbandonedMessage } from "../message/consumer-events.js";
import type { ConsumeMiddleware, Middleware } from "../message/middleware.js";
import type { SharedQueueOptions } from "../plan/queue-options.js";
import type { RetryOptions } from "./settle/retry-options.js";

/** A handler as hopline calls it. Each `EventHandler` and `RequestResponseEventHandler` is one. */
export type Handler<T, Result = unknown, Event = ConsumableEvent<T>> = (
  event: Event,
  context: HandlerContext,
) => Result;

/** The options of one handler. */
export interface HandlerOptions<T = unknown, Event = ConsumableEvent<T>> {
  /** Default: the connection's `retry`. */
  retry?: RetryOptions;
  /** How many messages this handler works on at once. Default: the prefetch. */
  concurrency?: number;
  /**
   * Messages of the queue with the same key are handled one at a time, in order. A failed one is retried in place,
   * and holds back its key. Default: no order.
   */
  orderBy?(event: Event): string | number | undefined;
  /** Reads bodies of its content type, ahead of the connection's `codecs`. Default: none. */
  codec?: Codec;
  /** Middleware and byte stages, which run inside the connection's. Default: none. */
  use?: OneOrMany<ConsumeMiddleware | Middleware>;
  /** How long byte stages and the contract may take over one message, before its attempt fails. Default: 30,000. */
  readTimeoutMs?: number;
  /** Called once a message of this handler is safely parked. Default: none. */
  onParked?(message: AbandonedMessage): void;
}

/** The options of the `add…Consumer` calls. */
export interface ConsumerOptions<T = unknown, Event = ConsumableEvent<T>>
  extends HandlerOptions<T, Event>,
    SharedQueueOptions {
  /** Streams only: read through a queue of this call's own, which goes away with it. Default: `false`. */
  ephemeral?: boolean;
  /** Streams only: read through another queue than the service's usual one. Default: none. */
  queueSuffix?: string;
}

/** The options of `addServiceRequestConsumer`. */
export interface RequestConsumerOptions<T = unknown, Event = ConsumableEvent<T>> extends ConsumerOptions<T, Event> {
  /** The key under which results go to the response exchange. Default: the request's. */
  responseKey?: string;
}

/**
 * Always `undefined`. Beside a consumer's options, it has the compiler infer from `orderBy` as it does from the handler, so
 * that options for any payload do not overrule the type that the handler names.
 */
export type PayloadHint<Keys, T> = Keys extends unknown
  ? undefined
  : { orderBy?: (event: ConsumableEvent<T>) => never };
