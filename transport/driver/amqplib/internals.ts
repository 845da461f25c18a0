import type { Socket } from "node:net";
import type { Channel, ChannelModel, ConfirmChannel, Message } from "amqplib";
import type { Delivery, Publication } from "../driver.js";
import type { Path } from "./channel.js";
import { frameEnd } from "./delivery-reader.js";
import { frameOverhead, rawPropertiesIn, writeAck, writePublish } from "./frames.js";
import type { SocketReader } from "./socket-reader.js";
import type { Wire } from "./socket-tap.js";
import { UsualDeliveries } from "./usual-deliveries.js";
import { WriteBatcher } from "./write-batcher.js";

/**
 * The fast path, and the only place that touches amqplib's private fields. It buys three things:
 *
 * - One socket write for all the frames of a turn of the event loop, where amqplib makes one for each.
 * - Usual deliveries decoded at a fraction of the cost.
 * - No second set of spans when amqplib is instrumented, since the methods that get patched are not used.
 *
 * If an amqplib looks different, `reachInto` returns nothing and the driver takes the fallback.
 */
export interface Internals extends Required<Path>, Wire {
  /** Whether a new channel looks as expected too. Only `rawPropertiesOf` serves those that do not. */
  knows(channel: Channel): boolean;
}

interface Frame {
  readonly size?: number;
  readonly fields?: { [rawProperties]?: Uint8Array };
}

interface InnerConnection {
  readonly stream: Socket;
  readonly frameMax: number;
  /** The largest payload that it takes in a frame, or 0 for any. */
  readonly maxFrameSize: number;
  readonly unparsed: { readonly bytes: Buffer; keepOnly(rest: Buffer): void; append(more: Buffer): void };
  sentSinceLastCheck: boolean;
  recvSinceLastCheck: boolean;
  recvFrame(): Frame | false;
}

interface InnerChannel {
  readonly ch: number;
  /** Shadowed on the channel itself once that is closing. */
  readonly accept: unknown;
  /** The same function whenever no message is partly read. */
  readonly handleMessage: unknown;
  pushConfirmCallback(confirmed: (refusal: unknown) => void): void;
}

const rawProperties = Symbol("raw properties");

/** @param reader What reads its socket, if that is not left to the stream. */
export function reachInto(model: ChannelModel, reader?: SocketReader): Internals | undefined {
  const connection: unknown = model.connection;
  if (!isAsExpected(connection)) return undefined;
  const batcher = new WriteBatcher(connection.stream);
  const limit = (connection.maxFrameSize || Number.POSITIVE_INFINITY) + frameOverhead;
  const deliveries = new UsualDeliveries(limit);
  const send = (): void => {
    batcher.send();
    connection.sentSinceLastCheck = true;
  };
  readAtOnce(connection, deliveries, limit, reader);
  return {
    socket: connection.stream,
    frameMax: connection.frameMax,
    knows(channel: Channel): boolean {
      const { ch, pushConfirmCallback, accept, handleMessage } = channel as Partial<InnerChannel>;
      return (
        [pushConfirmCallback, accept, handleMessage].every((part) => typeof part === "function") &&
        !isClosing(channel) &&
        typeof ch === "number" &&
        channel.listenerCount("delivery") === 1 &&
        channel.listenerCount("cancel") === 1
      );
    },
    publish(channel: ConfirmChannel, publication: Publication, confirmed?: (refusal: unknown) => void): void {
      const inner = channel as unknown as InnerChannel;
      if (isClosing(channel)) return;
      writePublish(batcher, inner.ch, publication, connection.frameMax);
      send();
      if (confirmed) inner.pushConfirmCallback(confirmed);
    },
    ack(channel: Channel, tag: number, multiple: boolean): void {
      if (isClosing(channel)) return;
      writeAck(batcher, (channel as unknown as InnerChannel).ch, tag, multiple);
      send();
    },
    takeDeliveries(
      channel: Channel,
      deliver: (message: Message | null) => void,
      receive: (delivery: Delivery) => void,
    ): void {
      const inner = channel as unknown as InnerChannel;
      const { ch, handleMessage } = inner;
      const isReady = (): boolean => inner.handleMessage === handleMessage && !isClosing(channel);
      if (!deliveries.has(ch)) channel.once("close", () => deliveries.delete(ch));
      deliveries.add(ch, { isReady, receive });
      channel.removeAllListeners("delivery").on("delivery", deliver);
      channel.removeAllListeners("cancel").on("cancel", () => deliver(null));
    },
    rawPropertiesOf: (properties: object) => (properties as NonNullable<Frame["fields"]>)[rawProperties],
  };
}

