import type { Headers } from "../../spec/index.js";
import type { OneOrMany } from "../base/one-or-many.js";
import type { Codec } from "../message/codec.js";
import type { RoutingKey } from "../message/keys.js";
import type { Middleware, PublishMiddleware } from "../message/middleware.js";

/** The options of a `Publisher`. */
export interface PublisherOptions<Keys extends RoutingKey = RoutingKey> {
  /** With `false`, a publish resolves once it is written, and a refusal can only be logged. Default: `true`. */
  publisherConfirms?: boolean;
  /** The only keys or contracts that may be sent. They appear in the topology. Default: any key. */
  routingKeys?: readonly Keys[];
  /** Fail with `UNROUTABLE` if no queue takes a message. Default: `true` for requests and queues, else `false`. */
  mandatory?: boolean;
  /** Keep a `service` header even if it was passed on from a received message. Default: `false`. */
  keepServiceHeader?: boolean;
  /** Encodes payloads, and decodes replies of its content type. Default: JSON. */
  codec?: Codec;
  /** Middleware and byte stages, which run inside the connection's. Default: none. */
  use?: OneOrMany<PublishMiddleware | Middleware>;
}

/** The options of `request`. */
export interface RequestOptions {
  /** How long to wait for the reply. A request that has not begun by then is not run. Default: 30,000. */
  timeoutMs?: number;
  /** Gives up waiting. The responder is not told. Default: none. */
  signal?: AbortSignal;
  /** AMQP headers. Those that begin with `ce-` set CloudEvents attributes. Default: none. */
  headers?: Headers;
}

/** gomessaging's way to say `{ publisherConfirms: false }`. */
export function WithoutPublisherConfirms(): { publisherConfirms: false } {
  return { publisherConfirms: false };
}
