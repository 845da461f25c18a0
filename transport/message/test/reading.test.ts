import { CloudEvent, HTTP } from "cloudevents";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { latch, sharedBus, unique } from "../../../test/bus.js";

const newBus = sharedBus();
const attributes = { specversion: "1.0", id: "1", source: "/till", type: "Sold", time: "2026-01-02T03:04:05.000Z" };
const metadata = { specVersion: "1.0", id: "1", source: "/till", type: "Sold", timestamp: attributes.time };
const under = (prefix, values) => Object.fromEntries(Object.entries(values).map(([name, it]) => [prefix + name, it]));
const binary = (more = {}) => under("cloudEvents:", { ...attributes, ...more });
const envelope = "application/cloudevents+json";

/** What becomes of a message from another client: the event that its handler gets, or the report of its parking. */
let read: (body: string | Buffer, properties: object) => Promise<object>;
const cleanUps = [];

beforeAll(async () => {
  const bus = newBus((cleanUp) => cleanUps.push(cleanUp));
  const service = bus.service("reader");
  const waiting = new Map();
  const tell = (outcome) => waiting.get(outcome.deliveryInfo.key)(outcome);
  service.on("parked", tell).addEventConsumer("#", tell);
  await service.start();
  const raw = await bus.raw();
  read = (body, properties) => {
    const [key, { opened, open }] = [unique("key"), latch()];
    waiting.set(key, open);
    raw.publish("events.topic.exchange", key, Buffer.from(body), properties);
    return opened;
  };
});
afterAll(() => Promise.all(cleanUps.map((cleanUp) => cleanUp())));

describe("binary mode", () => {
  it.for(["cloudEvents:", "cloudEvents_", "ce-", "ce_"])("reads the prefix %s", async (prefix) => {
    const all = { ...attributes, subject: "s", correlationid: "c", tenant: "eu" };
    const { deliveryInfo, ...event } = await read("[1]", {
      contentType: "application/json",
      headers: under(prefix, all),
    });
    expect(event).toEqual({
      ...metadata,
      subject: "s",
      correlationId: "c",
      dataContentType: "application/json",
      payload: [1],
    });
    expect(deliveryInfo.headers).toMatchObject(under("ce-", all));
    expect(Object.keys(deliveryInfo.headers).filter((name) => /^(cloudEvents|ce_)/.test(name))).toEqual([]);
  });

  it("lets the earliest of cloudEvents:, cloudEvents_, ce- and ce_ win, in whatever order they come", async () => {
    const ids = ["cloudEvents:", "cloudEvents_", "ce-", "ce_"].map((prefix) => [`${prefix}id`, prefix]);
    for (const from of [0, 1, 2]) {
      for (const entries of [ids.slice(from), ids.slice(from).reverse()]) {
        const event = await read("1", { headers: Object.fromEntries(entries) });
        expect([event.id, event.deliveryInfo.headers["ce-id"]]).toEqual([ids[from][1], ids[from][1]]);
      }
    }
  });

  it.for([
    ["a timestamp", { "!": "timestamp", value: 1_767_323_045 }, attributes.time],
    ["a timestamp in milliseconds", { "!": "timestamp", value: 1_767_323_045_678 }, "2026-01-02T03:04:05.678Z"],
    ["a long in milliseconds", 1_767_323_045_678, "2026-01-02T03:04:05.678Z"],
    ["bytes", Buffer.from(attributes.time), attributes.time],
    [
      "text with nanoseconds and an offset",
      "2026-01-02T04:04:05.123456789+01:00",
      "2026-01-02T04:04:05.123456789+01:00",
    ],
    ["no time at all", "2026-02-30T00:00:00Z", ""],
  ])("reads a time that is %s", async ([, time, timestamp]) => {
    expect(await read("1", { headers: binary({ time }) })).toMatchObject({ ...metadata, timestamp, payload: 1 });
  });

  it("reads native values as their canonical strings, and null as unset", async () => {
    const native = {
      ...{ id: 42, source: Buffer.from("/kasse/ü"), subject: null, paid: true, n: { "!": "long", value: -7 } },
      ...{ mac: Buffer.of(255, 0), due: { "!": "timestamp", value: 0 } },
    };
    const headers = under("ce-", { paid: "true", n: "-7", mac: "/wA=", due: "1970-01-01T00:00:00.000Z" });
    expect(await read("1", { headers: { ...binary(native), correlationid: "from Java" } })).toMatchObject({
      ...{ id: "42", source: "/kasse/ü", subject: "", correlationId: "from Java" },
      deliveryInfo: { headers },
    });
  });

  it.for([
    [undefined, '{"a":1}', { a: 1 }],
    ["Application/JSON; charset=UTF-8", '\uFEFF"ü"', "ü"],
    ["text/json", "null", null],
    ["application/vnd.order.v2+json", "[]", []],
    ["application/json; charset=utf-16le", Buffer.from('"ü"', "utf16le"), "ü"],
    ["text/plain", "{ü", "{ü"],
    ['text/csv; charset="ISO-8859-1"', Buffer.from("ü;1", "latin1"), "ü;1"],
    ["application/xml", "<a/>", "<a/>"],
    ["text/plain", "", ""],
    ["application/octet-stream", Buffer.of(255, 0), Buffer.of(255, 0)],
    ["image/png", Buffer.of(137), Buffer.of(137)],
    [undefined, "", undefined],
  ])("reads data of type %s (%#)", async ([contentType, body, payload]) => {
    const event = await read(body, { contentType, headers: binary() });
    expect(event).toMatchObject({ ...metadata, dataContentType: contentType ?? "" });
    expect(event.payload).toEqual(payload);
  });

  it.for([undefined, "application/octet-stream"])(
    "takes datacontenttype from its header after %s",
    async (contentType) => {
      const properties = { contentType, contentEncoding: "UTF-8", headers: binary({ datacontenttype: "text/plain" }) };
      expect(await read("hi", properties)).toMatchObject({ payload: "hi", dataContentType: "text/plain" });
    },
  );
});