/** amqplib closes a channel over a fault, and says so only once the broker has answered. No frame may follow the close. */
function isClosing(channel: Channel): boolean {
  return Object.hasOwn(channel, "accept");
}

function isAsExpected(connection: unknown): connection is InnerConnection {
  const { stream, frameMax, maxFrameSize, unparsed, recvFrame, sentSinceLastCheck, recvSinceLastCheck } = Object(
    connection,
  ) as Partial<InnerConnection>;
  return (
    typeof stream?.cork === "function" &&
    typeof frameMax === "number" &&
    typeof maxFrameSize === "number" &&
    Buffer.isBuffer(unparsed?.bytes) &&
    typeof unparsed.keepOnly === "function" &&
    typeof unparsed.append === "function" &&
    stream.listenerCount("readable") === 1 &&
    typeof recvSinceLastCheck === "boolean" &&
    typeof recvFrame === "function" &&
    typeof sentSinceLastCheck === "boolean"
  );
}

/** Hands amqplib each chunk as it comes, and gets between it and its next frame. */
function readAtOnce(
  connection: InnerConnection,
  deliveries: UsualDeliveries,
  limit: number,
  reader: SocketReader | undefined,
): void {
  const { stream, unparsed } = connection;
  const acceptFrames = stream.listeners("readable")[0] as () => void;
  const recvFrame = connection.recvFrame.bind(connection);
  /** What was just read, in bytes that the next read spoils. */
  let chunk: Buffer | undefined;

  const takeChunk = (read: Buffer): void => {
    chunk = undefined;
    const from = unparsed.bytes.length === 0 ? deliveries.takeRestOfBody(read, 0) : 0;
    if (unparsed.bytes.length > 0) unparsed.append(read);
    else if (from < read.length) unparsed.keepOnly(Buffer.from(from === 0 ? read : read.subarray(from)));
  };
  const nextFrame = (): Frame | false => {
    if (chunk) takeChunk(chunk);
    const taken = deliveries.take(unparsed.bytes);
    if (taken > 0) unparsed.keepOnly(unparsed.bytes.subarray(taken));
    const { bytes } = unparsed;
    const end = frameEnd(bytes, 0);
    // amqplib would pull from the socket for the rest, and so get a chunk twice. It refuses too large a frame first.
    if ((end > bytes.length && end <= limit) || deliveries.awaitsHeader(bytes)) return false;
    const frame = recvFrame();
    if (frame && frame.size !== undefined && frame.fields) frame.fields[rawProperties] = rawPropertiesIn(bytes);
    return frame;
  };
  connection.recvFrame = (): Frame | false => {
    try {
      return nextFrame();
    } catch (error) {
      // amqplib gives the connection up and stops pulling, but a flowing socket would pile up whatever still comes.
      stream.destroy();
      throw error;
    }
  };

  const receive = (read: Buffer): void => {
    connection.recvSinceLastCheck = true;
    chunk = read;
    acceptFrames();
  };
  // What the stream holds already comes first.
  const held: Buffer | null = stream.read();
  if (held) unparsed.append(held);
  // The listener serves a socket that has not taken the `onread` option, which would otherwise be deaf from here on.
  stream.off("readable", acceptFrames).on("data", receive);
  reader?.takeOver(receive);
  if (held) acceptFrames();
}
