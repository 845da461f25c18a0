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
  /**
   * When a failed message gets further attempts. It is no queue argument, so any deploy can change it. Default: the
   * connection's `retry`.
   */
  retry?: RetryOptions;
  /**
   * How many messages this handler works on at once, from 1. With `inBatches` it counts batches, and with `partitions`
   * it counts for the whole replica. Messages that wait for it use up the prefetch, and so can hold up the queue's
   * other handlers. They are decoded only at their turn, and under `orderBy` also on arrival, for their key. Middleware
   * that waits, such as `throttle`, holds a decoded message. Default: the prefetch.
   */
  concurrency?: number;
  /**
   * Messages of the queue with the same key are handled one at a time, in order. `undefined` needs no order. A failed
   * message is retried in place, and holds back its key until it succeeds or is parked. One for which this throws fails
   * its attempt, and holds back nothing.
   *
   * Across replicas, order takes a single active consumer and the same prefetch on each. After a lost connection,
   * messages that were handled and not acknowledged run again, as in 1, 2, 1, 2, 3. Default: no order.
   */
  orderBy?(event: Event): string | number | undefined;
  /** Reads bodies of its content type, ahead of the connection's `codecs`. Default: none. */
  codec?: Codec;
  /** Middleware and byte stages, which run inside the connection's. Default: none. */
  use?: OneOrMany<ConsumeMiddleware | Middleware>;
  /**
   * How long byte stages and the contract may take over one message, from 1. Later messages wait meanwhile. The attempt
   * then fails with `HANDLER_TIMEOUT`. Default: 30,000.
   */
  readTimeoutMs?: number;
  /**
   * Called once a message of this handler is safely parked. It is not repeated if the process dies first, so alert on
   * the depth of the dead queue. Default: none.
   */
  onParked?(message: AbandonedMessage): void;
}

/** The options of the `add…Consumer` calls. */
export interface ConsumerOptions<T = unknown, Event = ConsumableEvent<T>>
  extends HandlerOptions<T, Event>,
    SharedQueueOptions {
  /**
   * Streams only: read through a queue of this call's own, so that every replica gets every event. The queue expires a
   * second after its consumer has gone, and so misses events during an outage. It has no dead queue: a failed message
   * is retried in place, and then dropped unless there is a `deadLetterExchange`. Default: `false`.
   */
  ephemeral?: boolean;
  /**
   * Streams only: read through a further durable queue, with its own prefetch and its own copy of each event. That is
   * how two handlers get one event. Default: none.
   */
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
