import { createRequire } from "node:module";

// amqplib exports none of these, and they are the judge of our encoder.
const require = createRequire(createRequire(import.meta.url).resolve("amqplib"));
export const { parseFrame, decodeFrame } = require("./lib/frame.js");
export const { encodeTable, decodeFields } = require("./lib/codec.js");

/** Bytes from text, lists of bytes and buffers. */
export const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const uint32 = (value) => [24, 16, 8, 0].map((shift) => (value >>> shift) & 255);
export const short = (...parts) => bytes([bytes(...parts).length], ...parts);
export const long = (...parts) => bytes(uint32(bytes(...parts).length), ...parts);

/** A list in a list, and so on, as a table's value. */
export const nestedLists = (depth) =>
  Buffer.concat(Array.from({ length: depth }, (_, level) => bytes("A", uint32(5 * (depth - 1 - level)))));

/** Publishes, on a channel of amqplib's, properties that no client library would write. */
export function publishBytes(channel, exchange, key, properties, body) {
  const frame = (type, ...payload) => bytes([type, 0, channel.ch], long(...payload), [0xce]);
  const frames = bytes(
    frame(1, [0, 60, 0, 40, 0, 0], short(exchange), short(key), [0]),
    frame(2, [0, 60, 0, 0, 0, 0, 0, 0], uint32(body.length), properties),
    frame(3, body),
  );
  channel.connection.channels[channel.ch].buffer.write(frames);
  return new Promise((resolve, reject) => channel.pushConfirmCallback((error) => (error ? reject(error) : resolve())));
}

/** The frames that a function of frames.ts writes. */
export function framesFrom(write, ...what) {
  const space = {
    bytes: Buffer.of(),
    reserve(size) {
      this.bytes = Buffer.alloc(3 + size, 0xaa);
      return 3;
    },
  };
  write(space, ...what);
  return space.bytes.subarray(3);
}
