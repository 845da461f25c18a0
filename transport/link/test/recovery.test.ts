import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { describe } from "vitest";
import { latch, ownBus, unique } from "../../../test/bus.js";
import { countsOf, drainable, eager, loop, outage, payloadOf, range, testsOnBus } from "../../../test/loop.js";

const it = testsOnBus();

describe.concurrent("after a lost connection", () => {
  it("declares again what was deleted meanwhile, and has exactly one consumer", async ({ bus, proxy, expect }) => {
    const { service, publisher, received, queue, exchange } = loop(bus, { url: proxy.url });
    await service.start();
    outage(proxy);
    await bus.vhost.management.deleteQueue(queue);
    await bus.vhost.management.deleteExchange(exchange);
    await expect.poll(() => service.health().ready).toBe(false);
    proxy.restore();

    await expect.poll(() => service.health().ready).toBe(true);
    await publisher.publish("Order.Created", "after");
    await expect.poll(() => received).toEqual(["after"]);
    expect(await countsOf(bus, queue)).toEqual({ messages: 0, consumers: 1 });
  });

  it("ends with the same connections and channels after 20 cuts, some in set-up", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = await ownBus(onTestFinished);
    const proxy = await bus.proxy();
    const { service, publisher, received, queue } = loop(bus, { url: proxy.url });
    const { management } = bus.vhost;
    const census = async () => ({
      sockets: proxy.openConnections,
      connections: (await management.connections()).length,
      channels: (await management.channels()).length,
      consumers: (await management.queue(queue))?.consumers,
    });
    // Each connection has a channel to declare on, and one to work on.
    const baseline = { sockets: 2, connections: 2, channels: 4, consumers: 1 };
    await service.start();

    const publishes = [];
    for (const afterMs of fc.sample(fc.nat(60), { numRuns: 20, seed: 1, unbiased: true })) {
      const dials = proxy.acceptedConnections;
      publishes.push(publisher.publish("Order.Created", publishes.length));
      proxy.cut();
      await expect.poll(() => proxy.acceptedConnections, { interval: 1 }).toBeGreaterThan(dials);
      await sleep(afterMs);
    }
    await Promise.all(publishes);
    await expect.poll(() => new Set(received)).toEqual(new Set(range(20)));
    await expect.poll(census, { interval: 500, timeout: 40_000 }).toEqual(baseline);
    expect(service.health().ready).toBe(true);
  });

  it("tells a handler that its delivery is lost, and lets its end acknowledge nothing", async ({
    bus,
    proxy,
    expect,
  }) => {
    const runs = [];
    const { service, publisher, received, queue, heard } = loop(bus, {
      url: proxy.url,
      consumer: drainable,
      handler({ payload }, { signal }) {
        const run = { signal, ...latch() };
        runs.push(run);
        return payload === "C" ? undefined : run.opened;
      },
    });
    await service.start();
    await publisher.publish("Key", "A");
    await expect.poll(() => received).toEqual(["A"]);
    proxy.cut();
    await expect.poll(() => received).toEqual(["A", "A"]);
    await publisher.publish("Key", "B");
    await expect.poll(() => received).toEqual(["A", "A", "B"]);
    expect(runs.map(({ signal }) => signal.reason?.code)).toEqual(["DELIVERY_LOST", undefined, undefined]);

    runs[0].open();
    await publisher.publish("Key", "C");
    await expect.poll(() => received).toContain("C");
    await service.close({ timeoutMs: 0 });
    await expect.poll(async () => (await countsOf(bus, queue)).messages).toBeGreaterThanOrEqual(2);
    expect((await bus.drain(queue)).map(payloadOf)).toEqual(expect.arrayContaining(["A", "B"]));
    expect(heard.detached).toHaveLength(1);
    expect(bus.logs.join()).not.toMatch(/PRECONDITION|delivery tag/);
  });

  it("parks a message before its delivery limit, though its stuck first run has the only slot", async ({
    bus,
    proxy,
    expect,
  }) => {
    const consumer = { concurrency: 1, queue: { arguments: { "x-delivery-limit": 2 } } };
    const handler = () => new Promise<void>(() => {});
    const { service, publisher, received, heard } = loop(bus, { url: proxy.url, consumer, handler });
    await service.start();
    await publisher.publish("Key", "stuck");
    await expect.poll(() => received).toEqual(["stuck"]);
    proxy.cut();
    await expect.poll(() => heard.parked[0]?.reason).toBe("redelivered-too-often");
  });

  it("tells its listeners each step, and onClose each loss", async ({ bus, proxy, expect }) => {
    const losses = [];
    const service = bus.service(unique("audit"), { ...eager, url: proxy.url, onClose: (error) => losses.push(error) });
    const { queue } = service.addQueueConsumer(unique("jobs"), "#", () => {});
    const story = [];
    for (const name of ["connected", "disconnected", "reconnecting", "attached", "detached"] as const) {
      service.on(name, (event) => story.push({ name, ...event }));
    }
    await service.start();
    proxy.cut();
    await expect.poll(() => story).toHaveLength(7);

    const role = "consumer";
    const url = proxy.url.replace(/\/\/.*@/, "//");
    expect(story).toMatchObject([
      { name: "connected", role, url },
      { name: "attached", queue },
      { name: "disconnected", role, error: { code: "UNAVAILABLE", retryable: true } },
      { name: "reconnecting", role, attempt: 1, afterMs: expect.any(Number), error: losses[0] },
      { name: "detached", queue, error: { code: "DELIVERY_LOST" } },
      { name: "connected", role, url },
      { name: "attached", queue },
    ]);
    await service.close();
    expect(losses).toHaveLength(1);
    expect(story).toHaveLength(7);
  });

  it("recovers though listeners throw or reject, and forgets one that is taken off", async ({ bus, proxy, expect }) => {
    const fail = () => {
      throw new Error("a bug in a listener");
    };
    const { service, heard } = loop(bus, { url: proxy.url, onClose: fail });
    const removed = [];
    const remove = (event) => removed.push(event);
    service.on("disconnected", fail).on("reconnecting", async () => fail());
    service.on("connected", remove).off("connected", remove);
    await service.start();
    proxy.cut();
    await expect.poll(() => heard.attached).toHaveLength(2);
    const line = /^error: hopline: The listener for reconnecting threw: a bug in a listener .* at fail /;
    expect(bus.logs).toContainEqual(expect.stringMatching(line));
    expect(removed).toEqual([]);
  });

  it("attaches what was added during the outage", async ({ bus, proxy, expect }) => {
    const { service } = loop(bus, { url: proxy.url });
    await service.start();
    outage(proxy);
    await expect.poll(() => service.health().status).toBe("reconnecting");
    const stream = unique("late");
    const seen = latch();
    const consumer = service.addCustomStreamConsumer(stream, "Key", ({ payload }) => seen.open(payload));
    const publisher = service.addCustomStreamPublisher(stream);
    proxy.restore();
    await consumer.whenReady();
    await publisher.publish("Key", "hello");
    expect(await seen.opened).toBe("hello");
  });
});

