import { isAscii } from "node:buffer";
import type { Headers } from "../../../spec/index.js";
import type { Delivery } from "../driver.js";
import { textTag } from "./field-table.js";
import { viewOf } from "./frame-writer.js";
import { basicClass, endOctet, frameOverhead, frameTypes, headersFlag, largestFrame } from "./frames.js";

const deliverMethod = 0x003c_003c;
/** The flags of the properties that are read here. */
const flags = {
  contentType: 0x8000,
  headers: headersFlag,
  deliveryMode: 0x1000,
  correlationId: 0x0400,
  replyTo: 0x0200,
  expiration: 0x0100,
} as const;
const otherFlags = ~Object.values(flags).reduce((all, flag) => all | flag, 0);
const integerTag = "l".charCodeAt(0);
const remembered = { texts: 64, words: 32 };
const noBytes = Buffer.alloc(0);

/** The channel of the `basic.deliver` that begins at this offset, if one does. */
export function deliveryChannelAt(bytes: Buffer, at: number): number | undefined {
  const isDelivery =
    at + 11 <= bytes.length && bytes[at] === frameTypes.method && bytes.readUInt32BE(at + 7) === deliverMethod;
  return isDelivery ? bytes.readUInt16BE(at + 1) : undefined;
}

/**
 * Decodes one channel's usual deliveries: those with a body, and with ASCII text and integers as headers. It leaves any
 * other to amqplib, and so all that is malformed. It is faster because a message repeats most texts of the one before,
 * and those are reused.
 */
export class DeliveryReader {
  /** Whether the latest delivery's body came whole, in one frame. If not, it has its size and is still to be filled. */
  hasBody = false;
  /** Where the frames end that were read for the latest delivery. */
  end = 0;
  readonly #texts: string[] = new Array(remembered.texts).fill("");
  /** The bytes of those texts, which are compared four at a time. */
  readonly #words = new Int32Array(remembered.texts * remembered.words);
  #bytes: Buffer = noBytes;
  #view = viewOf(noBytes);
  #slot = 0;
  #at = 0;
  #isAscii = true;

  /** It needs the method frame and the content header whole. */
  read(bytes: Buffer, method: number): Delivery | undefined {
    if (bytes !== this.#bytes) this.#view = viewOf(bytes);
    this.#bytes = bytes;
    const view = this.#view;
    const header = frameEnd(bytes, method);
    const body = frameEnd(bytes, header);
    if (body > bytes.length || body <= header + 21 || bytes[header] !== frameTypes.header) return undefined;
    const channel = view.getUint16(method + 1);
    if (view.getUint16(header + 1) !== channel || view.getUint16(header + 7) !== basicClass) return undefined;
    if (bytes[header - 1] !== endOctet || bytes[body - 1] !== endOctet) return undefined;
    const size = this.#integerAt(header + 11);
    const present = view.getUint16(header + 19);
    if (size <= 0 || size > largestFrame || present & otherFlags) return undefined;

    const afterConsumerTag = method + 12 + (bytes[method + 11] as number);
    this.#at = afterConsumerTag + 9;
    this.#slot = 0;
    this.#isAscii = true;
    const exchange = this.#shortText();
    const routingKey = this.#shortText();
    if (this.#at !== header - 1) return undefined;

    this.#at = header + 21;
    const contentType = present & flags.contentType ? this.#shortText() : undefined;
    const headers = present & flags.headers ? this.#headers(body - 1) : {};
    if (!headers) return undefined;
    const deliveryMode = present & flags.deliveryMode ? bytes[this.#at++] : undefined;
    const correlationId = present & flags.correlationId ? this.#shortText() : undefined;
    const replyTo = present & flags.replyTo ? this.#shortText() : undefined;
    const expiration = present & flags.expiration ? this.#shortText() : undefined;
    if (!this.#isAscii || this.#at !== body - 1) return undefined;

    const end = body + size + frameOverhead;
    this.hasBody =
      frameEnd(bytes, body) === end &&
      bytes[end - 1] === endOctet &&
      bytes[body] === frameTypes.body &&
      view.getUint16(body + 1) === channel;
    this.end = this.hasBody ? end : body;
    return {
      tag: this.#integerAt(afterConsumerTag),
      exchange,
      routingKey,
      redelivered: ((bytes[afterConsumerTag + 8] as number) & 1) === 1,
      properties: { contentType, headers, deliveryMode, correlationId, replyTo, expiration },
      body: this.hasBody ? bytes.subarray(body + 7, end - 1) : Buffer.allocUnsafe(size),
      rawProperties: bytes.subarray(header + 19, body - 1),
    };
  }

  #headers(limit: number): Headers | undefined {
    const headers: Headers = {};
    const view = this.#view;
    const end = this.#at + 4 <= limit ? this.#at + 4 + view.getUint32(this.#at) : Number.POSITIVE_INFINITY;
    if (end > limit) return undefined;
    for (this.#at += 4; this.#at < end; ) {
      const name = this.#shortText();
      const tag = this.#bytes[this.#at];
      if (name.length === 9 && name === "__proto__") return undefined;
      if (tag === textTag && this.#at + 5 <= end) {
        const length = view.getUint32(this.#at + 1);
        this.#at += 5;
        if (this.#at + length > end) return undefined;
        headers[name] = this.#text(length);
      } else if (tag === integerTag && this.#at + 9 <= end) {
        this.#at += 9;
        headers[name] = this.#integerAt(this.#at - 8);
      } else return undefined;
    }
    return headers;
  }

  #integerAt(at: number): number {
    return this.#view.getInt32(at) * 2 ** 32 + this.#view.getUint32(at + 4);
  }

  #shortText(): string {
    return this.#text(this.#bytes[this.#at++] ?? 0);
  }

  /** One that runs past the bytes leaves `#at` there, and so has its delivery refused. */
  #text(length: number): string {
    const start = this.#at;
    const end = start + length;
    const slot = this.#slot++ % remembered.texts;
    this.#at = end;
    if (length === 0 || end > this.#bytes.length) return "";
    if (length > 4 * remembered.words) return this.#decode(start, end, isAscii(this.#bytes.subarray(start, end)));

    const view = this.#view;
    const words = this.#words;
    let index = slot * remembered.words;
    // The last word overlaps the one before, or else what precedes the text.
    let highBits = length < 4 ? view.getInt32(end - 4) & ((1 << (8 * length)) - 1) : view.getInt32(end - 4);
    let changed = highBits ^ (words[index] as number);
    words[index++] = highBits;
    for (let at = start; at + 4 < end; at += 4) {
      const word = view.getInt32(at);
      highBits |= word;
      changed |= word ^ (words[index] as number);
      words[index++] = word;
    }
    const before = this.#texts[slot] as string;
    if (changed === 0 && before.length === length) return before;
    this.#texts[slot] = this.#decode(start, end, (highBits & 0x8080_8080) === 0);
    return this.#texts[slot];
  }

  #decode(start: number, end: number, isAllAscii: boolean): string {
    this.#isAscii &&= isAllAscii;
    return isAllAscii ? this.#bytes.toString("latin1", start, end) : "";
  }
}

/** Past the end of the bytes if the frame has not wholly arrived. */
export function frameEnd(bytes: Buffer, start: number): number {
  return start + 7 <= bytes.length ? start + frameOverhead + bytes.readUInt32BE(start + 3) : bytes.length + 1;
}
