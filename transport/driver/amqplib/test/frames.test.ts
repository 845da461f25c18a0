import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { expect, it } from "vitest";
import { checkTable } from "../../table-values.js";
import { asDecoded, seeded, tables, text } from "../../test/tables.js";
import { rawPropertiesIn, writePublish } from "../frames.js";
import { plainTable } from "../plain.js";
import { bytes, decodeFields, decodeFrame, encodeTable, framesFrom, long, parseFrame, short } from "./wire.js";

const frameMax = 8192;
const encodePublish = (...what) => framesFrom(writePublish, ...what);
const checked = tables.map((table) => checkTable("headers", table));
const texts = [
  "contentType",
  "contentEncoding",
  "correlationId",
  "replyTo",
  "expiration",
  "messageId",
  "type",
  "appId",
];
const shortText = fc.oneof(text, fc.constantFrom("a".repeat(255), "€".repeat(85), `${"a".repeat(64)}é`));
const publications = fc.record({
  exchange: shortText,
  routingKey: shortText,
  mandatory: fc.boolean(),
  properties: fc.record(
    {
      ...Object.fromEntries(texts.map((name) => [name, shortText])),
      ...{ deliveryMode: fc.nat(2), priority: fc.nat(255), timestamp: fc.maxSafeNat(), headers: checked },
    },
    { requiredKeys: ["headers"] },
  ),
  body: fc
    .oneof(fc.nat(3 * frameMax), fc.constantFrom(0, frameMax - 9, frameMax - 8, frameMax - 7, 2 * (frameMax - 8)))
    .map((size) => Buffer.alloc(size + 3, "0123456").subarray(3)),
});

/** The frames as amqplib reads them, each with its own bytes. */
function framesIn(encoded) {
  const frames = [];
  for (let rest = encoded; rest.length > 0; ) {
    const frame = parseFrame(rest, frameMax - 8);
    frames.push({ ...decodeFrame(frame), bytes: rest });
    rest = frame.rest;
  }
  return frames;
}

const defined = (fields) => Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
const base = { exchange: "", routingKey: "k", mandatory: false, body: Buffer.of() };

it("amqplib decodes every publish to what was encoded", () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 65_535 }), publications, (channel, publication) => {
      const { exchange, routingKey, mandatory, properties, body } = publication;
      const frames = framesIn(encodePublish(channel, publication, frameMax));
      const [method, header, ...chunks] = frames;
      expect(new Set(frames.map((frame) => frame.channel))).toEqual(new Set([channel]));
      expect([method.id, header.size]).toEqual([(60 << 16) + 40, body.length]);
      expect(method.fields).toEqual({ ticket: 0, exchange, routingKey, mandatory, immediate: false });
      deepStrictEqual(defined(header.fields), asDecoded(properties));
      expect(chunks).toHaveLength(Math.ceil(body.length / (frameMax - 8)));
      expect(body.equals(Buffer.concat(chunks.map(({ content }) => content)))).toBe(true);
    }),
    seeded,
  );
});

it("amqplib's own encoder takes every checked table too", () => {
  const scratch = Buffer.alloc(65_536);
  fc.assert(
    fc.property(checked, (table) => {
      const size = encodeTable(scratch, plainTable(table), 0);
      expect(size).toBeGreaterThanOrEqual(4);
      deepStrictEqual(decodeFields(scratch.subarray(4, size)), asDecoded(table));
    }),
    seeded,
  );
});

it("a copy of any delivery has the same properties, byte for byte", () => {
  fc.assert(
    fc.property(publications, (publication) => {
      const [, first] = framesIn(encodePublish(1, publication, frameMax));
      const original = { body: base.body, properties: first.fields, rawProperties: rawPropertiesIn(first.bytes) };
      const properties = { ...first.fields, headers: { ...first.fields.headers } };
      const [, second] = framesIn(encodePublish(1, { ...base, properties, original }, frameMax));
      expect(rawPropertiesIn(second.bytes).equals(original.rawProperties)).toBe(true);
    }),
    seeded,
  );
});

it("a copy keeps the bytes of the headers that it leaves alone, and only those", () => {
  const kept = [bytes(short([0xff]), "S", long([0xfe])), bytes(short("u"), "u", [0, 1])];
  const table = long(...kept, short("gone"), "V", short("changed"), "b", [1]);
  const original = {
    body: base.body,
    properties: { headers: decodeFields(table.subarray(4)) },
    rawProperties: bytes([0x20, 0], table),
  };
  const headers = { ...original.properties.headers, gone: undefined, changed: true, added: null };
  const [, copy] = framesIn(encodePublish(1, { ...base, properties: { headers }, original }, frameMax));
  expect(rawPropertiesIn(copy.bytes)).toEqual(
    bytes([0x20, 0], long(...kept, short("changed"), "t", [1], short("added"), "V")),
  );
});

it("an answer has the very bytes of its request's correlation id, UTF-8 or not", () => {
  const id = fc.oneof(
    fc.uint8Array({ minLength: 1, maxLength: 255 }),
    text.map((id) => Buffer.from(`${id}.`)),
  );
  fc.assert(
    fc.property(id, (sent) => {
      const correlationId = Buffer.from(sent).toString();
      const original = {
        body: Buffer.from("?"),
        properties: { correlationId },
        rawProperties: bytes([4, 0], short([...sent])),
      };
      const [, answer] = framesIn(encodePublish(1, { ...base, properties: { correlationId }, original }, frameMax));
      expect(rawPropertiesIn(answer.bytes)).toEqual(original.rawProperties);
    }),
    seeded,
  );
});

it("refuses headers that would not fit in a frame, and none that would", () => {
  const encode = (size) => encodePublish(1, { ...base, properties: { headers: { a: "x".repeat(size) } } }, frameMax);
  const spare = frameMax - framesIn(encode(0))[1].bytes.length;
  expect(framesIn(encode(spare))[1].bytes).toHaveLength(frameMax);
  expect(() => encode(spare + 1)).toThrow(expect.objectContaining({ code: "TOO_LARGE" }));
});
