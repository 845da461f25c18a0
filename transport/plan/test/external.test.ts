import { defineEvent, listParked, topicExchangeName } from "hopline";
import { describe, it } from "vitest";
import { z } from "zod";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";

const newBus = sharedBus();
const json = (value) => Buffer.from(JSON.stringify(value));
const exchangeOf = (type, more = {}) => ({ exchange: unique(type), type, ...more });
const reconnect = { initialMs: 20, maxMs: 100 };

describe.concurrent("external exchanges", () => {
  it.for([
    ["topic", {}, "order.*", ["order.paid"]],
    ["direct", {}, ["order.paid", ""], ["order.paid", ""]],
    ["fanout", {}, "#", ["other", "order.paid", ""]],
    ["headers", { match: { "x-match": "any", at: 0, never: true } }, "#", ["other"]],
  ])("route as a %s exchange does", async ([type, binding, keys, expected], { expect, onTestFinished }) => {
    const [exchange, queue, received] = [exchangeOf(type), unique("queue"), []];
    const service = newBus(onTestFinished).service("bridge");
    const publisher = service.addExternalPublisher(exchange);
    service.addExternalConsumer({ queue, boundTo: { ...exchange, ...binding } }, keys, (e) => received.push(e.payload));
    await service.start();

    for (const [at, key] of ["other", "order.paid", ""].entries()) await publisher.publish(key, key, { at });

    await expect.poll(() => service.queueCounts(queue)).toEqual({ messages: 0, consumers: 1 });
    await expect.poll(() => received).toEqual(expected);
  });

  it("fill one queue together, amq.topic among them", async ({ expect, onTestFinished }) => {
    const bus = newBus(onTestFinished);
    const [own, key, sources] = [exchangeOf("direct"), unique("key"), []];
    const boundTo = [own, { exchange: "amq.topic", type: "topic" }];
    const service = bus.service("bridge");
    service.addExternalConsumer({ queue: unique("queue"), boundTo }, key, (e) => sources.push(e.deliveryInfo.source));
    await service.start();

    const raw = await bus.raw();
    for (const { exchange } of boundTo) raw.publish(exchange, key, json(1));

    await expect.poll(() => sources).toEqual([own.exchange, "amq.topic"]);
  });

  it("are declared with their arguments", async ({ expect, onTestFinished }) => {
    const [spill, received] = [exchangeOf("fanout"), []];
    const service = newBus(onTestFinished).service("bridge");
    service.addExternalConsumer({ queue: unique("queue"), boundTo: spill }, "#", (e) => received.push(e.payload));
    const main = exchangeOf("direct", { arguments: { "alternate-exchange": spill.exchange } });
    const publisher = service.addExternalPublisher(main, { mandatory: true });
    await service.start();
    await publisher.publish("unbound", "spilt");
    await expect.poll(() => received).toEqual(["spilt"]);
  });

  it("feed our own streams through an exchange binding", async ({ expect, onTestFinished }) => {
    const bus = newBus(onTestFinished);
    const [legacy, stream, received] = [exchangeOf("topic"), unique("stream"), []];
    const service = bus.service("bridge");
    service.addCustomStreamConsumer(stream, "#", ({ deliveryInfo }) => received.push(deliveryInfo.key));
    await service.start();
    const to = { exchange: topicExchangeName(stream), type: "topic" };
    await service.addExchangeBinding({ from: legacy, to, routingKeys: "order.*" }).whenReady();

    const raw = await bus.raw();
    for (const key of ["user.made", "order.paid"]) raw.publish(legacy.exchange, key, json(1));

    await expect.poll(() => received).toEqual(["order.paid"]);
    const missing = service.addExchangeBinding({ from: exchangeOf("fanout", { declare: false }), to });
    expect(await failureOf(missing.whenReady())).toMatchObject({ code: "TOPOLOGY_MISSING" });
  });
});

