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
  /** Declare it, as durable. `false` uses it as it is. Default: `true`, unless its name begins with `amq.`. */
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
  /** Such as `x-queue-type` and `x-max-priority`. Default: none, which on most brokers makes a classic queue. */
  readonly arguments?: Headers;
  /** Declare it, as durable. `false` uses it as it is. Default: `true`. */
  readonly declare?: boolean;
}

/** A queue to consume, and what fills it. */
export interface ExternalSource extends ExternalQueue {
  /** The exchanges to bind it to. Topic and direct ones are bound under each of the handler's keys. Default: none. */
  readonly boundTo?: OneOrMany<BoundExchange>;
  /** The queue belongs to this connection and goes away with it, so nothing is parked. Default: `false`. */
  readonly exclusive?: boolean;
  /** Send the handler's result, or its error, to a message's `replyTo`. Default: `false`. */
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
  /** The keys or patterns to pass on. Required from a topic or direct exchange; the others heed no key. */
  readonly routingKeys?: OneOrMany<string>;
}

/** What `addExchangeBinding` returns. */
export interface AddedBinding {
  /** Resolves once the broker has the binding, and rejects if that needs a person. It is for one added after `start()`. */
  whenReady(): Promise<void>;
}
