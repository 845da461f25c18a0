import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { listParked, redriveParked } from "hopline";
import { gzip } from "hopline/codecs";
import { describe } from "vitest";
import { type Bus, unique } from "../../../test/bus.js";
import { failing } from "../../../test/failing.js";
import { testsOnBus } from "../../../test/loop.js";
import { charsetNamed, decodeText } from "../charset.js";

const it = testsOnBus();
const person = { name: "Zoë" };
const json = Buffer.from(JSON.stringify(person));
const script = fileURLToPath(new URL("kombu-peer.py", import.meta.url));
const kombu = async (command, { url }, queue) =>
  (await promisify(execFile)("/usr/bin/python3", [script, command, url, queue], { timeout: 50_000 })).stdout;

/** An external consumer. `outcomes` has, by id, each payload that it handled, and the reason for what it parked. */
async function receiver(bus: Bus, options = {}, handler = (): unknown => undefined) {
  const [queue, service, raw] = [unique("inbox"), bus.service("reader", { maxMessageBytes: 100_000 }), await bus.raw()];
  const [outcomes, events] = [{}, []];
  const handle = (event) => {
    outcomes[event.id] = event.payload;
    events.push(event);
    return handler();
  };
  const onParked = ({ id, reason }) => Object.assign(outcomes, { [id]: `parked: ${reason}` });
  service.addExternalConsumer({ queue }, "#", handle, { onParked, ...options });
  await service.start();
  const send = (body, properties) => raw.sendToQueue(queue, Buffer.from(body), { messageId: "1", ...properties });
  return { queue, outcomes, events, send, service };
}

describe.concurrent("kombu itself", () => {
  const plain = {
    ...{ json: person, text: "Zoë", bytes: Buffer.of(255, 0), "raw text": "Zoë", yaml: "name: Zoë" },
    ...{ "latin-1": "Zoë", "utf-16": "Zoë", properties: person },
    ...{ bzip2: "parked: unknown-encoding", pickle: "parked: unknown-content-type" },
  };
  const inflated = { "zlib json": person, "zlib bytes": Buffer.of(255, 0), "zlib latin-1": "Zoë" };

  it("is read, and what it compresses waits in the dead queue for a stage", async ({ bus, expect }) => {
    const { queue, outcomes, events, service } = await receiver(bus);
    await kombu("publish", bus, queue);
    const waiting = Object.fromEntries(Object.keys(inflated).map((id) => [id, "parked: unknown-encoding"]));
    await expect.poll(() => outcomes).toEqual({ ...plain, ...waiting });
    expect(events.find(({ id }) => id === "properties")).toMatchObject({
      timestamp: "2026-01-02T03:04:05.000Z",
      deliveryInfo: { headers: { large: 2 ** 40, negative: -(2 ** 40), none: null } },
    });
    service.use(gzip());
    await redriveParked({ url: bus.url, queue });
    await expect.poll(() => outcomes).toEqual({ ...plain, ...inflated });
  });

  it("has its bytes and properties kept through a retry, parking and a redrive", async ({ bus, expect }) => {
    const { queue, outcomes, service } = await receiver(bus, { use: gzip(), retry: { delaysMs: [1] } }, failing);
    const [asSent, raw] = [unique("sent"), await bus.raw()];
    await raw.assertQueue(asSent);
    await Promise.all([kombu("publish", bus, queue), kombu("publish", bus, asSent)]);
    await expect.poll(() => Object.values(outcomes).filter((each) => /^parked/.test(each))).toHaveLength(13);
    await service.close();
    const listed = await listParked({ url: bus.url, queue });
    expect(Object.fromEntries(listed.map(({ id, payload }) => [id, payload]))).toEqual({
      ...plain,
      ...{ bzip2: undefined, pickle: undefined },
    });

    await redriveParked({ url: bus.url, queue });
    const byId = async (name) =>
      Object.fromEntries(
        (await bus.drain(name)).map(({ content, properties: { expiration: _, headers, ...properties } }) => {
          const own = Object.entries(headers).filter(([header]) => !/^(hopline|x)-/.test(header));
          return [properties.messageId, { content, properties, own }];
        }),
      );
    expect(await byId(queue)).toEqual(await byId(asSent));
  });

  it("is answered as a caller, and understood as a server", async ({ bus, expect }) => {
    const [ours, theirs, service] = [unique("ours"), unique("theirs"), bus.service("peer").use(gzip())];
    service.addExternalConsumer({ queue: ours, replies: true }, "#", ({ payload }) => ({ got: payload }));
    const publisher = service.addExternalPublisher({ queue: theirs });
    await service.start();
    const [called, answer] = await Promise.all([
      kombu("call", bus, ours),
      publisher.request("Ask", person),
      kombu("serve", bus, theirs),
    ]);
    expect([JSON.parse(called), answer]).toEqual([["7", { got: person }], { got: person }]);
  });
});

