import { Socket } from "node:net";
import { toError } from "../../base/thrown.js";
import { frameEnd } from "./delivery-reader.js";
import { frameTypes, largestFrame } from "./frames.js";

type Rewrite = (frame: Buffer) => Buffer;

export const tuneMethod = 0x000a_001e;

/** A socket of amqplib's, and what the handshake on it has shown. */
export interface Wire {
  readonly socket: Socket;
  /** The frame size that the broker allows, or 0 for any. */
  readonly frameMax: number;
}

/**
 * Replaces each content header that comes in on the socket that `dial` connects before it returns. This relies on
 * Node.js and on AMQP's framing, and on nothing inside amqplib.
 */
export function tapIncoming<T>(dial: () => T, rewrite: Rewrite): [T, Wire | undefined] {
  return withSocketOf(dial, (socket) => rewriteIncoming(socket, rewrite));
}

/**
 * Hands over the socket that `dial` connects before it returns, ahead of its first byte.
 *
 * No other code runs meanwhile, so none meets the changed method. The diagnostics channel `net.client.socket` would do,
 * but Node.js 20 announces no TLS socket there.
 */
export function withSocketOf<T, Tap>(dial: () => T, tapInto: (socket: Socket) => Tap): [T, Tap | undefined] {
  const { connect } = Socket.prototype;
  let tap: Tap | undefined;
  Socket.prototype.connect = function (this: Socket, ...options: unknown[]): Socket {
    tap ??= tapInto(this);
    return Reflect.apply(connect, this, options);
  };
  try {
    return [dial(), tap];
  } finally {
    Socket.prototype.connect = connect;
  }
}

/** Replaces each content header that amqplib writes from now on. */
export function tapOutgoing(socket: Socket, rewrite: Rewrite): void {
  const pass = passing(socket, (frame) => (frame[0] === frameTypes.header ? rewrite(frame) : frame));
  const write = socket.write.bind(socket);
  socket.write = (chunk: Buffer, ...rest: never[]): boolean => write(pass(chunk), ...rest);
}

function rewriteIncoming(socket: Socket, rewrite: Rewrite): Wire {
  const wire = { socket, frameMax: 0 };
  const pass = passing(socket, (frame) => {
    if (frame[0] === frameTypes.header) return rewrite(frame);
    if (frame.readUInt32BE(7) === tuneMethod) wire.frameMax = frame.readUInt32BE(13);
    return frame;
  });
  const push = socket.push.bind(socket);
  socket.push = (chunk: Buffer | null): boolean => push(chunk && pass(chunk));
  return wire;
}

/** A frame that makes no sense costs the connection. Thrown from inside the socket, the error would end the process. */
function passing(socket: Socket, rewrite: Rewrite): (chunk: Buffer) => Buffer {
  const rewriter = new FrameRewriter(rewrite);
  return (chunk) => {
    try {
      return rewriter.pass(chunk);
    } catch (error) {
      socket.destroy(toError(error));
      return Buffer.alloc(0);
    }
  };
}

/** Holds back each method and content header until it is whole. All else passes as it comes, for amqplib to judge. */
export class FrameRewriter {
  readonly #rewrite: Rewrite;
  #held: Buffer[] = [];
  /** How many bytes the held frame lacks, or else how many of a passing frame are still to come. */
  #missing = 0;

  constructor(rewrite: Rewrite) {
    this.#rewrite = rewrite;
  }

  /** Takes the stream's next bytes, and returns those that can go on. */
  pass(chunk: Buffer): Buffer {
    let at = this.#held.length > 0 ? 0 : this.#missing;
    this.#held.push(chunk);
    if (at === 0 && chunk.length < this.#missing) {
      this.#missing -= chunk.length;
      return Buffer.alloc(0);
    }
    const bytes = Buffer.concat(this.#held);
    const parts: Buffer[] = [bytes.subarray(0, at)];
    for (let end = frameEnd(bytes, at); at + 7 <= bytes.length; at = end, end = frameEnd(bytes, at)) {
      const isWanted = bytes[at] === frameTypes.method || bytes[at] === frameTypes.header;
      if (!isWanted || bytes.readUInt32BE(at + 3) > largestFrame) parts.push(bytes.subarray(at, end));
      else if (end <= bytes.length) parts.push(this.#rewrite(bytes.subarray(at, end)));
      else break;
    }
    this.#held = at < bytes.length ? [bytes.subarray(at)] : [];
    this.#missing = (at < bytes.length ? frameEnd(bytes, at) : at) - bytes.length;
    return Buffer.concat(parts);
  }
}
