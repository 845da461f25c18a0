import type { Headers } from "../../spec/index.js";
import type { OneOrMany } from "../base/one-or-many.js";
import type { Codec } from "../message/codec.js";
import type { RoutingKey } from "../message/keys.js";
import type { Middleware, PublishMiddleware } from "../message/middleware.js";

/** The options of a `Publisher`. */
export interface PublisherOptions<Keys extends RoutingKey = RoutingKey> {
  /**
   * With `false`, a publish resolves once it is written, and a later failure can only be logged. The message is still
   * sent again after a reconnect, and counts towards `maxPendingBytes`. Default: `true`.
   */
  publisherConfirms?: boolean;
  /**
   * The only keys or contracts that may be sent. They appear in the topology, and a contract applies even when its key
   * is passed as a string. Default: any key.
   */
  routingKeys?: readonly Keys[];
  /** Fail with `UNROUTABLE` if no queue takes a message. Default: `true` for requests and queues, else `false`. */
  mandatory?: boolean;
  /**
   * Keep a `service` header even if it was passed on from a received message. The response to a request then goes to
   * that message's sender. Default: `false`.
   */
  keepServiceHeader?: boolean;
  /** Encodes payloads, and decodes replies of its content type. Default: JSON. */
  codec?: Codec;
  /** Middleware and byte stages, which run inside the connection's. Default: none. */
  use?: OneOrMany<PublishMiddleware | Middleware>;
}

/** The options of `request`. */
export interface RequestOptions {
  /**
   * How long to wait for the reply, from 1, with any time in middleware and in an outage. A request that has not begun
   * by then is not run, and a running handler's `signal` aborts. Default: 30,000.
   */
  timeoutMs?: number;
  /** Gives up waiting, with `NOT_SENT` or `OUTCOME_UNKNOWN`. The responder is not told. Default: none. */
  signal?: AbortSignal;
  /** AMQP headers. Those that begin with `ce-` set CloudEvents attributes. Default: none. */
  headers?: Headers;
}

/** gomessaging's way to say `{ publisherConfirms: false }`. */
export function WithoutPublisherConfirms(): { publisherConfirms: false } {
  return { publisherConfirms: false };
}
