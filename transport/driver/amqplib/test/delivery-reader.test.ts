import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { connect } from "amqplib";
import fc from "fast-check";
import { expect, it, onTestFinished } from "vitest";
import { sharedBus } from "../../../../test/bus.js";
import { DeliveryReader, deliveryChannelAt } from "../delivery-reader.js";
import { writeAck } from "../frames.js";
import { reachInto } from "../internals.js";
import { framesFrom } from "./wire.js";

// amqplib's own encoder and decoder are the judges.
const require = createRequire(import.meta.url);
const [defs, frames] = ["defs", "frame"].map((name) => require(join(dirname(require.resolve("amqplib")), "lib", name)));
const newBus = sharedBus();
const seeded = { seed: 7, numRuns: 300 };

/** Few values, so that a message often repeats all or part of a text of the one before. */
const ascii = fc.oneof(
  fc.constantFrom(
    "",
    "a",
    "ab",
    "aa",
    "ce-id",
    "constructor",
    "abcde",
    "abcdf",
    "xbcde",
    "l".repeat(128),
    "l".repeat(129),
  ),
  fc.string({ maxLength: 40 }),
);
const anyText = fc.oneof(
  ascii,
  fc.constantFrom("é", "aé", "éabcde", "l".repeat(129).concat("é"), "__proto__", "\u{1F407}"),
);
const wide = fc.integer({ min: 2 ** 31, max: 2 ** 52 }).chain((n) => fc.constantFrom(n, -n - 1));

function messages(text, value, more = {}) {
  const fields = fc.record({
    consumerTag: text,
    deliveryTag: fc.integer({ min: 1, max: 2 ** 50 }),
    redelivered: fc.boolean(),
    exchange: text,
    routingKey: text,
  });
  const headers = fc.array(fc.tuple(text, value), { maxLength: 40 }).map(Object.fromEntries);
  const texts = { contentType: text, correlationId: text, replyTo: text, expiration: text };
  const properties = fc.record(
    { ...texts, headers, deliveryMode: fc.constantFrom(1, 2), ...more },
    { requiredKeys: [] },
  );
  return fc.record({ fields, properties, body: fc.uint8Array({ minLength: 1 }).map((bytes) => Buffer.from(bytes)) });
}

const usual = messages(ascii, fc.oneof(ascii, wide));
const unusual = messages(anyText, fc.oneof(anyText, fc.integer(), fc.boolean(), fc.array(ascii)), {
  priority: fc.nat(9),
});

function framesOf({ fields, properties, body }, bodies = [body], channel = 3) {
  return Buffer.concat([
    defs.encodeMethod(defs.BasicDeliver, 3, fields),
    defs.encodeProperties(defs.BasicProperties, 3, body.length, properties),
    ...bodies.map((part) => frames.makeBodyFrame(channel, part)),
  ]);
}

function asAmqplibReads(bytes) {
  const method = frames.parseFrame(bytes);
  const header = frames.parseFrame(method.rest);
  const { deliveryTag: tag, exchange, routingKey, redelivered } = frames.decodeFrame(method).fields;
  const { headers = {}, ...properties } = frames.decodeFrame(header).fields;
  const [body, rawProperties] = [frames.parseFrame(header.rest).payload, header.payload.subarray(12)];
  return { tag, exchange, routingKey, redelivered, properties: { ...properties, headers }, body, rawProperties };
}

it("reads every usual delivery, and any other that it reads, just as amqplib does", () => {
  const tagged = (kind, isUsual) => kind.map((message) => ({ message, isUsual }));
  const runs = fc.array(fc.oneof(tagged(usual, true), tagged(unusual, false)), { minLength: 1, maxLength: 6 });
  fc.assert(
    fc.property(runs, (run) => {
      const reader = new DeliveryReader();
      const all = Buffer.concat(run.map(({ message }) => framesOf(message)));
      let at = 0;
      for (const { message, isUsual } of run) {
        const bytes = framesOf(message);
        expect(deliveryChannelAt(all, at)).toBe(3);
        const delivery = reader.read(all, at);
        at += bytes.length;
        if (isUsual || delivery) expect([delivery, reader.end]).toEqual([asAmqplibReads(bytes), at]);
      }
    }),
    seeded,
  );
});

