import type { Attributes } from "@opentelemetry/api";
import type { Headers, Metadata } from "../../spec/index.js";
import type { BrokerAddress } from "../driver/broker-url.js";
import { directReplyQueue, type Peer } from "../driver/driver.js";

export type OperationName = "create" | "publish" | "process";

/** A node of the broker. */
export interface Server {
  readonly address: BrokerAddress;
  /** The other end of a publisher's socket, while there is a connection. */
  readonly peer?: Peer;
}

/** Where a message is going or came from. */
export interface TracedMessage extends Server {
  /** Another attempt on a delivery that has been counted. */
  readonly isRepeat?: boolean;
  /** It is only made now, and goes to the broker later. */
  readonly isStored?: boolean;
  readonly exchange: string;
  /** The key on the wire. */
  readonly routingKey: string;
  readonly queue?: string;
  /** The number of the queue's partition that it came from. */
  readonly partition?: number;
  /** For a queue that goes away with its consumer: its name without the random part. */
  readonly ephemeralName?: string;
  /** Names the destination in place of the exchange and key; `""` for one without a lasting name. */
  readonly template?: string;
  readonly deliveryTag?: number;
  readonly conversationId?: string;
  readonly event: Partial<Metadata>;
  readonly headers: Headers;
}

/** `exchange:key:queue`, without the empty parts, and without a queue that repeats the key. */
export function destinationOf(exchange: string, routingKey: string, queue: string | undefined): string {
  const address = joined(exchange, routingKey);
  return (queue && queue !== routingKey ? joined(address, queue) : address) || "amq.default";
}

function joined(first: string, second: string): string {
  return first && second ? `${first}:${second}` : first || second;
}

/** What spans and metrics have alike. */
export function operationAttributes(name: OperationName, { address }: Server): Attributes {
  return {
    "messaging.system": "rabbitmq",
    "messaging.operation.name": name,
    "messaging.operation.type": name === "publish" ? "send" : name,
    "server.address": address.host,
    "server.port": address.port,
  };
}

export function serverAttributes({ address }: Server): Attributes {
  return { "server.address": address.host, "server.port": address.port };
}

/** Adds what only spans have. None is set without a value, since the SDK copies each attribute three times. */
export function withMessageAttributes(attributes: Attributes, message: TracedMessage, clientId: string): Attributes {
  const { event, exchange, routingKey, queue, ephemeralName, partition, deliveryTag, peer } = message;
  const isDirectReply = exchange === "" && routingKey.startsWith(directReplyQueue);
  const hasRandomName = ephemeralName !== undefined && queue?.startsWith(ephemeralName);
  const conversationId = message.conversationId || event.correlationId;
  attributes["messaging.destination.name"] = destinationOf(exchange, routingKey, queue);
  attributes["messaging.client.id"] = clientId;
  if (partition !== undefined) attributes["messaging.destination.partition.id"] = partition.toString();
  if (isDirectReply || ephemeralName !== undefined) attributes["messaging.destination.temporary"] = true;
  if (isDirectReply || hasRandomName) attributes["messaging.destination.anonymous"] = true;
  if (routingKey) attributes["messaging.rabbitmq.destination.routing_key"] = routingKey;
  if (deliveryTag !== undefined) attributes["messaging.rabbitmq.message.delivery_tag"] = deliveryTag;
  if (conversationId) attributes["messaging.message.conversation_id"] = conversationId;
  if (event.id) attributes["messaging.message.id"] = attributes["cloudevents.event_id"] = event.id;
  if (event.source) attributes["cloudevents.event_source"] = event.source;
  if (event.specVersion) attributes["cloudevents.event_spec_version"] = event.specVersion;
  if (event.type) attributes["cloudevents.event_type"] = event.type;
  if (event.subject) attributes["cloudevents.event_subject"] = event.subject;
  return peer ? withPeerAttributes(attributes, peer) : attributes;
}

export function withPeerAttributes(attributes: Attributes, peer: Peer): Attributes {
  attributes["network.peer.address"] = peer.address;
  attributes["network.peer.port"] = peer.port;
  return attributes;
}
