// biome-ignore lint/suspicious/noTsIgnore: only where the SDK is missing is there an error to expect.
/** @ts-ignore npm may skip the SDK, and this comment is kept in the declarations for installs without it. */
import { CloudEvent, type CloudEventV1 } from "cloudevents";
import { type ConsumableEvent, type Headers, HoplineError, type Message, NoData } from "hopline";
import { check, isJsonType, toError } from "hopline/extension";

/**
 * An event of the `cloudevents` SDK as a message for `send`. Its routing key is its type: spread the result to change
 * that, or to add options. Every attribute is kept, except the `datacontenttype` of an event without data.
 *
 * Throws `INVALID_PAYLOAD` if the event has no id, or the SDK finds it invalid.
 */
export function fromCloudEvent(event: CloudEventV1<unknown>): Message {
  const checked = validated({ ...check.object("The event", event) });
  const { data, data_base64: base64 = checked.data_base64, datacontenttype, ...attributes } = event;
  const headers = Object.fromEntries(Object.entries(attributes).map(([name, value]) => [`ce-${name}`, value]));
  const payload = payloadOf(data, base64, datacontenttype);
  return { routingKey: event.type, payload, contentType: datacontenttype ?? undefined, headers };
}

/**
 * A received event as one of the `cloudevents` SDK. Extensions are strings. The SDK gives an event without a time the
 * present one.
 *
 * Throws `INVALID_PAYLOAD` if the event has no id, or the SDK finds it invalid, as it does a `source` with a space.
 */
export function toCloudEvent<T>(event: ConsumableEvent<T>): CloudEvent<T> {
  const { id, source, type, specVersion, subject, timestamp, correlationId, dataContentType, payload } = event;
  const attributes: Headers = {};
  for (const [name, value] of Object.entries(event.deliveryInfo.headers)) {
    if (/^ce-[a-z0-9]+$/.test(name) && name !== "ce-data") attributes[name.slice(3)] = value;
  }
  return validated<T>({
    ...attributes,
    id,
    source,
    type,
    specversion: specVersion,
    subject: subject || undefined,
    time: timestamp || undefined,
    datacontenttype: dataContentType || undefined,
    ...(correlationId && { correlationid: correlationId }),
    data: payload,
  });
}

/** Bytes are read from the Base64, because the SDK's parsers put each byte of `data` in a word of a `Uint32Array`. */
function payloadOf(data: unknown, base64: string | undefined, contentType: string | undefined): unknown {
  if (typeof base64 === "string") return Buffer.from(base64, "base64");
  const isAbsent = data === undefined || (data === null && !!contentType && !isJsonType(contentType));
  return isAbsent ? NoData : data;
}

/** The SDK would make up an id, which would then name no event that was ever sent. */
function validated<T>(event: CloudEventV1<T>): CloudEvent<T> {
  try {
    if (!event.id) throw new Error("it has no id");
    return new CloudEvent<T>(event);
  } catch (cause) {
    throw new HoplineError("INVALID_PAYLOAD", `This is no valid CloudEvent: ${toError(cause).message}`, { cause });
  }
}
