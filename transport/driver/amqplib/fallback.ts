import { randomUUID } from "node:crypto";
import type { Channel, ConfirmChannel, Message } from "amqplib";
import { shortStringBytes } from "../../base/input.js";
import { toError } from "../../base/thrown.js";
import type { Publication } from "../driver.js";
import type { Path } from "./channel.js";
import { encodeHeader, rawPropertiesIn, splitProperties, withRawProperties } from "./frames.js";
import { tapOutgoing, type Wire } from "./socket-tap.js";

/** The header in which a message's raw properties pass through amqplib's decoder. No publisher can know its name. */
const rawHeader = randomUUID();

/** An incoming content header, made to carry its own bytes past amqplib's decoder. */
export function keepingRawProperties(frame: Buffer): Buffer {
  return withRawProperties(frame, rawHeader);
}

/**
 * Sends and receives the same bytes as the fast path, through amqplib's documented methods. amqplib publishes each
 * message with only a number for properties, and on the way to the socket our own content header takes their place.
 */
export function fallbackOn(wire: Wire, wantedFrameMax: number | undefined): Path {
  const frameMax = Math.min(wire.frameMax || 0xffff_ffff, wantedFrameMax || 0xffff_ffff);
  const unwritten = new Map<string, Buffer>();
  let published = 0;
  tapOutgoing(wire.socket, (frame) => {
    const messageId = splitProperties(rawPropertiesIn(frame)).get("messageId")?.toString("latin1", 1) as string;
    const header = unwritten.get(messageId) as Buffer;
    unwritten.delete(messageId);
    header.writeUInt16BE(frame.readUInt16BE(1), 1);
    return header;
  });
  return {
    publish(channel: ConfirmChannel, publication: Publication, confirmed?: (refusal: unknown) => void): void {
      const { exchange, routingKey, body, mandatory } = publication;
      const content = Buffer.from(body.buffer, body.byteOffset, body.length);
      const messageId = String(++published);
      unwritten.set(messageId, encodeHeader(0, publication, frameMax));
      try {
        channel.publish(cut(exchange), cut(routingKey), content, { mandatory, messageId }, confirmed);
      } catch (error) {
        unwritten.delete(messageId);
        // amqplib is closing the channel over a fault, and says so only once the broker has answered.
        if (toError(error).name !== "IllegalOperationError") throw error;
      }
    },
    ack(channel: Channel, tag: number, multiple: boolean): void {
      channel.ack({ fields: { deliveryTag: tag } } as Message, multiple);
    },
    rawPropertiesOf({ headers }: Message["properties"]): Uint8Array | undefined {
      const raw = headers?.[rawHeader];
      delete headers?.[rawHeader];
      return raw;
    },
  };
}

/** As the fast path cuts a name that decoding has made too long. amqplib would throw. */
function cut(name: string): string {
  const bytes = Buffer.allocUnsafe(shortStringBytes);
  return bytes.toString("utf8", 0, bytes.write(name));
}