it("takes no body that is cut short, split, empty, or interleaved with another channel", () => {
  fc.assert(
    fc.property(usual, fc.nat(), (message, cut) => {
      const whole = framesOf(message);
      const body = Buffer.concat([message.body, message.body]);
      const odd = [
        whole.subarray(0, 11 + (cut % (whole.length - 11))),
        framesOf({ ...message, body }, [message.body, message.body]),
        framesOf(message, [message.body], 4),
        framesOf({ ...message, body: Buffer.of() }),
      ];
      for (const bytes of odd) {
        const reader = new DeliveryReader();
        reader.read(bytes, 0);
        expect(reader.hasBody).toBe(false);
      }
    }),
    seeded,
  );
});

it("delivers all in order, however frames and reads divide them, and keeps no byte of a read", async () => {
  const model = await connect(newBus().url);
  onTestFinished(() => model.close());
  const internals = reachInto(model);
  const channels = [await model.createChannel(), await model.createChannel(), await model.createChannel()];
  const arrived = [];
  const byAmqplib = ({ fields, content }) => arrived.push({ tag: fields.deliveryTag, body: content, isOurs: false });
  internals.takeDeliveries(channels[2], byAmqplib, ({ tag, body }) => arrived.push({ tag, body, isOurs: true }));
  const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 900 })), { minLength: 1 });
  const divided = (bytes, by) => {
    const parts = [];
    for (let at = 0; at < bytes.length; at += parts.at(-1).length) {
      parts.push(Buffer.from(bytes.subarray(at, at + by[parts.length % by.length])));
    }
    return parts;
  };
  const tagged = (kind, isUsual) =>
    fc.record({ message: kind, isUsual: fc.constant(isUsual), hasHeartbeats: fc.boolean() });
  const runs = fc.array(fc.oneof(tagged(usual, true), tagged(unusual, false)), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(runs, sizes, sizes, (run, frameSizes, readSizes) => {
      const all = run.flatMap(({ message, hasHeartbeats }) => [
        framesOf(message, []),
        ...divided(message.body, frameSizes).flatMap((part) => [
          hasHeartbeats ? frames.HEARTBEAT_BUF : Buffer.of(),
          frames.makeBodyFrame(3, part),
        ]),
      ]);
      for (const read of divided(Buffer.concat(all), readSizes)) {
        model.connection.stream.emit("data", read);
        read.fill(0xff);
      }
      expect(arrived.splice(0)).toEqual(
        run.map(({ message: { fields, body }, isUsual }) => ({
          tag: fields.deliveryTag,
          body,
          isOurs: isUsual || expect.any(Boolean),
        })),
      );
    }),
    seeded,
  );
});

it("never reads a damaged delivery that amqplib would refuse, or read differently", () => {
  fc.assert(
    fc.property(usual, (message) => {
      const whole = framesOf(message);
      const reader = new DeliveryReader();
      for (let at = 0; at < whole.length; at++) {
        for (const change of [1, 0x7f, 0xff]) {
          const bytes = Buffer.from(whole);
          bytes[at] += change;
          const delivery = deliveryChannelAt(bytes, 0) === 3 && reader.read(bytes, 0);
          // No broker counts up to a tag with the highest bit.
          if (delivery && reader.hasBody && delivery.tag >= 0) expect(delivery).toEqual(asAmqplibReads(bytes));
        }
      }
    }),
    { ...seeded, numRuns: 12 },
  );
});

it("writes acknowledgements as amqplib does, and takes none for a delivery", () => {
  fc.assert(
    fc.property(fc.nat(65_535), fc.maxSafeNat(), fc.boolean(), (channel, deliveryTag, multiple) => {
      const ack = framesFrom(writeAck, channel, deliveryTag, multiple);
      expect(ack).toEqual(defs.encodeMethod(defs.BasicAck, channel, { deliveryTag, multiple }));
      expect(deliveryChannelAt(ack, 0)).toBeUndefined();
    }),
    seeded,
  );
});
