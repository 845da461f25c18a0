import { Buffer } from "node:buffer";
import { quote } from "../../spec/text.js";
import { isBytes } from "../../spec/value-kinds.js";
import { HoplineError } from "../base/errors.js";
import { hidesContent } from "../base/input.js";
import { show, toError } from "../base/thrown.js";
import { isUtf8 } from "./charset.js";
import { type Codec, type CodecContext, NoData } from "./codec.js";
import { bytesType, charsetOf, isJson, jsonType, mediaTypeOf } from "./media-type.js";

/** A payload as bytes. An event without data has no content type. */
export interface Encoded {
  readonly body: Uint8Array;
  readonly contentType: string | undefined;
}

/**
 * Encodes a payload: by the codec if there is one, bytes as they are, and anything else as JSON.
 * With a `contentType` other than JSON, the payload is text or bytes that the caller has encoded.
 */
export function encodePayload(
  payload: unknown,
  contentType: string | undefined,
  codec: Codec | undefined,
  context: CodecContext,
): Encoded {
  try {
    return encode(payload, contentType, codec, context);
  } catch (cause) {
    const message = `The payload of ${quote(context.routingKey)} cannot be encoded: ${toError(cause).message}.`;
    throw new HoplineError("INVALID_PAYLOAD", message, { cause });
  }
}

function encode(
  payload: unknown,
  contentType: string | undefined,
  codec: Codec | undefined,
  context: CodecContext,
): Encoded {
  if (payload === NoData) return { body: new Uint8Array(), contentType: undefined };
  if (payload === undefined) throw new Error("it is undefined. Pass null, or NoData for an event without data");
  if (codec && contentType === undefined) {
    const body = codec.encode(payload, context);
    if (!isBytes(body)) throw new Error(`the codec returned ${show(body)} in place of bytes`);
    return { body, contentType: codec.contentType };
  }
  // Copied, because the message may wait or be sent again after the caller has reused its buffer.
  if (isBytes(payload)) return { body: Buffer.from(payload), contentType: contentType ?? bytesType };
  if (contentType !== undefined && !isUtf8(charsetOf(contentType) ?? "utf-8")) {
    throw new Error(`text is written as UTF-8, so pass bytes for ${quote(contentType)}`);
  }
  if (contentType === undefined || isJson(mediaTypeOf(contentType))) {
    const json: string | undefined = JSON.stringify(payload);
    if (json === undefined || (json === "{}" && hidesContent(payload as object))) {
      throw new Error(`JSON has no form for ${show(payload)}`);
    }
    return { body: Buffer.from(json), contentType: contentType ?? jsonType };
  }
  if (typeof payload !== "string") throw new Error(`${quote(contentType)} needs a string, bytes or a codec`);
  if (!payload.isWellFormed()) throw new Error("it holds a lone surrogate, which UTF-8 cannot carry");
  return { body: Buffer.from(payload), contentType };
}
