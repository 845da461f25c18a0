import type { OnReadOpts, Socket } from "node:net";

/** Every socket reads into these bytes, and is done with them before the next read. */
const shared = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * Reads a socket without Node.js's streams, which allocate 64 KiB for each read. Until someone takes over, it feeds the
 * stream as usual.
 */
export class SocketReader {
  socket: Socket | undefined;
  /** The socket's option of that name. */
  readonly onread: OnReadOpts = {
    buffer: shared,
    callback: (size) => {
      this.#receive(shared.subarray(0, size));
      return true;
    },
  };
  #receive: (chunk: Buffer) => void = (chunk) => this.socket?.push(Buffer.from(chunk));

  /** @param receive Must copy what it keeps. */
  takeOver(receive: (chunk: Buffer) => void): void {
    this.#receive = receive;
  }
}