describe.concurrent("a consumer whose queue is deleted", () => {
  it("reports it, and declares the queue and its bindings on the same connection", async ({ bus, expect }) => {
    const { service, publisher, received, queue, heard } = loop(bus);
    const healthWhenDetached = latch();
    service.on("detached", () => healthWhenDetached.open(service.health()));
    await service.start();
    await bus.vhost.management.deleteQueue(queue);

    expect(await healthWhenDetached.opened).toMatchObject({
      ready: false,
      status: "connected",
      consumers: [{ queue, status: "attaching", error: { message: expect.stringContaining("cancelled") } }],
    });
    await expect.poll(() => service.health().ready).toBe(true);
    await publisher.publish("Key", "after");
    await expect.poll(() => received).toEqual(["after"]);
    expect(bus.logs.join()).toMatch(/warn: .*the broker cancelled the consumer/);
    expect(heard.disconnected).toEqual([]);
  });

  it("waits until the queue is gone, since declaring it sooner can end the connection", async ({ bus, expect }) => {
    const { service, queue, heard } = loop(bus);
    const channel = await bus.raw();
    await service.start();
    for (let round = 0; round < 20; round++) {
      const attached = latch();
      service.on("attached", attached.open);
      await channel.deleteQueue(queue);
      await attached.opened;
    }
    expect([heard.disconnected, bus.logs.filter((line) => line.includes("NOT_FOUND"))]).toEqual([[], []]);
  });

  it("says once that it needs a person if it may not declare, and goes on trying", async ({ bus, expect }) => {
    const channel = await bus.raw();
    const { queue } = await channel.assertQueue(unique("jobs"));
    const service = bus.service("worker", { ...eager, declare: false });
    const failures = [];
    const consumer = service.addQueueConsumer(queue, "#", () => {}).on("attachFailed", (event) => failures.push(event));
    await service.start();
    await channel.deleteQueue(queue);
    await expect.poll(() => consumer.status).toBe("failed");
    expect(service.health()).toMatchObject({ ready: false, consumers: [{ error: { code: "TOPOLOGY_MISSING" } }] });

    await channel.assertQueue(queue);
    await expect
      .poll(() => service.health())
      .toEqual({
        ready: true,
        status: "connected",
        consumers: [{ queue, status: "consuming" }],
      });
    expect(failures).toMatchObject([{ queue, error: { code: "TOPOLOGY_MISSING" } }]);
  });
});

describe.concurrent("two consumers on one connection", () => {
  it("each keep to their own prefetch, and neither starves the other", async ({ bus, expect }) => {
    const name = unique("mixed");
    const service = bus.service(name);
    const publisher = service.addCustomStreamPublisher(name);
    const [slow, fast] = [{ prefetch: 1, queueSuffix: "slow" }, {}].map((options) => {
      const tally = { running: 0, peak: 0, done: 0, ...latch() };
      const handler = async () => {
        tally.peak = Math.max(tally.peak, ++tally.running);
        await tally.opened;
        tally.running--;
        tally.done++;
      };
      service.addCustomStreamConsumer(name, "#", handler, options);
      return tally;
    });
    await service.start();
    await Promise.all(range(30).map((n) => publisher.publish("Key", n)));
    await expect.poll(() => [slow.running, fast.running]).toEqual([1, 20]);
    fast.open();
    await expect.poll(() => [slow.done, fast.done]).toEqual([0, 30]);
    slow.open();
    await expect.poll(() => slow.done).toBe(30);
    expect([slow.peak, fast.peak]).toEqual([1, 20]);
  });
});

describe.concurrent("a link that goes silent", () => {
  it("turns unhealthy by its heartbeat, and is ready only once the consumer is back", async ({
    bus,
    proxy,
    expect,
  }) => {
    const { service, publisher, received, heard } = loop(bus, { url: proxy.url, heartbeat: 1 });
    await service.start();
    const readiness = [];
    service.on("disconnected", () => readiness.push(service.health().ready));
    service.on("connected", ({ role }) => role === "consumer" && readiness.push(service.health().ready));
    proxy.stall();
    await publisher.publish("Key", "through the stall");

    await expect.poll(() => received).toContain("through the stall");
    await expect.poll(() => service.health().ready).toBe(true);
    expect(heard.disconnected[0].error.message).toMatch(/heartbeat timeout/i);
    expect(readiness.length).toBeGreaterThanOrEqual(3);
    expect(readiness).not.toContain(true);
  });
});
