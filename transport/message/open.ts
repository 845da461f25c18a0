import { textOf } from "../../spec/cloudevents/values.js";
import { CEDataContentType, type Headers, hasCEHeaders, type Identity } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { PermanentError } from "../base/errors.js";
import type { Codec, CodecContext } from "./codec.js";
import { decodePayload } from "./decode.js";
import { bytesType, isJson, mediaTypeOf } from "./media-type.js";
import type { EncodedMessage } from "./middleware.js";
import { isStructured, openStructured } from "./structured.js";

/** A message's content, in whichever mode it came. */
export interface Opened {
  readonly headers: Headers;
  readonly payload: unknown;
  readonly identity?: Identity;
}

/** Many clients put a character set, or the word for none, where the compression belongs. */
const plainEncoding = /^(?:utf-?8|(?:us-)?ascii|identity|binary|7bit|8bit|)$/i;

export function isPlainEncoding(contentEncoding: string | undefined): boolean {
  return contentEncoding === undefined || plainEncoding.test(contentEncoding);
}

/** Throws a `PermanentError` if the byte stages have left an encoding in place. */
export function checkPlainEncoding(contentEncoding: string | undefined): void {
  if (isPlainEncoding(contentEncoding)) return;
  const why = `No byte stage reads the content encoding ${quote(contentEncoding)}. Add one with use().`;
  throw new PermanentError(why, { code: "INVALID_PAYLOAD", reason: "unknown-encoding" });
}

/** Decodes a message that has been through the byte stages. Throws a `PermanentError`. */
export function openMessage(message: EncodedMessage, codecs: readonly Codec[], context: CodecContext): Opened {
  const { body, headers, contentEncoding } = message;
  checkPlainEncoding(contentEncoding);
  if (isStructured(message.contentType)) {
    const { attributes, payload } = openStructured(message, codecs, context);
    // A byte stage may have vouched for the headers, so the body cannot overrule them.
    for (const [name, value] of Object.entries(attributes)) headers[name] ??= value;
    return { headers, payload };
  }
  const contentType = dataTypeOf(message);
  if (body.length === 0 && hasNoData(contentType, headers, context)) return { headers, payload: undefined };
  return { headers, payload: decodePayload({ body, contentType }, codecs, context) };
}

/** What the body holds. Some clients label every body as bytes unless they are told otherwise. */
export function dataTypeOf({ contentType, headers }: EncodedMessage): string | undefined {
  return contentType && contentType !== bytesType ? contentType : textOf(headers[CEDataContentType]) || contentType;
}

/** An empty body that claims to be JSON, or that is no event at all, is a fault of its sender. */
function hasNoData(contentType: string | undefined, headers: Headers, { isResult }: CodecContext): boolean {
  return contentType ? isResult && isJson(mediaTypeOf(contentType)) : isResult || hasCEHeaders(headers);
}
