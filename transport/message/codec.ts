import { checkFunction, checkObject, checkShortString, invalid } from "../base/input.js";

/** Which message a codec is working on, for codecs that hold a schema for each. */
export interface CodecContext {
  /** The key that the message is sent under. For the reply to `request()`, the request's. */
  readonly routingKey: string;
  /** Whether this is a request handler's result on its way back, as a reply or as a response. */
  readonly isResult: boolean;
}

/** Turns payloads into bytes and back. A receiver picks the codec by the message's content type. */
export interface Codec {
  /** Written on what this codec encodes, and matched without case or parameters on what arrives. */
  readonly contentType: string;
  /** Other content types that it reads. Default: none. */
  readonly aliases?: readonly string[];
  /** What it throws fails the publish with `INVALID_PAYLOAD`. */
  encode(payload: unknown, context: CodecContext): Uint8Array;
  /** What it throws parks the message as `undecodable`, or under a `PermanentError`'s own reason. */
  decode(body: Uint8Array, context: CodecContext): unknown;
}

/** The payload of an event that has no data. `undefined` is refused, since it is usually a mistake. */
export const NoData: unique symbol = Symbol.for("hopline.no-data");

export function checkCodec(what: string, codec: Codec): Codec {
  checkShortString(`${what}.contentType`, checkObject(what, codec).contentType);
  if (!Array.isArray(codec.aliases ?? [])) throw invalid(`${what}.aliases`, "a list", codec.aliases);
  for (const alias of codec.aliases ?? []) checkShortString(`One of ${what}.aliases`, alias);
  checkFunction(`${what}.encode`, codec.encode);
  checkFunction(`${what}.decode`, codec.decode);
  return codec;
}
