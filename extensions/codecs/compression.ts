import { constants as limits } from "node:buffer";
import { promisify } from "node:util";
import * as zlib from "node:zlib";
import { type EncodedMessage, type Middleware, PermanentError, type StageContext } from "hopline";
import { check, codeOf, isPlainEncoding, mustBeCalled, toError, undecodable } from "hopline/extension";
import { compressedIn, type Format } from "./compressed-body.js";
import { wrapped } from "./content-encoding.js";

/** What {@link gzip} and {@link brotli} share. */
export interface CompressionOptions {
  /**
   * A smaller body is sent as it is, and so is one that does not shrink. With `Infinity`, the stage only reads.
   * Default: 1,024.
   */
  thresholdBytes?: number;
}

/** The options of {@link gzip}. */
export interface GzipOptions extends CompressionOptions {
  /** From 1, the fastest, to 9, the smallest. Default: 6. */
  level?: number;
}

/** The options of {@link brotli}. */
export interface BrotliOptions extends CompressionOptions {
  /** From 0, the fastest, to 11, the smallest. Default: 4. */
  quality?: number;
}

/** Work on a small body is done at once, and then costs no promise. */
type Eventually<T> = T | Promise<T>;

type Settings = zlib.ZlibOptions & zlib.BrotliOptions;

/** One of zlib's jobs, on this thread or on the pool. */
interface Work {
  now(body: Uint8Array, settings: Settings): Uint8Array;
  later(body: Uint8Array, settings: Settings, done: zlib.CompressCallback): void;
}

/** Up to here, the work is done on the event loop: a trip to the thread pool would cost more than it saves. */
const smallBytes = 16 * 1024;
/** Above this, Brotli is slow even on a small body. */
const quickQuality = 9;

const inflaters: Record<Format, Work> = {
  gzip: { now: zlib.gunzipSync, later: zlib.gunzip },
  br: { now: zlib.brotliDecompressSync, later: zlib.brotliDecompress },
  deflate: { now: zlib.inflateSync, later: zlib.inflate },
  zip: { now: zlib.inflateRawSync, later: zlib.inflateRaw },
};

/**
 * Compresses large bodies with gzip. It also reads Brotli, `deflate`, and what Spring AMQP and kombu compress with
 * those or with `zip`.
 *
 * A receiver without a compression stage parks the message as `unknown-encoding`, so deploy receivers first.
 * `maxMessageBytes` limits the uncompressed size at both ends: what inflates past it is parked as `too-large`.
 */
export function gzip(options: GzipOptions = {}): Middleware {
  check.options("gzip's options", options, ["thresholdBytes", "level"]);
  const level = check.integer("level", options.level ?? 6, 1, 9);
  return compression("gzip", options, (body) =>
    body.length <= smallBytes ? zlib.gzipSync(body, { level }) : promisify(zlib.gzip)(body, { level }),
  );
}
mustBeCalled(gzip);

/** Compresses large bodies with Brotli. It reads all that {@link gzip} does, and has the same limits. */
export function brotli(options: BrotliOptions = {}): Middleware {
  check.options("brotli's options", options, ["thresholdBytes", "quality"]);
  const quality = check.integer("quality", options.quality ?? 4, 0, 11);
  const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_SIZE_HINT } = zlib.constants;
  return compression("br", options, (body) => {
    const settings = { params: { [BROTLI_PARAM_QUALITY]: quality, [BROTLI_PARAM_SIZE_HINT]: body.length } };
    const isQuick = body.length <= smallBytes && quality <= quickQuality;
    return isQuick ? zlib.brotliCompressSync(body, settings) : promisify(zlib.brotliCompress)(body, settings);
  });
}
mustBeCalled(brotli);

function compression(
  encoding: string,
  { thresholdBytes = 1024 }: CompressionOptions,
  compress: (body: Uint8Array) => Eventually<Uint8Array>,
): Middleware {
  if (thresholdBytes !== Number.POSITIVE_INFINITY) check.integer("thresholdBytes", thresholdBytes, 0);
  const pack = (message: EncodedMessage): Eventually<EncodedMessage> => {
    const { body, contentEncoding } = message;
    if (body.length < thresholdBytes || !isPlainEncoding(contentEncoding)) return message;
    const smaller = (less: Uint8Array): EncodedMessage =>
      less.length < body.length ? wrapped(message, encoding, less) : message;
    const compressed = compress(body);
    return "then" in compressed ? compressed.then(smaller) : smaller(compressed);
  };
  return { stage: { phase: "compress", pack, unpack } };
}

/** Undoes one layer only, so nesting multiplies nothing. */
function unpack(message: EncodedMessage, { maxMessageBytes }: StageContext): Eventually<EncodedMessage> {
  const compressed = compressedIn(message);
  if (!compressed) return message;
  const { format, stream, inflatedTo } = compressed;
  const refuse = (cause: unknown): never => {
    if (!isOverLimit(cause)) throw undecodable(`the body as ${format}`, cause);
    const why = `The body inflates past maxMessageBytes (${maxMessageBytes}). Send less, or raise that.`;
    throw new PermanentError(why, { code: "TOO_LARGE", reason: "too-large", cause });
  };
  try {
    const inflated = inflate(inflaters[format], stream, maxMessageBytes);
    return "then" in inflated ? inflated.then(inflatedTo, refuse) : inflatedTo(inflated);
  } catch (cause) {
    return refuse(cause);
  }
}

/** A small body may hold a large one, so it is the output that decides where the work is done. */
function inflate(work: Work, body: Uint8Array, maxBytes: number): Eventually<Uint8Array> {
  try {
    if (body.length <= smallBytes) return work.now(body, { maxOutputLength: Math.min(maxBytes, 4 * smallBytes) });
  } catch (thrown) {
    if (!isOverLimit(thrown)) throw thrown;
  }
  return promisify(work.later)(body, { maxOutputLength: Math.min(maxBytes, limits.MAX_LENGTH), chunkSize: 256 * 1024 });
}

function isOverLimit(thrown: unknown): boolean {
  return codeOf(toError(thrown)) === "ERR_BUFFER_TOO_LARGE";
}
