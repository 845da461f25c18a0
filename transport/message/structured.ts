import { type Headers, normalizeCEHeaders } from "../../spec/index.js";
import { PermanentError } from "../base/errors.js";
import type { Codec, CodecContext } from "./codec.js";
import { codecFor, type Decodable, decodePayload, undecodable } from "./decode.js";
import { bytesType, isJson, isText, jsonType, mediaTypeOf } from "./media-type.js";

/** Whether the body is a whole CloudEvent, attributes and all. */
export function isStructured(contentType: string | undefined): boolean {
  return contentType !== jsonType && mediaTypeOf(contentType ?? "").startsWith("application/cloudevents");
}

/** Opens an event in the JSON format of CloudEvents. It makes up no attribute that the sender left out. */
export function openStructured(
  encoded: Decodable,
  codecs: readonly Codec[],
  context: CodecContext,
): { readonly attributes: Headers; readonly payload: unknown } {
  const mediaType = mediaTypeOf(encoded.contentType ?? "");
  if (mediaType !== "application/cloudevents+json" && mediaType !== "application/cloudevents") {
    const message = `${mediaType} is not read: send one event in each message, in binary mode or the JSON format.`;
    throw new PermanentError(message, { code: "INVALID_PAYLOAD", reason: "unknown-content-type" });
  }
  const contentType = encoded.contentType?.replace(/^[^;]*/, jsonType);
  const event = decodePayload({ ...encoded, contentType }, [], context);
  if (typeof event !== "object" || event === null || Array.isArray(event)) {
    throw undecodable("the structured event", "it is not a JSON object");
  }
  const { data, data_base64: base64, ...rest } = event as Headers;
  const attributes = normalizeCEHeaders(
    Object.fromEntries(Object.entries(rest).map(([name, value]) => [`ce-${name}`, value])),
  );
  if (base64 === undefined || base64 === null) return { attributes, payload: data };

  if (data !== undefined && data !== null)
    throw undecodable("the structured event", "it has both data and data_base64");
  if (typeof base64 !== "string" || /[^\w+/=\s-]/.test(base64)) throw undecodable("data_base64", "it is not Base64");
  const declared = typeof rest.datacontenttype === "string" ? rest.datacontenttype : bytesType;
  const isReadable = isJson(mediaTypeOf(declared)) || isText(mediaTypeOf(declared)) || codecFor(declared, codecs);
  const body = Buffer.from(base64, "base64");
  return { attributes, payload: isReadable ? decodePayload({ body, contentType: declared }, codecs, context) : body };
}
