import { describe, expect, it } from "vitest";
import { latch, sharedBus, unique } from "../../../../test/bus.js";
import { reachInto } from "../internals.js";
import { open, paths } from "./paths.js";
import { bytes, long, nestedLists, publishBytes, short } from "./wire.js";

const newBus = sharedBus();
const notUtf8 = Buffer.alloc(255, 0xff);
const ones = (size) => Buffer.alloc(size, 0xff);
const entry = (name, ...value) => bytes(short(name), ...value);
const withHeaders = (...entries) => ({ properties: bytes([0x20, 0], long(...entries)), kept: entries });
const ours = ["hopline-attempt", "hopline-key", "hopline-exchange", "hopline-deadline", "x-delivery-count", "x-death"];
const read = [
  "cloudEvents:id",
  "cloudEvents:time",
  "ce-type",
  "ce-datacontenttype",
  "ce-mac",
  "traceparent",
  "service",
];

/** What RabbitMQ accepts, though few clients can write it. `kept` must still be there in the dead queue. */
const oddities = {
  "every type of header at its limit": withHeaders(
    ...Object.entries({ t: 1, b: 1, B: 1, s: 2, u: 2, I: 4, i: 4, l: 8, L: 8, T: 8, D: 5, V: 0 })
      // A broker that decodes the headers writes these two back as it likes.
      .filter(([tag]) => tag !== "t" && tag !== "L")
      .map(([tag, size]) => entry(tag, tag, ones(size))),
    entry("f", "f", [0x7f, 0x7f, 0xff, 0xff]),
    entry("d", "d", [0x80, 0, 0, 0, 0, 0, 0, 1]),
    entry("long", "l", [0x7f], ones(7)),
  ),
  "names and text that are not UTF-8": withHeaders(entry(notUtf8, "S", long(notUtf8)), entry([0xfe], "x", long())),
  "names that mean something to JavaScript or amqplib": withHeaders(
    ...["__proto__", "constructor", "toString", "then", "!", ""].map((name) => entry(name, "F", long(entry("!", "V")))),
  ),
  "a table that imitates a timestamp": withHeaders(
    ...read.map((name) => entry(name, "F", long(entry("!", "S", long("timestamp")), entry("value", "V")))),
  ),
  "attributes that are timestamps beyond any date": withHeaders(...read.map((name) => entry(name, "T", ones(8)))),
  "our own headers with the wrong types": {
    ...withHeaders(...ours.map((name) => entry(name, "A", long("V")))),
    kept: [],
  },
  "headers of 90 kB": withHeaders(entry("large", "S", long(Buffer.alloc(90_000, "x")))),
  "headers of 125 kB": withHeaders(entry("large", "S", long(Buffer.alloc(125_000, 0xff)))),
  "lists nested 5,000 deep": withHeaders(entry("deep", nestedLists(5000))),
  "no properties": { properties: bytes([0, 0]), kept: [] },
  "properties that are not UTF-8": {
    // The correlation id, the message id, the timestamp, the type and the application's id.
    properties: bytes([0x04, 0xe8], short(notUtf8), short(notUtf8), ones(8), short(notUtf8), short(notUtf8)),
    kept: [bytes(short(notUtf8), short(notUtf8), ones(8), short(notUtf8), short(notUtf8))],
  },
  "a routing key that is not UTF-8": { ...withHeaders(), key: bytes(ones(200), ".Sold") },
};

async function failingService(bus, options) {
  const stream = unique("odd");
  const service = bus.service("reader", { retry: { delaysMs: [100] }, ...options });
  const story = [];
  for (const name of ["disconnected", "detached", "parked"]) service.on(name, () => story.push(name));
  const { queue } = service.addCustomStreamConsumer(stream, "#.Sold", ({ payload, deliveryInfo }, { attempt }) => {
    story.push(`${payload} ${attempt} from ${deliveryInfo.source.replace(stream, "")}`);
    if (payload === "odd") throw new Error("no");
  });
  const publisher = service.addCustomStreamPublisher(stream);
  await service.start();
  return { story, queue, publisher, exchange: `${stream}.topic.exchange` };
}

