import { listParked, matchRoutingKey, Publisher, redriveParked, WithoutPublisherConfirms } from "hopline";
import { describe } from "vitest";
import { failureOf, unique } from "../../test/bus.js";
import { failing, subscriber } from "../../test/failing.js";
import { countsOf, range, testsOnBus } from "../../test/loop.js";
import { requestPair, streamPair, wiretap } from "../../test/pair.js";

const it = testsOnBus();

/** What a handler gets for a body from another client, or why it is parked. */
async function fateOf(bus, expect, contentType: string, body: string | Buffer) {
  const { exchange, events, parked } = await streamPair(bus);
  (await bus.raw()).publish(exchange, "Key", Buffer.from(body), { contentType });
  await expect.poll(() => events.length + parked.length).toBe(1);
  return parked[0] ? `parked: ${parked[0].reason}` : events[0].payload;
}

describe.concurrent("a body that gomessaging reads as JSON", () => {
  it.for([
    ["json", '{"a":1}', { a: 1 }],
    ["JSON; charset=utf-8", "7", 7],
    ["application/vnd.acme.v1", '{"a":1}', { a: 1 }],
    ["application/vnd.acme.jobsonline.serialized.v1", "1", 1],
    ["application/x-json", '"text"', "text"],
    ["json", "{", "parked: undecodable"],
    ["application/vnd.acme.v1", "a;b", "parked: unknown-content-type"],
    ["application/vnd.acme.v1", "", "parked: unknown-content-type"],
    ["application/x-msgpack", "1", "parked: unknown-content-type"],
    ["application/x-protobuf", " 1", "parked: unknown-content-type"],
    ["application/octet-stream", "1", Buffer.from("1")],
    ["text/plain", "1", "1"],
    ["application/cloudevents+json", '{"type":"Key","data":1}', 1],
  ])("labelled %s, with %j, gives %j", async ([contentType, body, fate], { bus, expect }) => {
    expect(await fateOf(bus, expect, contentType, body)).toEqual(fate);
  });
});

it("a publisher tells whether it waits for confirms", ({ bus, expect }) => {
  const service = bus.service("shop");
  const publishers = [new Publisher(), service.addEventPublisher(), new Publisher(WithoutPublisherConfirms())];
  expect(publishers.map(({ publisherConfirms }) => publisherConfirms)).toEqual([true, true, false]);
});

