import type { EncodedMessage } from "hopline";
import { headerText, isPlainEncoding } from "hopline/extension";
import { outerEncoding, unwrapped } from "./content-encoding.js";

export type Format = "gzip" | "br" | "deflate" | "zip";

/** One layer of compression. */
export interface CompressedBody {
  readonly format: Format;
  /** What there is to inflate. */
  readonly stream: Uint8Array;
  /** The message without this layer. */
  inflatedTo(body: Uint8Array): EncodedMessage;
}

type Stream = Pick<CompressedBody, "format" | "stream">;

/** kombu's "gzip" is zlib's format. */
const kombuNames = new Map([
  ["application/x-gzip", "deflate"],
  ["application/x-brotli", "br"],
]);
/** A handler gets these as the bytes that came, with kombu's header, and may inflate them itself. */
const bytesTypes = /^(?:(?:image|audio|video|font)\/|application\/(?:octet-stream|pdf|zip|gzip)\b)/i;
const zipHeaderBytes = 30;

/** The outer layer of a message, if it is compressed in a format that zlib reads. */
export function compressedIn(message: EncodedMessage): CompressedBody | undefined {
  if (!message.contentEncoding) return undefined;
  return asInHttp(message) ?? asInSpring(message) ?? asInKombu(message);
}

function asInHttp(message: EncodedMessage): CompressedBody | undefined {
  const found = streamIn(message.body, outerEncoding(message));
  return found && { ...found, inflatedTo: (body) => unwrapped(message, body) };
}

/** Spring AMQP puts the compression ahead of the character set: `gzip, UTF-8`, or before version 2.3 `gzip:UTF-8`. */
function asInSpring(message: EncodedMessage): CompressedBody | undefined {
  const [, name = "", contentEncoding] = /^(\w+)[:,]\s*(.+)$/.exec(message.contentEncoding ?? "") ?? [];
  const found = streamIn(message.body, name.toLowerCase());
  if (!found || !isPlainEncoding(contentEncoding)) return undefined;
  return { ...found, inflatedTo: (body) => ({ ...message, body, contentEncoding }) };
}

/** kombu names the compression in a header, and leaves the character set in the content encoding. */
function asInKombu(message: EncodedMessage): CompressedBody | undefined {
  const found = streamIn(message.body, kombuNames.get(headerText(message.headers.compression) ?? ""));
  if (!found || !isPlainEncoding(message.contentEncoding) || bytesTypes.test(message.contentType ?? ""))
    return undefined;
  const { compression: _, ...headers } = message.headers;
  return { ...found, inflatedTo: (body) => ({ ...message, body, headers }) };
}

/** `deflate` and `zip` mean other things to other senders, and those are left to other stages. */
function streamIn(body: Uint8Array, name: string | undefined): Stream | undefined {
  if (name === "gzip" || name === "x-gzip") return { format: "gzip", stream: body };
  if (name === "br") return { format: "br", stream: body };
  if (name === "deflate") return hasZlibHeader(body) ? { format: "deflate", stream: body } : undefined;
  return name === "zip" ? springZipEntry(body) : undefined;
}

function hasZlibHeader([method = 0, flags = 0]: Uint8Array): boolean {
  return (method & 0x0f) === 8 && (method * 256 + flags) % 31 === 0;
}

/** Spring writes an archive of one deflated entry, whose name is `amqp`. */
function springZipEntry({ buffer, byteOffset, length }: Uint8Array): Stream | undefined {
  const zip = Buffer.from(buffer, byteOffset, length);
  if (length < zipHeaderBytes || zip.toString("latin1", 0, 4) !== "PK\x03\x04") return undefined;
  const nameEnd = zipHeaderBytes + zip.readUInt16LE(26);
  if (zip.toString("latin1", zipHeaderBytes, nameEnd) !== "amqp") return undefined;
  return { format: "zip", stream: zip.subarray(nameEnd + zip.readUInt16LE(28)) };
}
