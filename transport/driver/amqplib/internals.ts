import type { Socket } from "node:net";
import type { Channel, ChannelModel, ConfirmChannel, Message } from "amqplib";
import type { Delivery, Publication } from "../driver.js";
import type { Path } from "./channel.js";
import { DeliveryReader, deliveryChannelAt, frameEnd } from "./delivery-reader.js";
import { encodeAck, encodePublish, frameOverhead, rawPropertiesIn } from "./frames.js";
import type { Wire } from "./socket-tap.js";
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

/** Who takes the deliveries of a channel, by its number. */
type Takers = Map<number, { readonly reader: DeliveryReader; isReady(): boolean; receive(delivery: Delivery): void }>;

const rawProperties = Symbol("raw properties");

export function reachInto(model: ChannelModel): Internals | undefined {
  const connection: unknown = model.connection;
  if (!isAsExpected(connection)) return undefined;
  const batcher = new WriteBatcher(connection.stream);
  const takers: Takers = new Map();
  const send = (frames: Buffer): void => {
    batcher.add(frames);
    connection.sentSinceLastCheck = true;
  };
  readAhead(connection, takers);
  readAtOnce(connection);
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
      send(encodePublish(inner.ch, publication, connection.frameMax));
      if (confirmed) inner.pushConfirmCallback(confirmed);
    },
    ack(channel: Channel, tag: number, multiple: boolean): void {
      if (!isClosing(channel)) send(encodeAck((channel as unknown as InnerChannel).ch, tag, multiple));
    },
    takeDeliveries(
      channel: Channel,
      deliver: (message: Message | null) => void,
      receive: (delivery: Delivery) => void,
    ): void {
      const inner = channel as unknown as InnerChannel;
      const { ch, handleMessage } = inner;
      const isReady = (): boolean => inner.handleMessage === handleMessage && !isClosing(channel);
      if (!takers.has(ch)) channel.once("close", () => takers.delete(ch));
      takers.set(ch, { reader: new DeliveryReader(), isReady, receive });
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

/** Hands amqplib each chunk as it comes, where it would wait to be told, pull the chunk and copy it. */
function readAtOnce(connection: InnerConnection): void {
  const { stream, unparsed } = connection;
  const acceptFrames = stream.listeners("readable")[0] as () => void;
  stream.off("readable", acceptFrames).on("data", (chunk: Buffer) => {
    connection.recvSinceLastCheck = true;
    if (unparsed.bytes.length === 0) unparsed.keepOnly(chunk);
    else unparsed.append(chunk);
    acceptFrames();
  });
}

/** Gets between amqplib and its next frame, to take the usual deliveries and to note the raw properties of others. */
function readAhead(connection: InnerConnection, takers: Takers): void {
  const { stream, unparsed } = connection;
  const limit = (connection.maxFrameSize || Number.POSITIVE_INFINITY) + frameOverhead;
  const recvFrame = connection.recvFrame.bind(connection);
  const nextFrame = (): Frame | false => {
    const taken = takeUsualDeliveries(unparsed.bytes, takers, limit);
    if (taken > 0) unparsed.keepOnly(unparsed.bytes.subarray(taken));
    const { bytes } = unparsed;
    const end = frameEnd(bytes, 0);
    // amqplib would pull from the socket for the rest, and so get a chunk twice. It refuses too large a frame first.
    if (end > bytes.length && end <= limit) return false;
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
}

/** Stops at the first frame that amqplib has to read, so all keep their order. Returns how many bytes it took. */
function takeUsualDeliveries(bytes: Buffer, takers: Takers, limit: number): number {
  for (let at = 0; ; ) {
    const taker = takers.get(deliveryChannelAt(bytes, at) ?? -1);
    const delivery = taker?.isReady() && taker.reader.read(bytes, at);
    if (!taker || !delivery || taker.reader.end - at > limit) return at;
    at = taker.reader.end;
    taker.receive(delivery);
  }
}
