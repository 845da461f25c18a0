import { textOf } from "../../spec/cloudevents/values.js";
import { CEDataContentType, type Headers, hasCEHeaders } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { PermanentError } from "../base/errors.js";
import { charsetNamed, isUtf8, saysNoEncoding } from "./charset.js";
import type { Codec, CodecContext } from "./codec.js";
import { codecFor, decodePayload } from "./decode.js";
import { bytesType, isJson, kombuRawType, mediaTypeOf } from "./media-type.js";
import type { EncodedMessage } from "./middleware.js";
import { isStructured, openStructured } from "./structured.js";

/** A message's content, in whichever mode it came. */
export interface Opened {
  readonly headers: Headers;
  readonly payload: unknown;
}

/** Many clients put a character set, or the word for none, where the compression belongs. */
export function isPlainEncoding(contentEncoding: string | undefined): boolean {
  return !contentEncoding || saysNoEncoding(contentEncoding) || charsetNamed(contentEncoding) !== undefined;
}

/** Throws a `PermanentError` if the byte stages have left an encoding in place. */
export function checkPlainEncoding(contentEncoding: string | undefined): void {
  if (isPlainEncoding(contentEncoding)) return;
  const why = `No byte stage reads the content encoding ${quote(contentEncoding)}. Add one with use().`;
  throw new PermanentError(why, { code: "INVALID_PAYLOAD", reason: "unknown-encoding" });
}

/** Decodes a message that has been through the byte stages. Throws a `PermanentError`. */
export function openMessage(message: EncodedMessage, codecs: readonly Codec[], context: CodecContext): Opened {
  const { headers, contentEncoding, contentType = "" } = message;
  checkPlainEncoding(contentEncoding);
  const charset = contentEncoding ? charsetNamed(contentEncoding) : undefined;
  // kombu always writes a content encoding, which tells its header from one that a service has passed on.
  const compression = contentEncoding ? textOf(headers.compression) : undefined;
  const isCompressed = compression?.startsWith("application/");
  if (isCompressed && decodesAnything(contentType, charset, codecs)) throw stillCompressed(compression);
  try {
    return decodeMessage(message, charset, codecs, context);
  } catch (cause) {
    if ((cause as PermanentError).reason !== "undecodable") throw cause;
    if (isCompressed) throw stillCompressed(compression, cause);
    throw headers.springBatchFormat === undefined ? cause : springBatch(cause);
  }
}

function decodeMessage(
  message: EncodedMessage,
  charset: string | undefined,
  codecs: readonly Codec[],
  context: CodecContext,
): Opened {
  const { body, headers } = message;
  if (isStructured(message.contentType)) {
    const encoded = { body, contentType: message.contentType, charset };
    const { attributes, payload } = openStructured(encoded, codecs, context);
    // A byte stage may have vouched for the headers, so the body cannot overrule them.
    for (const [name, value] of Object.entries(attributes)) headers[name] ??= value;
    return { headers, payload };
  }
  const contentType = dataTypeOf(message);
  if (body.length === 0 && hasNoData(contentType, headers, context)) return { headers, payload: undefined };
  return { headers, payload: decodePayload({ body, contentType, charset }, codecs, context) };
}

/** Whether a compressed body would pass, as nonsense. */
function decodesAnything(contentType: string, charset: string | undefined, codecs: readonly Codec[]): boolean {
  if (charset !== undefined && !isUtf8(charset)) return true;
  return mediaTypeOf(contentType) === kombuRawType && !codecFor(contentType, codecs);
}

function stillCompressed(compression: string | undefined, cause?: unknown): PermanentError {
  const why = `No byte stage reads kombu's compression ${quote(compression)}. Add one with use().`;
  return new PermanentError(why, { code: "INVALID_PAYLOAD", reason: "unknown-encoding", cause });
}

function springBatch(cause: unknown): PermanentError {
  const why = "A batch from Spring's BatchingRabbitTemplate is not read: send one payload in each message.";
  return new PermanentError(why, { code: "INVALID_PAYLOAD", reason: "unknown-content-type", cause });
}

/** What the body holds. Some clients label every body as bytes unless they are told otherwise. */
export function dataTypeOf({ contentType, headers }: EncodedMessage): string | undefined {
  return contentType && contentType !== bytesType ? contentType : textOf(headers[CEDataContentType]) || contentType;
}

/** An empty body that claims to be JSON, or that is no event at all, is a fault of its sender. */
function hasNoData(contentType: string | undefined, headers: Headers, { isResult }: CodecContext): boolean {
  return contentType ? isResult && isJson(mediaTypeOf(contentType)) : isResult || hasCEHeaders(headers);
}