it.concurrent.for(Object.entries(oddities))(
  "a message with %s is handled, retried and parked unchanged",
  async ([, { properties, kept, key = "Sold" }], { expect, onTestFinished }) => {
    const bus = newBus(onTestFinished);
    const { story, queue, publisher, exchange } = await failingService(bus, { prefetchLimit: 1 });
    const raw = await bus.raw();
    await publishBytes(raw, exchange, key, properties, Buffer.from('"odd"'));
    await expect.poll(() => story).toContain("parked");
    await publisher.publish("Sold", "good");
    await expect
      .poll(() => story)
      .toEqual(["odd 1 from .topic.exchange", "odd 2 from .topic.exchange", "parked", "good 1 from .topic.exchange"]);

    const internals = reachInto(raw);
    const parked = await raw.get(`${queue}.dead`);
    const rawProperties = Buffer.from(internals.rawPropertiesOf(parked.properties));
    expect(kept.map((part) => rawProperties.includes(part))).toEqual(kept.map(() => true));
    expect(`${parked.content}`).toBe('"odd"');
  },
);

describe.for(paths)("%s, the driver", ([, reach]) => {
  it.concurrent.for(Object.entries(oddities))(
    "copies a message with %s byte for byte",
    async ([, { properties, kept }], { expect, onTestFinished }) => {
      const bus = newBus(onTestFinished);
      const { channel, queue, publish } = await open(bus.url, reach, {}, onTestFinished);
      const [raw, received] = [await bus.raw(), latch()];
      const { queue: copies } = await raw.assertQueue(unique("copies"));
      await channel.consume(queue, 1, received.open);
      await publishBytes(raw, "", queue, properties, Buffer.alloc(9000, "odd"));
      const original = await received.opened;
      const headers = { ...original.properties.headers, added: null };
      const copy = { properties: { ...original.properties, headers }, body: original.body, original };
      expect(await publish({ ...copy, routingKey: "nowhere" })).toBe("returned");
      expect(await publish({ ...copy, routingKey: copies })).toBe("confirmed");

      const internals = reachInto(raw);
      const copied = await raw.get(copies);
      const rawProperties = Buffer.from(internals.rawPropertiesOf(copied.properties));
      const parts = [...kept, entry("added", "V")];
      expect(parts.map((part) => rawProperties.includes(part))).toEqual(parts.map(() => true));
      expect(Object.keys(copied.properties.headers).sort()).toEqual(Object.keys(headers).sort());
      // Nothing else has come or gone, but for an empty table where there was none. A broker may rewrite x-death.
      const growth = entry("added", "V").length + (properties[0] & 0x20 ? 0 : 4);
      expect(rawProperties.length).toBe(original.rawProperties.length + growth);
      expect(copied.content).toEqual(Buffer.alloc(9000, "odd"));
    },
  );

  it("answers with the very bytes of a correlation id, and survives a reply address that is not UTF-8", async () => {
    const bus = newBus();
    const { channel, queue, publish } = await open(bus.url, reach);
    const [raw, deliveries] = [await bus.raw(), []];
    await channel.consume(queue, 2, (delivery) => deliveries.push(delivery));
    await publishBytes(raw, "", queue, bytes([6, 0], short(notUtf8), short(notUtf8)), Buffer.from("?"));
    await expect.poll(() => deliveries).toHaveLength(1);
    const [original] = deliveries;
    const { correlationId, replyTo } = original.properties;
    const answer = { properties: { headers: {}, correlationId }, original };
    expect([await publish({ ...answer, routingKey: replyTo }), await publish(answer)]).toEqual([
      "returned",
      "confirmed",
    ]);
    await expect.poll(() => deliveries[1]?.rawProperties).toEqual(bytes([0x24, 0], long(), short(notUtf8)));
  });
});

it("a message whose headers are larger than the agreed frame is handled", async () => {
  const bus = newBus();
  const { story, exchange } = await failingService(bus, { url: `${bus.url}?frameMax=8192` });
  (await bus.raw()).publish(exchange, "Sold", Buffer.from('"large"'), { headers: { large: "x".repeat(50_000) } });
  await expect.poll(() => story).toEqual(["large 1 from .topic.exchange"]);
});
