import { once } from "node:events";
import { gzipSync } from "node:zlib";
import { listParked, redriveParked } from "hopline";
import { gzip } from "hopline/codecs";
import { startBroker } from "hopline/tck";
import mqtt from "mqtt";
import rhea from "rhea";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { begin, runJson } from "../../../cli/test/live.js";
import { latch, ownBus, unique } from "../../../test/bus.js";
import { inbox } from "../../../test/inbox.js";

const { data_section: data, data_sections: dataSections, sequence_sections: sequences } = rhea.message;
const exchange = "events.topic.exchange";
const attributes = { specversion: "1.0", id: "1", source: "/till", type: "Sold", time: "2026-01-02T03:04:05.000Z" };
const metadata = { specVersion: "1.0", id: "1", source: "/till", type: "Sold", timestamp: attributes.time };
const prefixed = (more = {}) =>
  Object.fromEntries(Object.entries({ ...attributes, ...more }).map(([name, it]) => [`cloudEvents:${name}`, it]));
const [json, envelope] = ["application/json", "application/cloudevents+json"];
const wholeEvent = { ...attributes, tenant: "eu", data: { a: 1 } };

const cleanUps = [];
const waiting = new Map();
let [broker, bus, raw, amqp10Client, mqttClient] = [];
let isRabbitMq4: boolean;
/** Before that version there is no MQTT 5, and AMQP 1.0's application properties never become headers. */
let isFrom313: boolean;

/** Set once the broker runs, because only RabbitMQ 3 has this setting. */
const convertProperties = (on) =>
  broker.ctl("eval", `application:set_env(rabbitmq_amqp1_0, convert_app_props_to_amqp091_headers, ${on}).`);

beforeAll(async () => {
  broker = await startBroker({ mqtt: true, plugins: ["rabbitmq_amqp1_0"], config: [`mqtt.exchange = ${exchange}`] });
  cleanUps.push(() => broker.stop());
  bus = await ownBus((cleanUp) => cleanUps.push(cleanUp), broker);
  const [major, minor] = (await bus.vhost.management.version()).split(".").map(Number);
  isRabbitMq4 = major >= 4;
  isFrom313 = isRabbitMq4 || minor >= 13;
  if (!isRabbitMq4) await convertProperties(true);

  const tell = (outcome) => waiting.get(outcome.deliveryInfo.key)?.(outcome);
  const service = bus.service("reader", { maxMessageBytes: 10_000 }).use(gzip()).on("parked", tell);
  service.addEventConsumer("Read.*", tell);
  service.addExternalConsumer({ queue: "older", boundTo: { exchange, type: "topic" } }, "External.*", tell);
  const structured = { queue: "devices", boundTo: { exchange, type: "topic" }, contentType: envelope };
  service.addExternalConsumer(structured, "Device.*", tell);
  await service.start();

  raw = await bus.raw();
  const { hostname: host, port, username, password } = new URL(broker.amqpUrl);
  const vhost = bus.vhost.name;
  const access = { host, port: Number(port), username, password, hostname: `vhost:${vhost}`, reconnect: false };
  amqp10Client = rhea.create_container().connect(access);
  const mqttAccess = { host, port: Number(new URL(broker.mqttUrl).port), username: `${vhost}:${username}`, password };
  mqttClient = await mqtt.connectAsync({ ...mqttAccess, protocolVersion: isFrom313 ? 5 : 4, reconnectPeriod: 0 });
  cleanUps.push(() => {
    amqp10Client.close();
    return Promise.all([once(amqp10Client, "connection_close"), mqttClient.endAsync()]);
  });
});
afterAll(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
});

// Each of these gives a function that sends the message under a routing key.

const withRhea = (message) => async (key) => {
  const sender = amqp10Client.open_sender(`/${isRabbitMq4 ? "exchanges" : "exchange"}/${exchange}/${key}`);
  await once(sender, "sendable");
  sender.send({ durable: true, ...message });
  await once(sender, "accepted");
};

const overAmqp091 = (body, properties) => (key) => raw.publish(exchange, key, Buffer.from(body), properties);

