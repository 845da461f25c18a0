import { isRfc3339, timeFromEpoch } from "../../spec/cloudevents/time.js";
import { textOf } from "../../spec/cloudevents/values.js";
import { type Headers, type Metadata, metadataFromHeaders } from "../../spec/index.js";
import { isBytes } from "../../spec/value-kinds.js";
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

/**
 * Fills the attributes that the headers lack from AMQP's own properties, or from where a framework keeps them.
 * `legacySupport` promises the key as the type and the exchange as the source, so no framework's header is read for it.
 */
export function withProperties(metadata: Metadata, properties: Properties, legacySupport = false): Metadata {
  const { messageId, appId = "", correlationId, contentType = "", timestamp, headers } = properties;
  const names = legacySupport ? {} : headers;
  return {
    ...metadata,
    id: metadata.id || messageId || movedId(headers["x-message-id"]),
    type: metadata.type || typeIn(properties) || frameworkType(names),
    source: metadata.source || appId || frameworkSource(names),
    correlationId: metadata.correlationId || correlationId || movedId(headers["x-correlation-id"]),
    timestamp: metadata.timestamp || (timestamp && timeFromEpoch(timestamp)) || nServiceBusTime(headers),
    dataContentType: metadata.dataContentType || (metadata.specVersion ? "" : contentType),
  };
}

/** The `type` property, unless RabbitMQ wrote it to say how an AMQP 1.0 body is encoded. Only RabbitMQ 3 writes `binary`. */
export function typeIn({ type = "", headers }: Properties): string {
  if (type !== "binary") return type === amqp10Type ? "" : type;
  return Object.keys(headers).some((name) => name.startsWith("x-amqp-1.0-")) ? "" : type;
}

/**
 * Spring names the payload's class, and MassTransit lists every type that it has. A type becomes the key of a reply, so it
 * must fit in one.
 */
function frameworkType(headers: Headers): string {
  return ifItFits(textOf(headers.__TypeId__) ?? textOf(headers["MT-MessageType"])?.split(";", 1)[0] ?? "") ?? "";
}

function frameworkSource(headers: Headers): string {
  return textOf(headers["NServiceBus.OriginatingEndpoint"] ?? headers["MT-Source-Address"]) ?? "";
}

/** It writes UTC as in `2026-01-02 03:04:05:123456 Z`. */
function nServiceBusTime(headers: Headers): string {
  const time = textOf(headers["NServiceBus.TimeSent"])?.replace(/^(\S{10}) (\S{8}):(\d{6}) Z$/, "$1T$2.$3Z");
  return time && isRfc3339(time) ? time : "";
}

/** RabbitMQ moves another protocol's id to a header if it is binary or too long for the property. */
function movedId(id: unknown): string {
  if (isBytes(id)) return Buffer.from(id).toString("base64");
  return typeof id === "string" ? id : "";
}

function ifItFits(text: string): string | undefined {
  return text !== "" && Buffer.byteLength(text) <= shortStringBytes ? text : undefined;
}
