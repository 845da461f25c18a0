import { brotliDecompressSync, gunzipSync, inflateSync } from "node:zlib";
import type { ByteStage, EncodedMessage } from "hopline";
import { reasonOf } from "../errors.js";
import { layOutJson, problemWithJson } from "./json-pieces.js";

/** A body, read as far as it can be. `problem` says why it is not what its labels promise. */
export type Content =
  | JsonContent
  | { readonly kind: "text"; readonly text: string; readonly problem?: string }
  | { readonly kind: "bytes"; readonly bytes: Uint8Array; readonly problem?: string };

/** `text`, which is on one line, and `value` are made each time that they are read. */
interface JsonContent {
  readonly kind: "json";
  readonly source: string;
  readonly text: string;
  readonly value: unknown;
  readonly problem?: undefined;
}

const inflaters = new Map([
  ["gzip", gunzipSync],
  ["x-gzip", gunzipSync],
  ["deflate", inflateSync],
  ["br", brotliDecompressSync],
]);
const kombuNames = new Map([
  ["application/x-gzip", "deflate"],
  ["application/x-brotli", "br"],
]);
/** Many clients put a character set, or the word for none, where the compression belongs. */
const plainEncoding = /^(?:utf-?8|(?:us-)?ascii|identity|binary|[78]bit|)$/i;
const maxOutputLength = 16 * 2 ** 20;

/** Without a content type a body is JSON, as gomessaging assumes. */
export function isJsonType(contentType: string | undefined): boolean {
  return !contentType || /^[^;]*[/+]json\s*(;|$)/i.test(contentType);
}

/** Never throws: the messages that an operator most needs to see are those that no handler could read. */
export function contentOf(message: EncodedMessage & { readonly malformed?: Error }): Content {
  const { body, contentType, contentEncoding = "", malformed } = message;
  // The transport sets this on a body that it could not take out of AMQP 1.0's encoding.
  if (malformed) return { kind: "bytes", bytes: body, problem: malformed.message };
  const [compression, rest] = compressionOf(message);
  const inflate = inflaters.get(compression);
  const named = plainEncoding.test(rest) ? "utf-8" : charsetNamed(rest);
  if (!named || (compression && !inflate))
    return { kind: "bytes", bytes: body, problem: `encoded as ${named ? compression : contentEncoding}` };
  let bytes = body;
  try {
    bytes = inflate?.(body, { maxOutputLength }) ?? body;
  } catch (error) {
    return { kind: "bytes", bytes, problem: `cannot undo ${compression}: ${reasonOf(error)}` };
  }
  const claimsJson = isJsonType(contentType) && (bytes.length > 0 || !!contentType);
  const charset = /;\s*charset\s*=\s*"?([^\s";]+)/i.exec(contentType ?? "")?.[1] ?? named;
  const isBigEndian = /^utf-16$/i.test(charset) && bytes[0] === 0xfe && bytes[1] === 0xff;
  let text: string;
  try {
    text = new TextDecoder(isBigEndian ? "utf-16be" : charset, { fatal: true }).decode(bytes);
  } catch {
    return { kind: "bytes", bytes, ...(claimsJson && { problem: `not valid ${charset}` }) };
  }
  if (!claimsJson) return text.includes("\0") ? { kind: "bytes", bytes } : { kind: "text", text };
  const problem = problemWithJson(text);
  if (problem) return { kind: "text", text, problem };
  return {
    kind: "json",
    source: text,
    get text(): string {
      return [...layOutJson(text)].join("");
    },
    get value(): unknown {
      return JSON.parse(text);
    },
  };
}

/** Spring AMQP puts the compression ahead of the character set, and kombu names it in a header. */
function compressionOf({ contentEncoding = "", headers }: EncodedMessage): [compression: string, rest: string] {
  const [, first = "", rest = ""] = /^([\w-]+)(?:[:,]\s*(.+))?$/.exec(contentEncoding) ?? [];
  if (inflaters.has(first.toLowerCase())) return [first.toLowerCase(), rest];
  const named = contentEncoding && String(headers?.compression);
  return [named.startsWith("application/") ? (kombuNames.get(named) ?? named) : "", contentEncoding];
}

function charsetNamed(name: string): string | undefined {
  const charset = name.replace(/^latin[-_]/i, "latin");
  try {
    new TextDecoder(charset);
    return charset;
  } catch {
    return undefined;
  }
}

/** Takes each arriving message as it is on the wire, and leaves the transport nothing that could fail to decode. */
export function intercept(take: (message: EncodedMessage) => void | Promise<void>): ByteStage {
  const standIn = { body: Buffer.from("null"), contentType: "application/json", contentEncoding: undefined };
  return {
    phase: "sign",
    async unpack(message: EncodedMessage): Promise<EncodedMessage> {
      await take(message);
      // The transport reads the error out of a reply that reports one.
      const failure = message.headers["hopline-failed"] ? contentOf(message) : undefined;
      if (failure?.kind === "json") return { ...message, ...standIn, body: Buffer.from(failure.text) };
      return { ...message, ...standIn };
    },
  };
}
