import type { Duplex } from "node:stream";
import type { FrameSpace } from "./frames.js";

/** A long burst goes out in parts, so that the broker works on one while the next is being made. */
const partBytes = 16 * 1024;

/** Writes the frames of a turn of the event loop together. A write costs more than all else that a message does. */
export class WriteBatcher implements FrameSpace {
  bytes = Buffer.allocUnsafeSlow(2 * partBytes);
  readonly #socket: Duplex;
  readonly #write: (bytes: Uint8Array) => boolean;
  readonly #endTurn = (): void => {
    this.#cameAlone = this.#addedThisTurn === 1;
    this.#addedThisTurn = 0;
    this.#flush();
  };
  /** What lies before `#start` belongs to the socket, and what lies from there to `#end` is still to be written. */
  #start = 0;
  #end = 0;
  #addedThisTurn = 0;
  #cameAlone = true;

  constructor(socket: Duplex) {
    this.#socket = socket;
    this.#write = socket.write.bind(socket);
    // What amqplib writes, such as the close of a channel, must not overtake what was sent before it.
    socket.write = (bytes: Uint8Array): boolean => {
      this.#flush();
      return this.#write(bytes);
    };
  }

  /** It takes any amount: publish channels bound what is unconfirmed, and the prefetch bounds acknowledgements. */
  reserve(size: number): number {
    if (this.#end + size > this.bytes.length) this.#flush();
    if (this.#end + size > this.bytes.length) this.#renew(size);
    this.#end += size;
    return this.#end - size;
  }

  /** Call it once what was reserved has been filled. */
  send(): void {
    const isFirst = this.#addedThisTurn++ === 0;
    // While messages come one at a time, each is awaited, and has no company to wait for.
    if ((isFirst && this.#cameAlone) || this.#end - this.#start >= partBytes) this.#flush();
    if (isFirst) setImmediate(this.#endTurn);
  }

  #flush(): void {
    const [start, end] = [this.#start, this.#end];
    if (start === end) return;
    this.#start = end;
    if (this.#socket.writable) this.#write(this.bytes.subarray(start, end));
    if (this.bytes.length > 2 * partBytes) this.#renew(0);
    // The kernel has taken it all, as it mostly does at once, so the same bytes can serve again.
    else if (this.#socket.writableLength === 0) this.#start = this.#end = 0;
  }

  #renew(size: number): void {
    this.bytes = Buffer.allocUnsafeSlow(Math.max(size, 2 * partBytes));
    this.#start = this.#end = 0;
  }
}