describe.concurrent("as the migration page says", () => {
  it("a Buffer leaves as bytes, and its toJSON() as gomessaging sends it", async ({ bus, expect }) => {
    const { publisher, exchange } = await streamPair(bus);
    const tap = await wiretap(bus, exchange);
    const bytes = Buffer.of(255);
    for (const payload of [bytes, bytes.toJSON()]) await publisher.publish("Key", payload);
    expect(await tap.take()).toMatchObject({ contentType: "application/octet-stream", body: bytes });
    expect(String((await tap.take()).body)).toBe(JSON.stringify(bytes));
  });

  it("a new key goes to the old replica, and a parked message returns to it by a redrive", async ({ bus, expect }) => {
    const stream = unique("stream");
    const { connection, send, parked, queue } = await subscriber(bus, failing, { stream, key: "Key", retry: false });
    await send(1);
    await expect.poll(() => parked).toHaveLength(1);
    await connection.close();
    const keys = [];
    await (await bus.raw()).consume(queue, (message) => keys.push(message?.fields.routingKey), { noAck: true });
    const next = await subscriber(bus, () => {}, { stream, key: "Added" });
    await next.publisher.publish("Added", 2);
    await expect.poll(() => keys).toEqual(["Added"]);
    await next.connection.close();
    await redriveParked({ url: bus.url, queue });
    await expect.poll(() => keys).toEqual(["Added", "Key"]);
  });

  it("a retry that is under way at a roll back reaches the old replica", async ({ bus, expect }) => {
    const { connection, send, retried, queue } = await subscriber(bus, failing, { retry: { delaysMs: [1000] } });
    await send(1);
    await expect.poll(() => retried).toHaveLength(1);
    await connection.close();
    const keys = [];
    await (await bus.raw()).consume(queue, (message) => keys.push(message?.fields.routingKey), { noAck: true });
    await expect.poll(() => keys).toEqual(["Key"]);
  });

  it("an ephemeral handler that keeps failing drops its message", async ({ bus, expect }) => {
    const { send, dropped, parked } = await subscriber(bus, failing, { ephemeral: true, retry: { delaysMs: [0] } });
    await send(1);
    await expect.poll(() => dropped).toMatchObject([{ attempts: 2 }]);
    expect(parked).toEqual([]);
  });

  it("a request with replyTo is answered with the error, and is gone", async ({ bus, expect }) => {
    const { exchange, events, consumer, receiver } = await requestPair(bus, { handler: failing });
    const channel = await bus.raw();
    const { queue: replyTo } = await channel.assertQueue(unique("replies"));
    channel.publish(exchange, "Ask", Buffer.from("1"), { replyTo, headers: { service: "orders" } });
    await expect.poll(async () => (await channel.checkQueue(replyTo)).messageCount).toBe(1);
    await receiver.close();
    expect(events).toHaveLength(1);
    expect(await countsOf(bus, consumer.queue)).toMatchObject({ messages: 0 });
    expect(await listParked({ url: bus.url, queue: consumer.queue })).toEqual([]);
  });

  it("a result under a key that the caller does not consume is parked there", async ({ bus, expect }) => {
    const { sender, publisher, target } = await requestPair(bus, { sender: { retry: false }, handler: () => 1 });
    const reasons = [];
    const responses = sender.addServiceResponseConsumer(target, "Answer", () => {});
    await responses.on("parked", ({ reason }) => reasons.push(reason)).whenReady();
    await publisher.publish("Ask", 1);
    await expect.poll(() => reasons).toEqual(["no-handler"]);
  });

  it("a Publisher serves one connection, even after that has closed", async ({ bus, expect }) => {
    const first = bus.service("shop");
    const publisher = first.addEventPublisher(new Publisher());
    await first.close();
    expect(await failureOf(() => bus.service("shop").addEventPublisher(publisher))).toMatchObject({
      code: "INVALID_OPTION",
    });
  });

  it("100 publishes of 1 MB at once pass maxPendingBytes", async ({ bus, expect }) => {
    const service = bus.service("shop");
    const publisher = service.addCustomStreamPublisher(unique("large"));
    await service.start();
    const payload = "x".repeat(1_000_000);
    const outcomes = await Promise.allSettled(range(100).map(() => publisher.publish("Key", payload)));
    expect(outcomes.flatMap(({ reason }) => reason?.code ?? [])).toEqual(Array(33).fill("NOT_SENT"));
  });

  it("a wildcard is a whole word", ({ expect }) => {
    expect([matchRoutingKey("Invoice*", "InvoiceDone"), matchRoutingKey("Invoice.*", "Invoice.Done")]).toEqual([
      false,
      true,
    ]);
  });

  it("some headers are rewritten on the way out", async ({ bus, expect }) => {
    const { publisher, exchange } = await streamPair(bus);
    const tap = await wiretap(bus, exchange);
    const typed = { at: new Date(0), long: { "!": "long", value: 1 }, stamp: { "!": "timestamp", value: 1 } };
    await publisher.publish("Key", 1, { "x-death": [{ count: 1 }], ce_tenant: "eu", "ce-count": 7, ...typed });
    const { headers } = await tap.take();
    expect(Object.keys(headers)).not.toContain("x-death");
    expect(headers).toMatchObject({
      "cloudEvents:tenant": "eu",
      "cloudEvents:count": "7",
      stamp: typed.stamp,
      long: { "!": "table", value: typed.long },
      at: typed.at.toISOString(),
    });
  });
});
