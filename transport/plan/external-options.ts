import type { Headers } from "../../spec/index.js";
import type { OneOrMany } from "../base/one-or-many.js";

/** An exchange that does not follow gomessaging's names. */
export interface ExternalExchange {
  /** Its name. */
  readonly exchange: string;
  /** How it routes. */
  readonly type: "topic" | "direct" | "fanout" | "headers";
  /** Such as `alternate-exchange`. Default: none. */
  readonly arguments?: Headers;
  /**
   * Declare it, as durable. That fails if it exists in another form, so pass `false` for one that is transient, deletes
   * itself or is another system's. Default: `true`, unless its name begins with `amq.`.
   */
  readonly declare?: boolean;
}

/** An exchange that something is bound to. */
export interface BoundExchange extends ExternalExchange {
  /** Headers exchanges only: the headers that a message must have, and perhaps `x-match`. Default: every message. */
  readonly match?: Headers;
}

/** A queue that does not follow gomessaging's names or arguments. */
export interface ExternalQueue {
  /** Its name. */
  readonly queue: string;
  /**
   * Such as `x-queue-type` and `x-max-priority`. Give them even with `declare: false`: the overflow, the delivery limit
   * and the dead-letter exchange decide how failures are handled. Default: none, which on most brokers makes a classic
   * queue.
   */
  readonly arguments?: Headers;
  /**
   * Declare it, as durable. That fails if it exists in another form, so pass `false` for one that is transient, deletes
   * itself or is another system's. Default: `true`.
   */
  readonly declare?: boolean;
}

/**
 * A queue to consume, and what fills it. All of its handlers must describe it alike, apart from `boundTo`. A RabbitMQ
 * stream is read from its end at every attach, so what comes during an outage is skipped.
 */
export interface ExternalSource extends ExternalQueue {
  /**
   * The exchanges to bind it to. Topic and direct ones are bound under each of the handler's keys, and a direct one
   * refuses wildcards. Default: none, which leaves the bindings to whoever owns them.
   */
  readonly boundTo?: OneOrMany<BoundExchange>;
  /**
   * The queue belongs to this connection and goes away with it, so each replica needs a name of its own. It misses what
   * is published during an outage, and a failed message is retried in place and then dropped. Default: `false`.
   */
  readonly exclusive?: boolean;
  /**
   * Send the handler's result, or its error, to the queue that a message's `replyTo` names. Such a message is then
   * neither retried nor parked, unless it is an NServiceBus command. Default: `false`.
   */
  readonly replies?: boolean;
  /** What a message without a content type is taken to hold. Default: JSON. */
  readonly contentType?: string;
}

/** Passes messages from one exchange on to another. */
export interface ExchangeBinding {
  /** The exchange that messages are published to. */
  readonly from: BoundExchange;
  /** The exchange that routes them further. */
  readonly to: ExternalExchange;
  /** The keys or patterns to pass on. Required from a topic or direct exchange, and refused from the others. */
  readonly routingKeys?: OneOrMany<string>;
}

/** What `addExchangeBinding` returns. */
export interface AddedBinding {
  /** Resolves once the broker has the binding, and rejects if that needs a person. It is for one added after `start()`. */
  whenReady(): Promise<void>;
}