describe.concurrent("external messages", () => {
  it("carry their attributes in AMQP's own properties too, at once or delayed", async ({ expect, onTestFinished }) => {
    const [bus, queue] = [newBus(onTestFinished), unique("queue")];
    const service = bus.service("shop");
    const publisher = service.addExternalPublisher({ queue });
    await service.start();
    const message = { routingKey: "Order.Paid", payload: { n: 1 }, id: "id-1", correlationId: "flow" };
    await publisher.send({ ...message, headers: { "ce-time": "2030-01-01T00:00:01.900Z" } });
    await publisher.send({ ...message, id: "i".repeat(300), delayMs: 100 });

    await expect.poll(() => service.queueCounts(queue)).toEqual({ messages: 2, consumers: 0 });
    const [first, delayed] = await bus.drain(queue);
    const properties = { type: "Order.Paid", appId: "shop", correlationId: "flow", contentType: "application/json" };
    expect(first).toMatchObject({
      fields: { exchange: "", routingKey: queue },
      properties: { ...properties, messageId: "id-1", timestamp: 1_893_456_001 },
    });
    expect(first.properties.headers).not.toHaveProperty("CC");
    expect(delayed).toMatchObject({
      fields: { routingKey: queue },
      properties: { ...properties, messageId: undefined },
    });
  });

  it("are read without CloudEvents headers or a content type, and without a warning", async (context) => {
    const [bus, queue, events] = [newBus(context.onTestFinished), unique("queue"), []];
    const service = bus.service("reader");
    service.addExternalConsumer({ queue, contentType: "text/plain" }, "#", (event) => events.push(event));
    await service.start();

    const raw = await bus.raw();
    const properties = { messageId: "m", type: "greeting", appId: "old", correlationId: "c", timestamp: 1_893_456_000 };
    raw.sendToQueue(queue, Buffer.from("Hello"), properties);
    raw.sendToQueue(queue, json([1]), { contentType: "application/json" });

    const attributes = { id: "m", type: "greeting", source: "old", correlationId: "c" };
    await context.expect
      .poll(() => events)
      .toMatchObject([
        { ...attributes, payload: "Hello", timestamp: context.expect.stringMatching(/^2030-01-01T00:00:00/) },
        { id: "", payload: [1], dataContentType: "application/json" },
      ]);
    context.expect(bus.logs.filter((line) => line.startsWith("warn"))).toEqual([]);
  });

  it("are retried for the one queue alone, checked by a contract, and parked", async ({ expect, onTestFinished }) => {
    const bus = newBus(onTestFinished);
    const [boundTo, queue, runs, bystander] = [exchangeOf("fanout"), unique("queue"), [], []];
    const service = bus.service("reader");
    const fail = ({ id, deliveryInfo: { source, key } }, { attempt }) => {
      runs.push([attempt, id, source, key]);
      throw new Error("no");
    };
    service.addExternalConsumer({ queue, boundTo }, defineEvent("#", z.number()), fail, { retry: { delaysMs: [100] } });
    service.addExternalConsumer({ queue: unique("queue"), boundTo }, "#", ({ payload }) => bystander.push(payload));
    const parked = [];
    service.on("parked", ({ reason }) => parked.push(reason));
    await service.start();

    const raw = await bus.raw();
    for (const payload of ["text", 1]) raw.publish(boundTo.exchange, "key", json(payload), { messageId: "m" });

    await expect.poll(() => parked.toSorted()).toEqual(["attempts-exhausted", "invalid-payload"]);
    expect(runs).toEqual([1, 2].map((attempt) => [attempt, "m", boundTo.exchange, "key"]));
    expect(bystander).toEqual(["text", 1]);
    expect(await listParked({ url: bus.url, queue })).toHaveLength(2);
  });
});

