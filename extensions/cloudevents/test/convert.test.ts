import { CloudEvent, HTTP } from "cloudevents";
import { NoData } from "hopline";
import { fromCloudEvent, toCloudEvent } from "hopline/cloudevents";
import { expect, it } from "vitest";
import { failureOf, sharedBus } from "../../../test/bus.js";
import { relay, wiretap } from "../../../test/relay.js";

const newBus = sharedBus();
const attributes = { id: "1", source: "https://shop.example/till", type: "Sold", time: "2026-01-02T03:04:05.678Z" };
const asJson = (event) => JSON.parse(JSON.stringify(event));

it("the SDK finds what we send valid, read without our help", async () => {
  const { publisher, sent } = await wiretap(newBus());
  const extensions = { tenant: "eu", n: 1, paid: true, due: new Date(), mac: Uint8Array.of(1) };
  const messages = [
    { payload: { a: 1 } },
    { payload: "a", contentType: "text/plain", subject: "ü", correlationId: "c", extensions },
    { payload: Uint8Array.of(255), headers: { "ce-dataschema": "urn:sold", "ce-time": new Date(0) } },
    { payload: NoData },
  ];
  for (const message of messages) await publisher.send({ routingKey: "Sold", ...message });
  const received = await sent();
  expect(received).toHaveLength(messages.length);
  for (const { properties, content } of received) {
    const written = Object.entries(properties.headers).flatMap(([name, value]) =>
      name.startsWith("cloudEvents:") ? [[name.slice("cloudEvents:".length), value]] : [],
    );
    const event = new CloudEvent({ ...Object.fromEntries(written), data: content });
    expect(event.validate()).toBe(true);
    // The SDK would fill in these three, and so hide that they are missing.
    expect(Object.fromEntries(written)).toMatchObject({ id: event.id, time: event.time, specversion: "1.0" });
    expect(event.datacontenttype).toBe(properties.contentType);
  }
});

it("an event of the SDK comes back the same", async () => {
  const { publisher, holding } = await relay(newBus());
  const json = "application/json";
  const events = [
    { data: { a: [1] }, datacontenttype: json, subject: "s", dataschema: "urn:sold", correlationid: "c", tenant: "eu" },
    { data: "text in JSON", datacontenttype: json },
    { data: false, datacontenttype: json },
    { data: "<a>ü</a>", datacontenttype: "application/xml" },
    { data: Uint8Array.of(255, 0, 1), datacontenttype: "image/png" },
    { data_base64: "/wAB", datacontenttype: "application/octet-stream" },
    {},
  ].map((content) => new CloudEvent({ ...attributes, ...content }));
  // The SDK's own parser holds bytes in another form than its constructor does.
  events.push(HTTP.toEvent(HTTP.structured(events[4])));

  for (const event of events) expect(await publisher.send(fromCloudEvent(event))).toEqual({ id: "1" });
  const received = await holding(events.length);
  expect(received.map((event) => asJson(toCloudEvent(event)))).toEqual(events.map(asJson));
  expect(received[0].deliveryInfo.key).toBe("Sold");
  expect(toCloudEvent(received[0])).toBeInstanceOf(CloudEvent);
});

it("a plain object serves, and its extensions travel as canonical strings", async () => {
  const { publisher, holding } = await relay(newBus());
  const plain = { ...attributes, specversion: "1.0", n: 7, paid: true, data: null, datacontenttype: "text/plain" };
  await publisher.send({ ...fromCloudEvent(plain), routingKey: "Other" });
  const [event] = await holding(1);
  expect(event.deliveryInfo.key).toBe("Other");
  expect(asJson(toCloudEvent(event))).toEqual({ ...attributes, specversion: "1.0", n: "7", paid: "true" });
});

it.for([{ id: undefined }, { source: "not a URI" }, { type: undefined }, { Tenant: "eu" }, { time: "noon" }])(
  "fromCloudEvent refuses an event with %o",
  async (flaw) => {
    const error = await failureOf(() => fromCloudEvent({ ...attributes, specversion: "1.0", ...flaw }));
    expect(error).toMatchObject({ code: "INVALID_PAYLOAD", message: expect.stringContaining(Object.keys(flaw)[0]) });
  },
);

it("toCloudEvent makes up no id for a message that has none, unless legacySupport has", async () => {
  const bus = newBus();
  const raw = await bus.raw();
  const [strict, lenient] = await Promise.all([relay(bus), relay(bus, { legacySupport: true })]);
  for (const { exchange } of [strict, lenient]) raw.publish(exchange, "Old", Buffer.from("1"));
  const [[bare], [enriched]] = await Promise.all([strict.holding(1), lenient.holding(1)]);
  expect(await failureOf(() => toCloudEvent(bare))).toMatchObject({ code: "INVALID_PAYLOAD" });
  expect(toCloudEvent(enriched)).toMatchObject({ id: enriched.id, type: "Old", source: lenient.exchange, data: 1 });
});
