import type { Headers } from "../../../spec/index.js";
import type { Delivery } from "../driver.js";
import { basicClass, endOctet, frameOverhead, frameTypes, headersFlag } from "./frames.js";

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
const tags = { text: "S".charCodeAt(0), integer: "l".charCodeAt(0) };
const rememberedTexts = 64;

/** The channel of the `basic.deliver` that begins at this offset, if one does. */
export function deliveryChannelAt(bytes: Buffer, at: number): number | undefined {
  const isDelivery =
    at + 11 <= bytes.length && bytes[at] === frameTypes.method && bytes.readUInt32BE(at + 7) === deliverMethod;
  return isDelivery ? bytes.readUInt16BE(at + 1) : undefined;
}

/**
 * Decodes one channel's usual deliveries: whole, in one body frame, with ASCII text and integers as headers. It leaves
 * any other to amqplib, and so all that is malformed. It is faster because a message repeats most texts of the one
 * before, and those are reused.
 */
export class DeliveryReader {
  /** Where the latest delivery's frames end. */
  end = 0;
  readonly #texts: string[] = new Array(rememberedTexts).fill("");
  #slot = 0;
  #at = 0;
  #isAscii = true;

  read(bytes: Buffer, method: number): Delivery | undefined {
    const header = frameEnd(bytes, method);
    const body = frameEnd(bytes, header);
    const end = frameEnd(bytes, body);
    if (end > bytes.length || bytes[header] !== frameTypes.header || bytes[body] !== frameTypes.body) return undefined;
    const channel = bytes.readUInt16BE(method + 1);
    if (bytes.readUInt16BE(header + 1) !== channel || bytes.readUInt16BE(body + 1) !== channel) return undefined;
    if (bytes[header - 1] !== endOctet || bytes[body - 1] !== endOctet || bytes[end - 1] !== endOctet) return undefined;
    if (body <= header + 21 || bytes.readUInt16BE(header + 7) !== basicClass) return undefined;
    const size = end - body - frameOverhead;
    const present = bytes.readUInt16BE(header + 19);
    if (size === 0 || readInteger(bytes, header + 11) !== size || present & otherFlags) return undefined;

    const afterConsumerTag = method + 12 + (bytes[method + 11] as number);
    this.#at = afterConsumerTag + 9;
    this.#slot = 0;
    this.#isAscii = true;
    const exchange = this.#shortText(bytes);
    const routingKey = this.#shortText(bytes);
    if (this.#at !== header - 1) return undefined;

    this.#at = header + 21;
    const contentType = present & flags.contentType ? this.#shortText(bytes) : undefined;
    const headers = present & flags.headers ? this.#headers(bytes, body - 1) : {};
    if (!headers) return undefined;
    const deliveryMode = present & flags.deliveryMode ? bytes[this.#at++] : undefined;
    const correlationId = present & flags.correlationId ? this.#shortText(bytes) : undefined;
    const replyTo = present & flags.replyTo ? this.#shortText(bytes) : undefined;
    const expiration = present & flags.expiration ? this.#shortText(bytes) : undefined;
    if (!this.#isAscii || this.#at !== body - 1) return undefined;

    this.end = end;
    return {
      tag: readInteger(bytes, afterConsumerTag),
      exchange,
      routingKey,
      redelivered: ((bytes[afterConsumerTag + 8] as number) & 1) === 1,
      properties: { contentType, headers, deliveryMode, correlationId, replyTo, expiration },
      body: bytes.subarray(body + 7, end - 1),
      rawProperties: bytes.subarray(header + 19, body - 1),
    };
  }

  #headers(bytes: Buffer, limit: number): Headers | undefined {
    const headers: Headers = {};
    const end = this.#at + 4 <= limit ? this.#at + 4 + bytes.readUInt32BE(this.#at) : Number.POSITIVE_INFINITY;
    if (end > limit) return undefined;
    for (this.#at += 4; this.#at < end; ) {
      const name = this.#shortText(bytes);
      const tag = bytes[this.#at];
      if (name === "__proto__") return undefined;
      if (tag === tags.text && this.#at + 5 <= end) {
        const length = bytes.readUInt32BE(this.#at + 1);
        this.#at += 5;
        if (this.#at + length > end) return undefined;
        headers[name] = this.#text(bytes, length);
      } else if (tag === tags.integer && this.#at + 9 <= end) {
        this.#at += 9;
        headers[name] = readInteger(bytes, this.#at - 8);
      } else return undefined;
    }
    return headers;
  }

  #shortText(bytes: Buffer): string {
    return this.#text(bytes, bytes[this.#at++] as number);
  }

  #text(bytes: Buffer, length: number): string {
    const start = this.#at;
    const slot = this.#slot++ % rememberedTexts;
    const before = this.#texts[slot] as string;
    this.#at += length;
    let same = 0;
    if (before.length === length) while (same < length && before.charCodeAt(same) === bytes[start + same]) same++;
    if (same === length && before.length === length) return before;

    let highBits = 0;
    for (let at = start + same; at < start + length; at++) highBits |= bytes[at] as number;
    if (highBits > 0x7f) {
      this.#isAscii = false;
      return "";
    }
    this.#texts[slot] = bytes.toString("latin1", start, start + length);
    return this.#texts[slot];
  }
}

/** Past the end of the bytes if the frame has not wholly arrived. */
export function frameEnd(bytes: Buffer, start: number): number {
  return start + 7 <= bytes.length ? start + frameOverhead + bytes.readUInt32BE(start + 3) : bytes.length + 1;
}

function readInteger(bytes: Buffer, at: number): number {
  return bytes.readInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);
}
