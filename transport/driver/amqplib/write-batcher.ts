import type { Duplex } from "node:stream";

/** A long burst goes out in parts, so that the broker works on one while the next is being made. */
const partBytes = 16 * 1024;

/** Writes the frames of a turn of the event loop together. A write costs more than all else that a message does. */
export class WriteBatcher {
  readonly #socket: Duplex;
  readonly #write: (bytes: Uint8Array) => boolean;
  readonly #endTurn = (): void => {
    this.#cameAlone = this.#addedThisTurn === 1;
    this.#addedThisTurn = 0;
    this.#flush();
  };
  #frames: Buffer[] = [];
  #bytes = 0;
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
  add(frames: Buffer): void {
    this.#bytes += frames.length;
    this.#frames.push(frames);
    const isFirst = this.#addedThisTurn++ === 0;
    // While messages come one at a time, each is awaited, and has no company to wait for.
    if ((isFirst && this.#cameAlone) || this.#bytes >= partBytes) this.#flush();
    if (isFirst) setImmediate(this.#endTurn);
  }

  #flush(): void {
    const frames = this.#frames;
    const bytes = this.#bytes;
    if (bytes === 0) return;
    this.#frames = [];
    this.#bytes = 0;
    if (this.#socket.writable) this.#write(frames.length === 1 ? (frames[0] as Buffer) : Buffer.concat(frames, bytes));
  }
}
