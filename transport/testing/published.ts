import { type Headers, type Metadata, metadataFromHeaders } from "../../spec/index.js";
import { exchangeSuffixes } from "../../spec/naming.js";
import { readPartitionName } from "../../spec/partition-names.js";
import type { Delivery } from "../driver/driver.js";
import type { Recorded } from "../driver/memory/broker.js";
import { contentOf, type Message } from "../driver/memory/message.js";
import { originOf } from "../message/our-headers.js";
import { describeParked } from "../parked/describe.js";
import { delayIn } from "../plan/delay-ladder.js";

/** A message that a service has sent, with its CloudEvents attributes. */
export interface PublishedMessage<T = unknown> extends Metadata {
  /** `""` for a message to a queue, and for the reply to an awaited request. */
  readonly exchange: string;
  /** The reply to an awaited request has its request's key. */
  readonly routingKey: string;
  /** The decoded body, if it is plain JSON, text or bytes; `undefined` behind a codec or a byte stage. */
  readonly payload: T;
  /** With every CloudEvents attribute under `ce-`. */
  readonly headers: Headers;
  readonly body: Uint8Array;
  /** Its delay, rounded up to 100 ms, or 0. */
  readonly delayMs: number;
}

/** A `copy` is hopline's own doing: a message on its way to a retry, into a dead queue, or back out of one. So is a `notice` among replicas. */
export function roleOf({
  publication: { original, body, exchange },
}: Recorded): "message" | "result" | "copy" | "notice" {
  if (readPartitionName(exchange)?.kind === "replica-exchange") return "notice";
  if (original) return body === original.body ? "copy" : "result";
  return exchange.endsWith(exchangeSuffixes.headers) ? "result" : "message";
}

export function describePublished({ publication: { original }, message }: Recorded): PublishedMessage {
  const { exchange, routingKey, payload, headers, body } = describeParked(deliveryOf(message), "");
  return {
    ...metadataFromHeaders(headers),
    exchange,
    routingKey: original ? originOf(original).routingKey : routingKey,
    payload,
    headers,
    body,
    delayMs: delayIn(headers),
  };
}

/** A copy of the message, as a consumer would get it. */
export function deliveryOf(message: Message): Delivery {
  return { tag: 0, exchange: message.exchange, routingKey: message.keys[0], redelivered: false, ...contentOf(message) };
}
