import { timeFromEpoch } from "../../spec/cloudevents/time.js";
import { type Headers, type Metadata, metadataFromHeaders } from "../../spec/index.js";
import { shortStringBytes } from "../base/input.js";
import type { Properties } from "../driver/driver.js";
import { amqp10Type } from "./amqp10-body.js";

/** An event's attributes as AMQP's own properties, which is where a program without CloudEvents looks. */
export function propertiesFor(headers: Headers): Partial<Properties> {
  const { id, type, source, correlationId, timestamp } = metadataFromHeaders(headers);
  const seconds = Math.floor(Date.parse(timestamp) / 1000);
  return {
    messageId: ifItFits(id),
    type: type === amqp10Type ? undefined : ifItFits(type),
    appId: ifItFits(source),
    correlationId: ifItFits(correlationId),
    timestamp: seconds >= 0 ? seconds : undefined,
  };
}

/** Fills the attributes that the headers lack from AMQP's own properties. */
export function withProperties(metadata: Metadata, properties: Properties): Metadata {
  const { messageId, appId = "", correlationId, contentType = "", timestamp, headers } = properties;
  return {
    ...metadata,
    id: metadata.id || messageId || movedId(headers["x-message-id"]),
    type: metadata.type || typeIn(properties),
    source: metadata.source || appId,
    correlationId: metadata.correlationId || correlationId || movedId(headers["x-correlation-id"]),
    timestamp: metadata.timestamp || (timestamp && timeFromEpoch(timestamp)) || "",
    dataContentType: metadata.dataContentType || (metadata.specVersion ? "" : contentType),
  };
}

/** The `type` property, unless RabbitMQ wrote it to say how an AMQP 1.0 body is encoded. Only RabbitMQ 3 writes `binary`. */
export function typeIn({ type = "", headers }: Properties): string {
  if (type !== "binary") return type === amqp10Type ? "" : type;
  return Object.keys(headers).some((name) => name.startsWith("x-amqp-1.0-")) ? "" : type;
}

/** RabbitMQ moves another protocol's id to a header if it is binary or too long for the property. */
function movedId(id: unknown): string {
  if (id instanceof Uint8Array) return Buffer.from(id).toString("base64");
  return typeof id === "string" ? id : "";
}

function ifItFits(text: string): string | undefined {
  return text !== "" && Buffer.byteLength(text) <= shortStringBytes ? text : undefined;
}
