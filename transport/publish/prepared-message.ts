import type { Eventually } from "../base/eventually.js";
import type { Properties, Publication } from "../driver/driver.js";
import type { Message } from "../message/message.js";
import type { EncodedMessage, PublishOutcome } from "../message/middleware.js";
import type { Operation } from "../telemetry/operation.js";
import type { OnOutcome, OutgoingMessage } from "./outgoing-message.js";
import type { PublishChannel } from "./publish-channel.js";

/** A message that has been checked and encoded, and has no destination yet. */
export interface PreparedMessage {
  readonly message: Message;
  readonly id: string;
  /** What it holds of `maxPendingBytes`. */
  readonly bytes: number;
  /** After its schema and the byte stages, with the headers as they go on the wire. */
  readonly encoded: Eventually<EncodedMessage>;
  /** Its span, if anything listens. */
  readonly operation: Operation | undefined;
  readonly deadline?: OutgoingMessage["deadline"];
  /** Ends its span and counts it. Call it once, when the broker has it or never will. */
  readonly report: OnOutcome;
}

/** Sends a prepared message, and reports how that ends. */
export type SendPrepared = (prepared: PreparedMessage) => Promise<PublishOutcome>;

/** What a request or its reply has beside an event's properties. */
export type CallProperties = Pick<Properties, "correlationId" | "replyTo" | "expiration">;

export function publicationOf(
  { routingKey, body, contentType, contentEncoding, headers }: EncodedMessage,
  { priority, ttlMs }: Message,
  exchange: string,
  mandatory: boolean,
  extra?: CallProperties,
): Publication {
  const {
    correlationId,
    replyTo,
    expiration = ttlMs === undefined ? undefined : String(Math.ceil(ttlMs)),
  } = extra ?? {};
  const properties = {
    contentType,
    contentEncoding,
    headers,
    deliveryMode: 2,
    priority,
    correlationId,
    replyTo,
    expiration,
  };
  return { exchange, routingKey, mandatory, body, properties };
}

/** What its sender adds to a prepared message. */
type Addressed = Pick<OutgoingMessage, "publication" | "prerequisites" | "approve" | "skipsConfirm">;

/** Sends a prepared message on a channel, and reports how that ends. */
export function sendOn(
  channel: PublishChannel,
  { message: { routingKey, signal }, id, bytes, deadline, report }: PreparedMessage,
  { publication, prerequisites, approve, skipsConfirm }: Addressed,
): Promise<PublishOutcome> {
  const outgoing = { routingKey, id, bytes, publication, prerequisites, approve, signal, deadline, skipsConfirm };
  return channel.send(outgoing, report, { id });
}