describe("structured mode", () => {
  it.for([
    [{ data: { a: [1] }, datacontenttype: "application/json" }, { a: [1] }],
    [{ data: "plain JSON text" }, "plain JSON text"],
    [{ data: "<a/>", datacontenttype: "text/xml" }, "<a/>"],
    [{ data: Buffer.of(255, 0) }, Buffer.of(255, 0)],
    [{ data: Buffer.of(8), datacontenttype: "application/protobuf" }, Buffer.of(8)],
    [{ data: Buffer.from('{"a":1}'), datacontenttype: "application/json" }, { a: 1 }],
    [{}, undefined],
  ])("reads what the SDK writes for %j", async ([content, payload]) => {
    const { headers, body } = HTTP.structured(new CloudEvent({ ...attributes, ...content, tenant: "eu", n: 7 }));
    const event = await read(body, { contentType: headers["content-type"] });
    expect(event).toMatchObject({
      ...metadata,
      dataContentType: content.datacontenttype ?? "",
      deliveryInfo: { headers: { "ce-tenant": "eu", "ce-n": "7" } },
    });
    expect(event.payload).toEqual(payload);
  });

  it("takes the content type in any case, null as unset, and makes nothing up", async () => {
    const body = JSON.stringify({ type: "Sold", subject: null, data: null, data_base64: null });
    const event = await read(body, { contentType: "Application/CloudEvents+JSON" });
    expect(event).toMatchObject({ type: "Sold", id: "", subject: "", timestamp: "", specVersion: "", payload: null });
  });

  it("lets a header win over the body", async () => {
    const event = await read(JSON.stringify(attributes), {
      contentType: envelope,
      headers: { "ce-source": "/signed" },
    });
    expect(event).toMatchObject({ ...metadata, source: "/signed" });
  });
});

it.for([
  ["undecodable", "application/json", '{"a":'],
  ["undecodable", "application/json", ""],
  ["undecodable", "application/json", Buffer.of(34, 255, 34)],
  ["undecodable", "text/plain; charset=klingon", "a"],
  ["undecodable", envelope, "[]"],
  ["undecodable", envelope, '{"data":1,"data_base64":"AA=="}'],
  ["undecodable", envelope, '{"data_base64":"not Base64!"}'],
  ["unknown-content-type", "application/cloudevents-batch+json", "[]"],
  ["unknown-content-type", "application/cloudevents+avro", "a"],
  ["unknown-content-type", "application/protobuf", "a"],
])("parks as %s a body of type %s that cannot be read (%#)", async ([reason, contentType, body]) => {
  expect(await read(body, { contentType, headers: binary() })).toMatchObject({ reason, attempts: 1, id: "1" });
});
