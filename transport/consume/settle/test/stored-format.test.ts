import { describe, expect, it } from "vitest";
import { ownBus } from "../../../../test/bus.js";
import { failing, subscriber } from "../../../../test/failing.js";

// Messages and queues outlive the release that made them, so every value here is a literal, and none may change.
describe("format version 1", () => {
  it("is what a retry, a delay and parking leave on the broker", async () => {
    const bus = await ownBus();
    const service = await subscriber(bus, failing, { stream: "events", retry: { delaysMs: [500] } });
    await service.publisher.send({ routingKey: "Order.Created", payload: 1, delayMs: 100 });
    await expect.poll(() => service.parked).toHaveLength(1);

    const ours = (headers) => Object.fromEntries(Object.entries(headers).filter(([name]) => /^hopline/.test(name)));
    const gate = "hopline.delay.events.topic.exchange.gate";
    const origin = { "hopline-exchange": "events.topic.exchange", "hopline-key": "Order.Created" };
    expect(service.runs.map(({ event }) => ours(event.deliveryInfo.headers))).toEqual([
      { ...origin, "hopline-to-exchange": gate, "hopline-delay-0": true },
      {
        ...origin,
        "hopline-to-queue": "events.topic.exchange.queue.billing",
        "hopline-delay-0": true,
        "hopline-delay-2": true,
        "hopline-attempt": 1,
      },
    ]);
    const [dead] = await bus.drain("events.topic.exchange.queue.billing.dead");
    expect(ours(dead.properties.headers)).toEqual({
      ...origin,
      "hopline-attempt": 2,
      "hopline-reason": "attempts-exhausted",
      "hopline-error": "it failed",
      "hopline-parked-by": "billing",
      "hopline-parked-at": expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/),
    });

    const { management } = bus.vhost;
    const level = {
      "x-queue-type": "quorum",
      "x-dead-letter-strategy": "at-least-once",
      "x-overflow": "reject-publish",
    };
    const queues = await management.queues();
    expect(Object.fromEntries(queues.map((queue) => [queue.name, queue.arguments]))).toEqual({
      "events.topic.exchange.queue.billing": {
        "x-queue-type": "quorum",
        "x-single-active-consumer": true,
        "x-expires": 432000000,
      },
      "events.topic.exchange.queue.billing.dead": { "x-queue-type": "quorum", "x-delivery-limit": 100000 },
      "hopline.delay.0": { ...level, "x-message-ttl": 100, "x-dead-letter-exchange": "hopline.delay.out" },
      "hopline.delay.2": { ...level, "x-message-ttl": 400, "x-dead-letter-exchange": "hopline.delay.1" },
      "hopline.delay.orphans": { "x-queue-type": "quorum", "x-delivery-limit": 100000 },
      "hopline.delay.relay": { "x-queue-type": "quorum", "x-delivery-limit": 100000 },
      "hopline.delay.discard": {
        "x-queue-type": "quorum",
        "x-message-ttl": 0,
        "x-dead-letter-exchange": "hopline.delay.discard",
        "x-dead-letter-strategy": "at-most-once",
      },
    });

    const exchanges = (await management.exchanges()).filter(({ name }) => name.startsWith("hopline"));
    expect(Object.fromEntries(exchanges.map((one) => [one.name, [one.type, one.arguments]]))).toEqual({
      "hopline.delay.2": ["headers", { "alternate-exchange": "hopline.delay.1" }],
      "hopline.delay.1": ["headers", { "alternate-exchange": "hopline.delay.0" }],
      "hopline.delay.0": ["headers", { "alternate-exchange": "hopline.delay.out" }],
      "hopline.delay.out": ["headers", { "alternate-exchange": "hopline.delay.orphans" }],
      "hopline.delay.orphans": ["fanout", {}],
      "hopline.delay.relay": ["fanout", {}],
      [gate]: ["topic", { "alternate-exchange": "hopline.delay.relay" }],
    });
    expect([...queues, ...exchanges].every((one) => one.durable && !one.auto_delete)).toBe(true);

    const bindings = (await management.bindings()).filter(({ source }) => source.startsWith("hopline"));
    const all = { "x-match": "all" };
    const toExchange = { ...all, "hopline-to-exchange": "events.topic.exchange" };
    const toQueue = { ...all, "hopline-to-queue": "events.topic.exchange.queue.billing" };
    expect(Object.fromEntries(bindings.map((one) => [`${one.source} > ${one.destination}`, one.arguments]))).toEqual({
      "hopline.delay.2 > hopline.delay.2": { ...all, "hopline-delay-2": true },
      "hopline.delay.0 > hopline.delay.0": { ...all, "hopline-delay-0": true },
      "hopline.delay.out > events.topic.exchange": toExchange,
      "hopline.delay.out > hopline.delay.discard": toExchange,
      [`hopline.delay.out > ${gate}`]: { ...all, "hopline-to-exchange": gate },
      [`${gate} > events.topic.exchange`]: {},
      [`${gate} > hopline.delay.discard`]: {},
      "hopline.delay.relay > hopline.delay.relay": {},
      "hopline.delay.out > events.topic.exchange.queue.billing": toQueue,
      "hopline.delay.orphans > hopline.delay.orphans": {},
    });
    const keys = bindings.filter(({ source }) => source === gate).map((one) => one.routing_key);
    expect(keys).toEqual(["hopline-delayed.#", "hopline-delayed.#"]);
  });

  it("is how a request and its replies look", async () => {
    const bus = await ownBus();
    const responder = bus.service("billing");
    responder.addServiceRequestConsumer("Fail", () => Promise.reject(Object.assign(new Error("no"), { code: "E" })));
    const caller = bus.service("orders");
    const billing = caller.addServiceRequestPublisher("billing");
    await Promise.all([responder.start(), caller.start()]);
    const channel = await bus.raw();
    for (const queue of ["requests", "replies"]) await channel.assertQueue(queue);
    await channel.bindQueue("requests", "billing.direct.exchange.request", "Fail");

    await expect(billing.request("Fail", 1, { timeoutMs: 20_000 })).rejects.toMatchObject({ code: "REMOTE_ERROR" });
    const [{ properties }] = await bus.drain("requests");
    expect(properties).toMatchObject({
      replyTo: expect.stringMatching(/^amq\.rabbitmq\.reply-to\./),
      correlationId: expect.any(String),
      expiration: expect.stringMatching(/^\d+$/),
      headers: { service: "orders", "hopline-deadline": expect.any(Number) },
    });

    const reply = new Promise((resolve) => channel.consume("replies", resolve));
    const call = { replyTo: "replies", correlationId: "7" };
    channel.publish("billing.direct.exchange.request", "Fail", Buffer.from("1"), call);
    expect(await reply).toMatchObject({
      properties: { correlationId: "7", contentType: "application/json", headers: { "hopline-failed": true } },
      content: Buffer.from('{"error":{"message":"no","code":"E"}}'),
    });
  });
});
