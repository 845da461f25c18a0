import { receivedHeaders } from "../../spec/cloudevents/unprefixed.js";
import type { PermanentError } from "../base/errors.js";
import type { Delivery } from "../driver/driver.js";
import { type Amqp10Body, amqp10Type, readAmqp10Body } from "./amqp10-body.js";
import { undecodable } from "./decode.js";
import { bytesType, charsetOf, isJson, jsonType, mediaTypeOf } from "./media-type.js";
import type { EncodedMessage } from "./middleware.js";
import { dataTypeOf } from "./open.js";
import { isStructured } from "./structured.js";

/** A delivery's content, in one form whichever protocol it was published with. */
export interface IncomingMessage extends EncodedMessage {
  /** Why the body is still in AMQP 1.0's encoding. */
  readonly malformed?: PermanentError;
}

/** Never throws, and leaves the delivery as it is: its copies must have the bytes that came. */
export function incomingMessage(
  { body, properties }: Delivery,
  routingKey: string,
  maxBytes: number,
  defaultContentType?: string,
): IncomingMessage {
  const contentType = properties.contentType || defaultContentType;
  const { contentEncoding } = properties;
  const message = { routingKey, body, contentType, contentEncoding, headers: receivedHeaders(properties.headers) };
  if (properties.type !== amqp10Type) return message;
  try {
    const read = readAmqp10Body(body, maxBytes);
    return { ...message, body: read.body, contentType: contentTypeOf(read, message) };
  } catch (cause) {
    return { ...message, malformed: undecodable("the AMQP 1.0 body", cause) };
  }
}

/** A value has a type of its own, which serves where the sender names none and overrules what cannot be true of it. */
function contentTypeOf({ form }: Amqp10Body, message: EncodedMessage): string | undefined {
  if (form === "data") return message.contentType;
  const declared = dataTypeOf(message);
  if (form === "binary") return declared || bytesType;
  if (!declared) return form === "text" ? "text/plain" : jsonType;
  if (form === "json" && !isJson(mediaTypeOf(declared)) && !isStructured(declared)) return jsonType;
  // AMQP 1.0's strings are always UTF-8.
  return charsetOf(declared) ? mediaTypeOf(declared) : declared;
}
