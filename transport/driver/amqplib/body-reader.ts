import type { Delivery } from "../driver.js";
import { endOctet, frameOverhead, frameTypes } from "./frames.js";

const frameHead = frameOverhead - 1;

/** Fills the body of one delivery from its frames, as they come. So each byte is copied once, however large the body. */
export class BodyReader {
  readonly delivery: Delivery;
  readonly channel: number;
  readonly #largestFrame: number;
  #filled = 0;
  /** How much of the present frame is still to come, with its end octet. */
  #leftOfFrame = 0;

  /** @param delivery Its body has the whole size, and no content yet. */
  constructor(delivery: Delivery, channel: number, largestFrame: number) {
    this.delivery = delivery;
    this.channel = channel;
    this.#largestFrame = largestFrame;
  }

  get isDone(): boolean {
    return this.#filled === this.delivery.body.length && this.#leftOfFrame === 0;
  }

  /**
   * Takes what is its own, and returns where that ends: with the body, with the bytes, or at a frame that is another
   * channel's or whose head is cut short. Throws if the frames are malformed.
   */
  read(bytes: Buffer, from: number): number {
    let at = from;
    while (at < bytes.length && !this.isDone) {
      if (this.#leftOfFrame > 1) {
        const part = bytes.subarray(at, at + this.#leftOfFrame - 1);
        this.delivery.body.set(part, this.#filled);
        this.#filled += part.length;
        this.#leftOfFrame -= part.length;
        at += part.length;
      } else if (this.#leftOfFrame === 1) {
        if (bytes[at++] !== endOctet) throw new Error("Invalid frame: a body does not end where it says");
        this.#leftOfFrame = 0;
      } else if (at + frameHead <= bytes.length && bytes.readUInt16BE(at + 1) === this.channel) {
        this.#beginFrame(bytes[at], bytes.readUInt32BE(at + 3));
        at += frameHead;
      } else break;
    }
    return at;
  }

  #beginFrame(type: number | undefined, size: number): void {
    const missing = this.delivery.body.length - this.#filled;
    if (type !== frameTypes.body) throw new Error("Expected content frame after headers");
    if (size > Math.min(missing, this.#largestFrame - frameOverhead)) {
      throw new Error(`Invalid frame: ${size} bytes are more than the body lacks, or than a frame may hold`);
    }
    this.#leftOfFrame = size + 1;
  }
}