/** A broker that cannot make headers of application properties converts the rest, and the test adds them. */
const overAmqp10 = (message) => async (key) => {
  if (isFrom313 || !message.application_properties) return withRhea(message)(key);
  const { content, properties } = await converted(message);
  const native = (value) => (value instanceof Date ? { "!": "timestamp", value: value.getTime() / 1000 } : value);
  const headers = Object.entries(message.application_properties).map(([name, value]) => [name, native(value)]);
  return overAmqp091(content, { ...properties, headers: Object.fromEntries(headers) })(key);
};

const overMqtt = (body, properties?) => (key) =>
  mqttClient.publishAsync(key.replaceAll(".", "/"), body, { qos: 1, properties });

/** A broker without MQTT 5 gets the message that a later one would make of it, as if through a shovel. */
const overMqtt5 = (body, contentType, userProperties?) => (key) =>
  isFrom313
    ? overMqtt(body, { contentType, ...(userProperties && { userProperties }) })(key)
    : overAmqp091(body, { contentType, headers: userProperties })(key);

/** An AMQP 1.0 message as a 0-9-1 client gets it. */
async function converted(message) {
  const tap = unique("tap");
  await raw.assertQueue(tap);
  await raw.bindQueue(tap, exchange, tap);
  await withRhea(message)(tap);
  return (await bus.drain(tap))[0];
}

/** The event that a handler gets, or the report of its parking. */
async function read(send, consumer = "Read") {
  const [key, { opened, open }] = [unique(`${consumer}.key`), latch()];
  waiting.set(key, open);
  await send(key);
  return opened;
}