describe.concurrent("external queues", () => {
  it("deliver by priority", async ({ expect, onTestFinished }) => {
    const [jobs, received] = [{ queue: unique("jobs"), arguments: { "x-max-priority": 9 } }, []];
    const service = newBus(onTestFinished).service("worker");
    const publisher = service.addExternalPublisher(jobs);
    await service.start();
    for (const priority of [1, 9, 5]) await publisher.send({ routingKey: "Job", payload: priority, priority });
    expect(await service.queueCounts(jobs.queue)).toEqual({ messages: 3, consumers: 0 });

    service.addExternalConsumer(jobs, "#", ({ payload }) => received.push(payload));

    await expect.poll(() => received).toEqual([9, 5, 1]);
  });

  it("are used as they are with declare: false, and otherwise name the conflict", async (context) => {
    const { expect } = context;
    const [bus, queue, exchange, received] = [newBus(context.onTestFinished), unique("queue"), unique("old"), []];
    const raw = await bus.raw();
    await raw.assertExchange(exchange, "direct", { durable: false });
    await raw.assertQueue(queue, { maxLength: 50 });
    const failure = (add) => {
      const service = bus.service("reader");
      add(service);
      return failureOf(service.start());
    };
    const conflict = (text) => ({ code: "TOPOLOGY_CONFLICT", message: expect.stringMatching(text) });
    expect(await failure((service) => service.addExternalConsumer({ queue }, "#", () => {}))).toMatchObject(
      conflict(/exists with x-max-length "50".* declare: false/),
    );
    expect(await failure((service) => service.addExternalPublisher({ exchange, type: "direct" }))).toMatchObject(
      conflict(/exists with durable "false".* declare: false/),
    );

    const old = { exchange, type: "direct", declare: false };
    const service = bus.service("reader");
    service.addExternalConsumer({ queue, declare: false, boundTo: old }, "key", (e) => received.push(e.payload));
    const publisher = service.addExternalPublisher(old);
    await service.start();
    await publisher.publish("key", 1);
    await expect.poll(() => received).toEqual([1]);
  });

  it("name what is missing when it is not ours to declare", async ({ expect, onTestFinished }) => {
    const bus = newBus(onTestFinished);
    const [queue, exchange] = [{ queue: unique("gone"), declare: false }, exchangeOf("topic", { declare: false })];
    const missing = (name) => ({ code: "TOPOLOGY_MISSING", message: expect.stringContaining(name) });
    const service = bus.service("shop");
    expect(await failureOf(service.queueCounts(queue.queue))).toMatchObject(missing(queue.queue));
    const [toQueue, toExchange] = [queue, exchange].map((place) => service.addExternalPublisher(place));
    await service.start();
    expect(await failureOf(service.queueCounts(queue.queue))).toMatchObject(missing(queue.queue));
    expect(await failureOf(toQueue.publish("A", 1))).toMatchObject({ code: "UNROUTABLE" });
    expect(await failureOf(toExchange.publish("A", 1))).toMatchObject(missing(exchange.exchange));

    const reader = bus.service("reader");
    reader.addExternalConsumer(queue, "#", () => {});
    expect(await failureOf(reader.start())).toMatchObject(missing(queue.queue));
  });

  it("that are exclusive retry in place, can be counted, and leave nothing", async ({ expect, onTestFinished }) => {
    const [bus, boundTo, queue, attempts] = [newBus(onTestFinished), exchangeOf("fanout"), unique("mine"), []];
    const [service, dropped] = [bus.service("cache"), latch()];
    const fail = (_, { attempt }) => attempts.push(attempt) && Promise.reject(new Error("no"));
    service.addExternalConsumer({ queue, boundTo, exclusive: true }, "#", fail, { retry: { delaysMs: [10] } });
    const publisher = service.on("dropped", dropped.open).addExternalPublisher(boundTo);
    await service.start();

    await publisher.publish("Flush", 1);
    await dropped.opened;

    expect(attempts).toEqual([1, 2]);
    expect(await service.queueCounts(queue)).toEqual({ messages: 0, consumers: 1 });
    expect(await failureOf((await bus.raw()).checkQueue(queue))).toMatchObject({ code: 405 });
    await service.close();
    const names = async () => (await bus.vhost.management.queues()).map(({ name }) => name);
    await expect.poll(async () => (await names()).filter((name) => name.startsWith(queue))).toEqual([]);
  });

  it("come back after an outage, with their exchanges and bindings", async ({ expect, onTestFinished }) => {
    const bus = newBus(onTestFinished);
    const [from, to, durable, received] = [exchangeOf("fanout"), exchangeOf("topic"), unique("queue"), []];
    const proxy = await bus.proxy();
    const service = bus.service("bridge", { url: proxy.url, reconnect });
    service.addExchangeBinding({ from, to });
    for (const source of [{ queue: durable }, { queue: unique("mine"), exclusive: true }]) {
      service.addExternalConsumer({ ...source, boundTo: to }, "#", ({ payload }) => received.push(payload));
    }
    const publisher = service.addExternalPublisher(from);
    await service.start();

    proxy.refuse();
    proxy.cut();
    const raw = await bus.raw();
    await raw.deleteQueue(durable);
    for (const { exchange } of [from, to]) await raw.deleteExchange(exchange);
    await expect.poll(() => service.health().ready).toBe(false);
    proxy.restore();
    await expect.poll(() => service.health().ready).toBe(true);

    await publisher.publish("Back", 1);
    await expect.poll(() => received).toEqual([1, 1]);
  });
});
