import { ErrParseJSON } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { PermanentError } from "../base/errors.js";
import { toError } from "../base/thrown.js";
import { decodeText } from "./charset.js";
import type { Codec, CodecContext } from "./codec.js";
import type { Encoded } from "./encode.js";
import {
  charsetOf,
  isBinaryFormat,
  isBytes,
  isJson,
  isText,
  kombuRawType,
  kombuYamlType,
  mediaTypeOf,
} from "./media-type.js";

/** A body, with the character set that its sender has named outside the content type. */
export interface Decodable extends Encoded {
  readonly charset?: string;
}

/** The codec for a content type, among those that the user gave. */
export function codecFor(contentType: string | undefined, codecs: readonly Codec[]): Codec | undefined {
  if (codecs.length === 0 || !contentType) return undefined;
  const mediaType = mediaTypeOf(contentType);
  const matches = (candidate: string): boolean => mediaTypeOf(candidate) === mediaType;
  return codecs.find((codec) => matches(codec.contentType) || codec.aliases?.some(matches));
}

/** The value in a body. Without a content type it is JSON, as gomessaging assumes. Throws a `PermanentError`. */
export function decodePayload(
  { body, contentType, charset: named }: Decodable,
  codecs: readonly Codec[],
  context: CodecContext,
): unknown {
  const mediaType = mediaTypeOf(contentType ?? "");
  const charset = (contentType && charsetOf(contentType)) || named;
  try {
    const codec = codecFor(contentType, codecs);
    if (codec) return codec.decode(body, context);
    if (mediaType === "" || mediaType === "json" || isJson(mediaType)) return JSON.parse(decodeText(body, charset));
    const isKombuText = mediaType === kombuYamlType || (mediaType === kombuRawType && charset !== undefined);
    if (isText(mediaType) || isKombuText) return decodeText(body, charset);
  } catch (cause) {
    if (cause instanceof PermanentError) throw cause;
    throw undecodable(`the body as ${mediaType || "JSON"}`, cause);
  }
  // Copied, so that a handler that changes its payload does not change what a retry sends.
  if (isBytes(mediaType) || mediaType === kombuRawType) return Buffer.from(body);
  try {
    // gomessaging reads every body as JSON, so its senders get away with any label.
    if (!isBinaryFormat(mediaType)) return JSON.parse(decodeText(body, charset));
  } catch {
    // Nothing has said that it is JSON, so what is missing is a codec.
  }
  throw new PermanentError(`No codec reads the content type ${quote(contentType)}. Add one to the codecs option.`, {
    code: "INVALID_PAYLOAD",
    reason: "unknown-content-type",
  });
}

export function undecodable(what: string, cause: unknown): PermanentError {
  const message = `${ErrParseJSON} ${what}: ${toError(cause).message}`;
  return new PermanentError(message, { code: "INVALID_PAYLOAD", reason: "undecodable", cause });
}
