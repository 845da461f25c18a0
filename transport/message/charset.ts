import { Buffer, isAscii } from "node:buffer";

const utf8 = new TextDecoder("utf-8", { fatal: true });
/** Node.js keeps a longer Latin-1 text outside the heap, where it is collected so late that peak memory nearly doubles. */
const longestLatin1 = 1_000_000;

export function isUtf8(charset: string): boolean {
  return /^utf-?8$/i.test(charset);
}

/** Whether a content encoding is one of the words for none. */
export function saysNoEncoding(contentEncoding: string): boolean {
  return /^(?:identity|binary|ascii-8bit|7bit|8bit)$/i.test(contentEncoding);
}

/** The character set that a content encoding names, if it does, under a name that `TextDecoder` knows. */
export function charsetNamed(contentEncoding: string): string | undefined {
  // These are common, and a name that `TextDecoder` refuses costs an exception.
  if (saysNoEncoding(contentEncoding)) return undefined;
  // Clients say ASCII of text that is not, and UTF-8 reads both.
  if (/^(?:utf[-_]?8(?:[-_]sig)?|(?:us-)?ascii)$/i.test(contentEncoding)) return "utf-8";
  // Python and Java have spellings of their own, such as latin-1, utf_16_be and ISO8859_15.
  const hyphenated = contentEncoding.replaceAll("_", "-").replace(/^utf16/i, "utf-16");
  return [contentEncoding, hyphenated, hyphenated.replace(/-(?=[^-]*$)/, "")].find(isKnown);
}

/** Throws if the body is not text in that character set, which by default is UTF-8. */
export function decodeText(body: Uint8Array, named: string | undefined): string {
  const charset = byByteOrderMark(body, named);
  if (charset === undefined || isUtf8(charset)) {
    // ASCII needs only copying, which for a large body is several times as fast as decoding.
    if (!Buffer.isBuffer(body) || !isAscii(body)) return utf8.decode(body);
    return body.toString(body.length <= longestLatin1 ? "latin1" : "utf8");
  }
  // Node.js 20.20 takes windows-1252 for Latin-1, and so loses the euro sign, except in a stream.
  return new TextDecoder(charset, { fatal: true }).decode(body, { stream: charset.endsWith("1252") });
}

/** Java's UTF-16 is big-endian, and that of Python and .NET little-endian. Only the mark tells, and it is never UTF-8. */
function byByteOrderMark({ 0: first, 1: second }: Uint8Array, charset: string | undefined): string | undefined {
  const marked = first === 0xfe && second === 0xff ? "utf-16be" : first === 0xff && second === 0xfe ? "utf-16le" : "";
  return marked && (charset === undefined || /^utf-?(?:8|16)$/i.test(charset)) ? marked : charset;
}

function isKnown(charset: string): boolean {
  try {
    new TextDecoder(charset);
    return true;
  } catch {
    return false;
  }
}