describe.concurrent("a message built as its framework builds it", () => {
  const spring = (contentType, contentEncoding, headers = {}) => ({
    contentType,
    contentEncoding,
    priority: 0,
    headers,
  });
  const springJson = (encoding, headers?) => spring("application/json", encoding, headers);
  const pythonJson = (compression) => springJson("utf-8", { compression });
  const javaUtf16 = (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16();
  // From Java 17's ZipOutputStream, used as Spring's ZipPostProcessor uses it.
  const zip = Buffer.from(
    "UEsDBBQACAgIAAW3mF0AAAAAAAAAAAAAAAAEAAAAYW1xcKtWykvMTVWyUorKP7xaqRYAUEsHCKKfkaYRAAAADwAAAFBLAQIUABQACAgIAAW3mF2in5GmEQAAAA8AAAAEAAAAAAAAAAAAAAAAAAAAAABhbXFwUEsFBgAAAAABAAEAMgAAAEMAAAAAAA==",
    "base64",
  );
  const batch = Buffer.concat([Buffer.of(0, 0, 0, json.length), json, Buffer.of(0, 0, 0, json.length), json]);
  const large = Buffer.alloc(100_001, " ");
  const cases = {
    "ISO-8859-1": [Buffer.from("Zoë", "latin1"), spring("text/plain", "ISO-8859-1"), "Zoë"],
    "windows-1252": [Buffer.of(0x80), spring("text/plain", "Cp1252"), "€"],
    Shift_JIS: [Buffer.of(0x82, 0xa0), spring("text/plain", "Shift_JIS"), "あ"],
    "UTF-16": [javaUtf16(json), springJson("UTF-16"), person],
    "UTF-16 in the type": [javaUtf16(json), spring("application/json;charset=UTF-16"), person],
    "the type's charset first": [Buffer.of(0xeb), spring("text/plain; charset=latin1", "UTF-8"), "ë"],
    structured: [javaUtf16('{"data":"ë"}'), spring("application/cloudevents+json", "UTF-16"), "ë"],
    "a mark of UTF-8": [`\uFEFF${json}`, { contentType: "application/json" }, person],
    "a mark of UTF-16": [Buffer.from("\uFEFF<a/>", "utf16le"), { contentType: "text/xml" }, "<a/>"],
    "gzip, UTF-8": [gzipSync(json), springJson("gzip, UTF-8"), person],
    "gzip:UTF-16": [gzipSync(javaUtf16(json)), springJson("gzip:UTF-16"), person],
    "deflate, UTF-8": [deflateSync(json), springJson("deflate, UTF-8"), person],
    deflate: [deflateSync(json), spring("application/octet-stream", "deflate"), json],
    "zip, UTF-8": [zip, springJson("zip, UTF-8"), person],
    brotli: [brotliCompressSync(json), pythonJson("application/x-brotli"), person],
    "an envelope": [`{"message":${json}}`, { contentType: "application/vnd.masstransit+json" }, { message: person }],

    "a header that was passed on": [json, { headers: { compression: "application/x-brotli" } }, person],
    "a header that is not true": [json, pythonJson("application/x-gzip"), person],
    "bytes as they came": [
      deflateSync(json),
      spring("application/octet-stream", "binary", { compression: "application/x-gzip" }),
      deflateSync(json),
    ],

    "a batch": [batch, springJson("UTF-8", { springBatchFormat: "lengthHeader4" }), "parked: unknown-content-type"],
    "a Java object": [json, spring("application/x-java-serialized-object"), "parked: unknown-content-type"],
    "an unknown charset": [json, springJson("klingon"), "parked: unknown-encoding"],
    "another deflate": [deflateRawSync(json), springJson("deflate"), "parked: unknown-encoding"],
    "another zip": [Buffer.from(zip).fill("x", 30, 34), springJson("zip"), "parked: unknown-encoding"],
    "gzip under a cipher": [json, springJson("gzip, aes-256-gcm"), "parked: unknown-encoding"],
    "a cut zip": [zip.subarray(0, 40), springJson("zip"), "parked: undecodable"],
    "too much deflate": [deflateSync(large), pythonJson("application/x-gzip"), "parked: too-large"],
  };

  it("is read by its character set and its compression, or parked with the reason", async ({ bus, expect }) => {
    const { send, outcomes } = await receiver(bus, { use: gzip() });
    for (const [messageId, [body, properties]] of Object.entries(cases)) send(body, { ...properties, messageId });
    const expected = Object.fromEntries(Object.entries(cases).map(([id, [, , outcome]]) => [id, outcome]));
    await expect.poll(() => outcomes).toEqual(expected);
  });

  const nServiceBus = {
    "NServiceBus.OriginatingEndpoint": "Sales",
    "NServiceBus.TimeSent": "2026-01-02 03:04:05:123456 Z",
  };
  const massTransit = {
    "MT-MessageType": "urn:message:Shop:OrderPlaced;urn:message:Shop:IOrderEvent",
    "MT-Source-Address": Buffer.from("rabbitmq://localhost/sales"),
  };
  it.for([
    ["Spring", { headers: { __TypeId__: "com.shop.Order" } }, { type: "com.shop.Order", source: "" }, ""],
    ["Spring with a type", { type: "Placed", headers: { __TypeId__: "com.shop.Order" } }, { type: "Placed" }, ""],
    [
      "MassTransit",
      { headers: massTransit },
      { type: "urn:message:Shop:OrderPlaced", source: "rabbitmq://localhost/sales" },
      "",
    ],
    [
      "NServiceBus",
      { type: "Shop.OrderPlaced", replyTo: "Sales", headers: nServiceBus },
      { type: "Shop.OrderPlaced", source: "Sales" },
      "2026-01-02T03:04:05.123456Z",
    ],
  ])("from %s has its attributes, handled and parked", async ([, properties, names, timestamp], { bus, expect }) => {
    const { send, events, outcomes, queue } = await receiver(bus, { retry: { delaysMs: [] } }, failing);
    send(json, { contentType: "application/json", ...properties });
    await expect.poll(() => outcomes[1]).toBe("parked: attempts-exhausted");
    expect(events).toMatchObject([{ ...names, timestamp }]);
    expect(await listParked({ url: bus.url, queue, filter: { type: names.type } })).toMatchObject([names]);
  });

  it("has its key as its type under legacySupport", async ({ bus, expect }) => {
    const [queue, service, types] = [unique("inbox"), bus.service("reader", { legacySupport: true }), []];
    service.addExternalConsumer({ queue }, "#", ({ type }) => void types.push(type));
    await service.start();
    (await bus.raw()).sendToQueue(queue, json, { headers: { __TypeId__: "com.shop.Order" } });
    await expect.poll(() => types).toEqual([queue]);
  });

  it("keeps its character set when hopline compresses it", ({ expect }) => {
    const { stage } = gzip({ thresholdBytes: 0 });
    const message = { body: Buffer.alloc(100, 0xeb), contentEncoding: "ISO-8859-1", headers: {} };
    expect(stage.unpack(stage.pack(message), { maxMessageBytes: 100 })).toEqual(message);
  });

  it("reads as the same text in every spelling of Unicode", ({ expect }) => {
    const littleEndian = (text) => Buffer.from(text, "utf16le");
    const forms = fc.constantFrom(
      ["utf_8", Buffer.from],
      ["utf-8-sig", (text) => Buffer.from(`\uFEFF${text}`)],
      ["utf16", (text) => littleEndian(`\uFEFF${text}`)],
      ["UTF-16", javaUtf16],
      ["utf-16-le", littleEndian],
      ["utf_16_be", (text) => littleEndian(text).swap16()],
    );
    const property = fc.property(fc.string({ unit: "grapheme" }), forms, (text, [name, encode]) => {
      expect(decodeText(encode(text), charsetNamed(name))).toBe(text);
    });
    fc.assert(property, { seed: 14 });
  });
});
