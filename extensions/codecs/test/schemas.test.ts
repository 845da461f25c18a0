import avsc from "avsc";
import fc from "fast-check";
import { defineEvent } from "hopline";
import { avro, protobuf } from "hopline/codecs";
import protobufjs from "protobufjs";
import { describe, it } from "vitest";
import { z } from "zod";
import { failureOf, sharedBus } from "../../../test/bus.js";
import { requestPair, streamPair, wiretap } from "../../../test/pair.js";

const busFor = sharedBus();
const context = { routingKey: "Order", isResult: false };
const proto = `
  syntax = "proto3";
  package shop;
  message Order { string id = 1; int32 count = 2; }
  message Invoice { double total = 1; }
`;
const record = (name, ...fields) => ({ type: "record", name, namespace: "shop", fields });
const order = record("Order", { name: "id", type: "string" }, { name: "count", type: "int" });
const invoice = record("Invoice", { name: "total", type: "double" });
const table = (Order, Invoice) => ({
  "Order.#": Order,
  "Order.Billed": Invoice,
  Ask: { request: Order, response: Invoice },
});

const formats = [
  {
    name: "protobuf",
    codec: protobuf(table("shop.Order", protobufjs.parse(proto).root.lookupType("shop.Invoice")), { proto }),
    contentTypes: ["application/protobuf", "application/x-protobuf; messageType=shop.Order"],
    bytes: "0a01611003",
  },
  {
    name: "avro",
    codec: avro(table(order, avsc.Type.forSchema(invoice))),
    contentTypes: ["application/avro", "avro/binary"],
    bytes: "026106",
  },
];

describe.concurrent.for(formats)("$name", ({ codec, contentTypes, bytes }) => {
  const payload = { id: "a", count: 3 };

  it("writes and reads the standard bytes, beside JSON", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { publisher, exchange, payloads } = await streamPair(bus, {
      publisher: { codec },
      receiver: { codecs: formats.map((format) => format.codec) },
    });
    const tap = await wiretap(bus, exchange);
    await publisher.publish(defineEvent("Order.Created", z.object({ id: z.string(), count: z.number() })), payload);
    const sent = await tap.take();
    expect([sent.contentType, sent.body.toString("hex")]).toEqual([contentTypes[0], bytes]);
    await publisher.publish("Order.Billed", { total: 0 });
    await tap.send({ key: "Order", body: sent.body, contentType: contentTypes[1] });
    await tap.send({ key: "Order", body: Buffer.from("7"), contentType: "application/json" });
    await expect.poll(payloads).toEqual([payload, { total: 0 }, payload, 7]);
  });

  it("refuses a payload that does not fit, and names the field", async ({ expect, onTestFinished }) => {
    const { publisher } = await streamPair(busFor(onTestFinished), { publisher: { codec } });
    const error = await failureOf(publisher.publish("Order", { id: "a", count: "three" }));
    expect(error).toMatchObject({ code: "INVALID_PAYLOAD", message: expect.stringContaining("count") });
    await expect(publisher.publish("Order", [payload])).rejects.toMatchObject({ code: "INVALID_PAYLOAD" });
    await expect(publisher.publish("Refund", payload)).rejects.toThrow(/no \w+ schema for "Refund"/);
  });

  it("parks what it cannot read, with the reason", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { exchange, parked } = await streamPair(bus, { consumer: { codec } });
    const tap = await wiretap(bus, exchange);
    const body = Buffer.from(bytes, "hex");
    await tap.send({ key: "Order.Cut", body: body.subarray(0, -1), contentType: contentTypes[0] });
    await tap.send({ key: "Refund", body, contentType: contentTypes[0] });
    await tap.send({ key: "Order.Other", body, contentType: "application/x-thrift" });
    await expect
      .poll(() => Object.fromEntries(parked.map(({ deliveryInfo, reason }) => [deliveryInfo.key, reason])))
      .toEqual({ "Order.Cut": "undecodable", Refund: "unknown-schema", "Order.Other": "unknown-content-type" });
  });

  it("answers each request in the format that it came in", async ({ expect, onTestFinished }) => {
    const { publisher, sender, target } = await requestPair(busFor(onTestFinished), {
      publisher: { codec },
      consumer: { codec },
      handler: ({ payload }) => ({ total: payload.count * 1.5 }),
    });
    expect(await publisher.request("Ask", payload)).toEqual({ total: 4.5 });
    expect(await sender.addServiceRequestPublisher(target).request("Ask", payload)).toEqual({ total: 4.5 });
    const responses = [];
    await sender.addServiceResponseConsumer(target, "Ask", (event) => responses.push(event), { codec }).whenReady();
    await publisher.publish("Ask", payload);
    await expect.poll(() => responses).toMatchObject([{ payload: { total: 4.5 }, dataContentType: contentTypes[0] }]);
  });
});

