import type { Socket } from "node:net";
import { frameTypes } from "./frames.js";
import { FrameRewriter, tuneMethod } from "./socket-tap.js";

const openOkMethod = 0x000a_0029;
const closeMethod = 0x000a_0032;

/** What the broker has said in a handshake, and amqplib does not pass on. */
export interface Handshake {
  /** The most that the broker allows of each, or 0 for any. */
  offer?: { readonly channelMax: number; readonly heartbeatSeconds: number };
  refusal?: { readonly replyCode: number; readonly text: string };
}

/** Reads along until the handshake is over, and changes nothing. */
export function watchHandshake(socket: Socket): Handshake {
  const handshake: Handshake = {};
  const { push } = socket;
  let isOver = false;
  const frames = new FrameRewriter((frame) => {
    const method = frame[0] === frameTypes.method && frame.readUInt32BE(7);
    if (method === tuneMethod) {
      handshake.offer = { channelMax: frame.readUInt16BE(11), heartbeatSeconds: frame.readUInt16BE(17) };
    } else if (method === closeMethod) {
      const text = frame.toString("utf8", 14, 14 + frame.readUInt8(13));
      handshake.refusal = { replyCode: frame.readUInt16BE(11), text };
    } else if (method === openOkMethod) isOver = true;
    return frame;
  });
  const readAlong = (chunk: Buffer | null): boolean => {
    try {
      if (chunk && !isOver) frames.pass(chunk);
    } catch {
      // What is not AMQP is for amqplib to judge.
      isOver = true;
    }
    // Not deleted, which would slow down every access to the socket.
    if (isOver && socket.push === readAlong) socket.push = push;
    return push.call(socket, chunk);
  };
  socket.push = readAlong;
  return handshake;
}

/** The lower of two limits, where 0 is none. */
export function agreed(ours: number, theirs = 0): number {
  return Math.min(ours, theirs) || Math.max(ours, theirs);
}