describe("over AMQP 1.0", () => {
  it.for([
    ["a string", undefined, '"ü', '"ü'],
    ["an empty string", undefined, "", ""],
    ["a string of JSON", json, '{"a":"ü"}', { a: "ü" }],
    ["a string, whatever charset it claims", "text/csv; charset=latin1", "ü;1", "ü;1"],
    ["binary", undefined, Buffer.of(255, 0), Buffer.of(255, 0)],
    ["binary that holds JSON", json, Buffer.from("[1]"), [1]],
    ["binary that holds text", "text/plain; charset=latin1", Buffer.of(0xfc), "ü"],
    ["a map", undefined, { a: [1, null], at: new Date(5) }, { a: [1, null], at: "1970-01-01T00:00:00.005Z" }],
    ["a map, whatever type it claims", "application/octet-stream", { mac: Buffer.of(255, 0) }, { mac: "/wA=" }],
    ["a number", undefined, -7, -7],
    ["null", undefined, null, null],
    ["one data section", json, data(Buffer.from('{"a":1}')), { a: 1 }],
  ])("reads %s", async ([, content_type, body, payload]) => {
    const event = await read(overAmqp10({ body, content_type, application_properties: prefixed() }));
    expect(event).toMatchObject({ ...metadata, dataContentType: content_type ?? "" });
    expect(event.payload).toEqual(payload);
  });

  /** RabbitMQ 3.10 passes a body's sections on in reverse. */
  const inOrder = (sections) => (isFrom313 ? sections : sections.toReversed());

  it("reads several data sections as one", async () => {
    const body = dataSections(inOrder([Buffer.from('{"a"'), Buffer.from(":1}")]));
    const event = await read(overAmqp10({ body, application_properties: prefixed() }));
    expect(event).toMatchObject({ ...metadata, payload: { a: 1 } });
  });

  it("reads a list, and amqp-sequence sections as one list", async () => {
    // RabbitMQ 3 closes the sender's connection over a body or a section that is a list of several items.
    const items = isRabbitMq4 ? [1.5, "a", [true]] : [[1.5, "a", true]];
    expect((await read(overAmqp10({ body: items }))).payload).toEqual(items);
    expect((await read(overAmqp10({ body: sequences(inOrder([items, [2]])) }))).payload).toEqual([...items, 2]);
  });

  it("takes a value's type from a datacontenttype header", async () => {
    const message = { body: "[1]", application_properties: prefixed({ datacontenttype: json }) };
    expect(await read(overAmqp10(message))).toMatchObject({ payload: [1], dataContentType: json });
  });

  it.for([
    ["a data section", data(Buffer.from(JSON.stringify(wholeEvent)))],
    ["a string", JSON.stringify(wholeEvent)],
    ["a map", wholeEvent],
  ])("reads a structured event in %s", async ([, body]) => {
    const event = await read(overAmqp10({ body, content_type: `${envelope}; charset=utf-8` }));
    expect(event).toMatchObject({ ...metadata, payload: { a: 1 }, deliveryInfo: { headers: { "ce-tenant": "eu" } } });
  });

  it("gives the byte stages a body without its framing", async () => {
    const message = { body: gzipSync("[1]"), content_type: json, content_encoding: "gzip" };
    expect(await read(overAmqp10(message))).toMatchObject({ payload: [1] });
  });

  it("reads attributes of native types", async () => {
    const application_properties = prefixed({ time: new Date(attributes.time), n: 7, paid: true });
    const event = await read(overAmqp10({ body: 1, application_properties }));
    expect(event).toMatchObject({ ...metadata, deliveryInfo: { headers: { "ce-n": "7", "ce-paid": "true" } } });
  });

  it.for([1, data(Buffer.from("1"))])(
    "takes no mark of the broker's for an external event's type (%#)",
    async (body) => {
      const message = { body, message_id: "m", correlation_id: "c", creation_time: new Date(attributes.time) };
      const expected = { id: "m", correlationId: "c", timestamp: attributes.time, type: "", payload: 1 };
      expect(await read(overAmqp10(message), "External")).toMatchObject(expected);
    },
  );

  it.for([
    ["binary", Buffer.of(255, 1), "/wE="],
    ["long", "a".repeat(256), "a".repeat(256)],
  ])("finds an external event's %s ids", async ([kind, id, text]) => {
    const typed = kind === "binary" ? rhea.types.wrap_binary(id) : id;
    // RabbitMQ 3 cannot convert such ids, and gets what 4 makes of them.
    const send = isRabbitMq4
      ? overAmqp10({ body: 1, message_id: typed, correlation_id: typed })
      : overAmqp091("1", { headers: { "x-message-id": id, "x-correlation-id": id } });
    expect(await read(send, "External")).toMatchObject({ id: text, correlationId: text });
  });

  it("has an event's attributes on a broker as it comes, or else names the setting that it lacks", async () => {
    if (!isRabbitMq4) {
      await convertProperties(false);
      onTestFinished(() => convertProperties(true));
    }
    const service = bus.service(unique("plain"));
    const { handler, holding } = inbox();
    service.addEventConsumer("Plain", handler);
    await service.start();
    await withRhea({ body: 1, application_properties: prefixed() })("Plain");
    const [{ id }] = await holding(1);
    const advice = bus.logs.filter((line) => line.includes(service.serviceName) && line.includes("convert_app_props"));
    expect([id, advice.length]).toEqual(isRabbitMq4 ? ["1", 0] : ["", 1]);
  });

  it.for([
    ["nested more than 100 deep", Array.from({ length: 101 }).reduce((inner) => [inner], 1)],
    ["over maxMessageBytes (10000)", { flags: Array(2000).fill(false) }],
  ])("parks a value that is %s", async ([cause, body]) => {
    const parked = await read(overAmqp10({ body, application_properties: prefixed() }));
    expect(parked).toMatchObject({ reason: "undecodable", attempts: 1, id: "1" });
    expect(parked.error.message).toContain(cause);
  });

  it("parks a malformed body, and lists its bytes", async () => {
    const body = Buffer.of(0, 0x53, 0x77, 0xa1, 9);
    const properties = { type: "amqp-1.0", contentType: "text/plain", headers: prefixed({ id: "cut" }) };
    const { queue } = await read(overAmqp091(body, properties));
    const errorMessage = "failed to parse the AMQP 1.0 body: it ends in the middle of a value";
    expect(await listParked({ url: bus.url, queue, filter: { id: "cut" } })).toMatchObject([
      { reason: "undecodable", errorMessage, body, payload: undefined },
    ]);
  });

  it("reads a reply that is a value", async () => {
    const service = bus.service("asker");
    const publisher = service.addExternalPublisher({ queue: "questions" });
    await service.start();
    const answer = await converted({ body: { total: 3 } });
    // Relayed, so that the test does not depend on how each version addresses a direct reply in AMQP 1.0.
    await raw.consume("questions", ({ properties: { replyTo, correlationId } }) => {
      raw.sendToQueue(replyTo, answer.content, { type: answer.properties.type, correlationId });
    });
    expect(await publisher.request("Total", 1)).toEqual({ total: 3 });
  });
});