describe("protobuf", () => {
  it("reads several files, as Windows saves them, with Google's types", ({ expect }) => {
    const event = `\uFEFFsyntax = "proto3";\r\nimport "shop.proto";\r\nimport "google/protobuf/timestamp.proto";\r
      message Event { shop.Order order = 1; google.protobuf.Timestamp at = 2; bytes blob = 3; }`;
    const codec = protobuf({ Order: "Event" }, { proto: [event, proto] });
    const body = codec.encode({ order: { id: "a" }, at: { seconds: 5 }, blob: Buffer.from("b") }, context);
    const read = codec.decode(body, context);
    expect([read.order, Number(read.at.seconds)]).toEqual([{ id: "a", count: 0 }, 5]);
    expect(codec.decode(codec.encode(read, context), context)).toEqual(read);
    read.blob.fill(0);
    expect(codec.decode(body, context).blob).toEqual(Buffer.from("b"));
  });

  it.for([
    [() => protobuf({ Order: "shop.Order" }), "as the proto option"],
    [() => protobuf({ Order: "shop.Missing" }, { proto }), 'schema of "Order" cannot be used: no such type'],
    [() => protobuf({ Order: {} }), "nor a protobufjs type"],
    [() => protobuf({ Order: "Order" }, { proto: "shop.proto" }), "The proto text cannot be used"],
    [() => protobuf({}), "a schema for each key"],
  ])("refuses bad schemas at once: case %#", ([make, message], { expect }) => {
    expect(make).toThrow(message);
  });
});

describe("avro", () => {
  const single = { singleObject: true };

  it("fingerprints the canonical form of a schema", ({ expect }) => {
    const fingerprintOf = (schema, payload) =>
      Buffer.from(avro({ Order: schema }, single).encode(payload, context)).readBigInt64LE(2);
    expect([fingerprintOf("null", null), fingerprintOf({ type: "int" }, 1)]).toEqual([
      7195948357588979594n,
      8247732601305521295n,
    ]);
    const wordy = {
      fields: [{ type: { type: "double" }, doc: "Net.", default: 0, name: "total" }],
      type: "record",
      name: "shop.Invoice",
    };
    expect(fingerprintOf(wordy, { total: 1 })).toBe(fingerprintOf(invoice, { total: 1 }));
  });

  it("resolves the versions that it is given, and no other", ({ expect }) => {
    const next = record("Order", order.fields[0], { name: "note", type: "string", default: "none" });
    const body = avro({ Order: order }, single).encode({ id: "a", count: 3 }, context);
    expect(avro({ Order: next }, { ...single, writerSchemas: [order] }).decode(body, context)).toEqual({
      id: "a",
      note: "none",
    });
    expect(() => avro({ Order: next }, single).decode(body, context)).toThrow("Add the sender's to writerSchemas");
    expect(() => avro({ Order: order }, single).decode(body.subarray(10), context)).toThrow("not in single-object");
    expect(() => avro({ Order: next }, { writerSchemas: [order] })).toThrow("goes with singleObject");
  });

  it.for([
    { type: "array", items: "int" },
    { type: "array", items: "null" },
    { type: "map", values: "null" },
  ])("does not believe a body that announces billions of items: %j", (schema, { expect }) => {
    expect(() => avro({ Order: schema }).decode(Buffer.from("feffffff0f00", "hex"), context)).toThrow("more items");
  });

  it("reads back every kind of value", ({ expect }) => {
    const types = {
      flag: ["boolean", fc.boolean()],
      small: ["float", fc.float({ noNaN: true })],
      big: ["long", fc.integer({ min: -(2 ** 50), max: 2 ** 50 })],
      maybe: [["null", "string"], fc.option(fc.string({ unit: "grapheme" }))],
      either: [["int", "long"], fc.record({ long: fc.integer() })],
      suit: [{ type: "enum", name: "Suit", symbols: ["A", "B"] }, fc.constantFrom("A", "B")],
      pin: [{ type: "fixed", name: "Pin", size: 2 }, fc.constant(Buffer.from("ab"))],
      lists: [
        { type: "map", values: { type: "array", items: "bytes" } },
        fc.dictionary(fc.constantFrom("a", "b"), fc.array(fc.uint8Array().map((each) => Buffer.from(each)))),
      ],
    };
    const entries = Object.entries(types);
    const codecs = entries.map(([name, [type]]) => avro({ Order: record("All", { name, type }, invoice.fields[0]) }));
    const property = fc.property(fc.tuple(...entries.map(([, [, values]]) => values)), (values) => {
      for (const [index, codec] of codecs.entries()) {
        const payload = { [entries[index][0]]: values[index], total: 1 };
        expect(codec.decode(codec.encode(payload, context), context)).toEqual(payload);
      }
    });
    fc.assert(property, { seed: 7, numRuns: 50 });
  });
});