describe("over MQTT", () => {
  it("reads binary mode, with its extensions", async () => {
    const more = { subject: "s", correlationid: "c", tenant: "eu", "Not-One": "x", data: "x" };
    const { deliveryInfo, ...event } = await read(overMqtt5("[1]", json, { ...attributes, ...more }));
    expect(event).toEqual({ ...metadata, subject: "s", correlationId: "c", dataContentType: json, payload: [1] });
    expect(deliveryInfo.headers).toMatchObject({ "ce-tenant": "eu", ...more });
    expect(Object.keys(deliveryInfo.headers).filter((name) => /^ce-(data|not)/i.test(name))).toEqual([]);
  });

  it("reads an event without data", async () => {
    const event = await read(overMqtt5("", undefined, attributes));
    expect(event).toMatchObject({ ...metadata, payload: undefined });
  });

  it("lets a prefixed attribute win", async () => {
    const event = await read(overMqtt5("1", json, { ...attributes, "cloudEvents:id": "2" }));
    expect(event).toMatchObject({ ...metadata, id: "2" });
  });

  it.for([
    ["no specversion", { id: "1", subject: "s" }],
    ["a prefixed specversion", { specversion: "1.0", "ce-specversion": "1.0", id: "1", subject: "s" }],
  ])("takes no bare header for an attribute in a message with %s", async ([, properties]) => {
    expect(await read(overMqtt5("1", json, properties))).toMatchObject({ id: "", subject: "", payload: 1 });
  });

  it("reads structured mode", async () => {
    const event = await read(overMqtt5(JSON.stringify(wholeEvent), envelope));
    expect(event).toMatchObject({ ...metadata, payload: { a: 1 } });
  });

  it("reads structured mode without a content type, as MQTT 3.1.1 sends it, where the consumer names one", async () => {
    const event = await read(overMqtt(JSON.stringify(wholeEvent)), "Device");
    expect(event).toMatchObject({ ...metadata, payload: { a: 1 } });
  });
});

describe.for([
  ["AMQP 1.0", overAmqp10({ body: { a: [1] }, application_properties: prefixed({ tenant: "eu" }) }), "amqp-1.0"],
  ["MQTT", overMqtt5('{"a":[1]}', json, { ...attributes, tenant: "eu" }), undefined],
])("an event from %s", ([, send, mark]) => {
  const event = { id: "1", source: "/till", type: "Sold", payload: { a: [1] } };
  const headers = { "ce-tenant": "eu" };

  it("is the same after a retry, in the dead queue and after a redrive", async () => {
    const key = unique("Fails");
    const service = bus.service(key, { retry: { delaysMs: [100] } });
    const { handler, events, holding } = inbox();
    const parked = latch();
    const fail = (each) => handler(each) ?? (events.length <= 2 && Promise.reject(new Error("no")));
    const { queue } = service.addEventConsumer(key, fail, { onParked: parked.open });
    await service.start();
    await raw.assertQueue(key);
    await raw.bindQueue(key, exchange, key);
    await send(key);
    await parked.opened;

    expect(await listParked({ url: bus.url, queue })).toMatchObject([{ ...event, headers, attempts: 2 }]);
    expect((await runJson(bus, ["dead", "show", queue])).json).toMatchObject([{ ...event, headers }]);
    const [original] = await bus.drain(key);
    const copy = await raw.get(`${queue}.dead`);
    expect([copy.content, copy.properties.type]).toEqual([original.content, mark]);
    raw.nack(copy);

    await expect.poll(() => redriveParked({ url: bus.url, queue })).toBe(1);
    expect(await holding(3)).toMatchObject(Array(3).fill({ ...metadata, ...event, deliveryInfo: { headers } }));
  });

  it("is shown by tail, as is a malformed message after it", async () => {
    const key = unique("Tailed");
    const { output, ended } = begin(bus, onTestFinished, ["tail", key, "--json", "-n", "2"]);
    await expect.poll(() => output.stderr).toContain("Watching");
    await send(key);
    await expect.poll(() => output.stdout).toContain("\n");
    overAmqp091(Buffer.of(0, 0x53, 0x77, 0xff), { type: "amqp-1.0", contentType: "image/png" })(key);
    const lines = (await ended).stdout.trim().split("\n");
    expect(lines.map((line) => JSON.parse(line))).toMatchObject([
      { ...event, headers, time: attributes.time },
      { bodyBase64: "AFN3/w==", undecodable: expect.stringContaining("0xff is no type of AMQP 1.0") },
    ]);
  });
});
