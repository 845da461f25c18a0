import { setTimeout as sleep } from "node:timers/promises";
import { describe } from "vitest";
import { latch, unique } from "../../../test/bus.js";
import { countsOf, listenTo, loop, never, range, testsOnBus } from "../../../test/loop.js";
import { isFrom } from "../../../test/version.js";

const it = testsOnBus();
const stallTimeoutMs = 2000;
/** What is asserted is that nothing happens, so there is no condition to wait for. */
const longEnoughForStalls = () => sleep(3 * stallTimeoutMs);

describe.concurrent("the watchdog", () => {
  it("sees no stall in an empty queue, a slow handler, a pause, or a replica that stands by", async ({
    bus,
    proxy,
    expect,
  }) => {
    const hold = latch();
    const serviceName = unique("slow");
    const active = loop(bus, { serviceName, stallTimeoutMs, prefetchLimit: 2, handler: () => hold.opened });
    const standby = loop(bus, { serviceName, stallTimeoutMs, url: proxy.url });
    const [empty, paused] = [loop(bus, { stallTimeoutMs }), loop(bus, { stallTimeoutMs })];
    const all = [active, standby, empty, paused];
    for (const { service } of all) await service.start();
    await paused.consumer.pause();
    await Promise.all(range(10).flatMap((n) => [active, paused].map(({ publisher }) => publisher.publish("Key", n))));
    await longEnoughForStalls();
    // One that was standing by has no reason to think that the queue waits for it.
    proxy.cut();
    await longEnoughForStalls();
    expect(all.flatMap(({ heard }) => heard.stalled)).toEqual([]);
    expect(all.map(({ service }) => service.health().ready)).toEqual([true, true, true, true]);
    expect([active.received, standby.received]).toEqual([[0, 1], []]);
    hold.open();
  });

  it("sees none in a standby that takes a queue with a short expiry over from a slow replica", async ({
    bus,
    expect,
  }) => {
    const hold = latch();
    const consumer = { prefetch: 1, queue: { expiresMs: 3000 } };
    const options = { serviceName: unique("slow"), stallTimeoutMs, consumer };
    const replicas = [loop(bus, { ...options, handler: () => hold.opened }), loop(bus, options)];
    for (const { service } of replicas) await service.start();
    await Promise.all(range(5).map((n) => replicas[0].publisher.publish("Key", n)));
    await longEnoughForStalls();
    expect(replicas.map(({ received }) => received)).toEqual([[0], []]);
    hold.open();
    await expect.poll(() => replicas.flatMap(({ received }) => received)).toEqual(range(5));
    expect(replicas.flatMap(({ heard }) => heard.stalled)).toEqual([]);
  });

  it("sees none in a stream that has been read to its end", async ({ bus, proxy, expect }) => {
    const [queue, channel, received] = [unique("stream"), await bus.raw(), []];
    await channel.assertQueue(queue, { arguments: { "x-queue-type": "stream" } });
    const service = bus.service("reader", { url: proxy.url, stallTimeoutMs });
    const heard = listenTo(service);
    service.addExternalConsumer({ queue, declare: false }, "#", ({ payload }) => received.push(payload));
    await service.start();
    await expect.poll(() => channel.sendToQueue(queue, Buffer.from("1")) && received.length).toBeGreaterThan(0);
    proxy.cut();
    await longEnoughForStalls();
    expect([heard.stalled, service.health().ready]).toEqual([[], true]);
  });

  it("lets no busy consumer hold more than its prefetch", async ({ bus, expect }) => {
    const hold = latch();
    const consumer = { prefetch: 2, queue: { singleActiveConsumer: false } };
    const { service, publisher, queue } = loop(bus, { stallTimeoutMs, consumer, handler: () => hold.opened });
    await service.start();
    await Promise.all(range(10).map((n) => publisher.publish("Key", n)));
    await longEnoughForStalls();
    expect(await countsOf(bus, queue)).toEqual({ messages: 8, consumers: 1 });
    hold.open();
  });

  it("costs no message its order, and leaves no consumer behind", async ({ bus, expect }) => {
    const consumer = { orderBy: () => "key", prefetch: 1, queue: { singleActiveConsumer: false } };
    const { service, publisher, received, queue } = loop(bus, { stallTimeoutMs, consumer });
    await service.start();
    for (const round of range(4)) {
      await sleep(stallTimeoutMs / 2 + 100);
      await Promise.all(range(5).map((n) => publisher.publish("Key", 5 * round + n)));
    }
    await expect.poll(() => received).toEqual(range(20));
    await expect.poll(() => countsOf(bus, queue)).toEqual({ messages: 0, consumers: 1 });
  });
});

describe.concurrent("a stall", () => {
  it("on a node that answers nothing is told, and ended on the next URL", async ({ bus, proxy, expect }) => {
    // With a longer expiry, the move is itself a stall whenever the watchdog looks before the first delivery.
    const consumer = { queue: { expiresMs: 60_000 } };
    const options = { url: [proxy.url, bus.url], heartbeat: 0, stallTimeoutMs, publishTimeoutMs: never, consumer };
    const { service, publisher, received, heard, queue } = loop(bus, options);
    await service.start();
    proxy.stall("toClient");
    await publisher.publish("Key", "waited");
    await expect.poll(() => received).toContain("waited");
    await expect.poll(() => service.health().ready).toBe(true);

    expect(heard.stalled).toMatchObject(
      [
        { role: "publisher", error: { code: "UNAVAILABLE", message: expect.stringContaining("confirms nothing") } },
        { role: "consumer", queue, error: { message: expect.stringContaining("does not answer") } },
      ].toSorted(() => (heard.stalled[0].role === "publisher" ? 0 : -1)),
    );
    expect(new Set(heard.unstalled)).toEqual(new Set(heard.stalled));
    expect(heard.disconnected.map(({ error }) => /made no progress/.test(error.message))).toEqual([true, true]);
    for (const { error } of heard.stalled) expect(bus.logs).toContain(`error: hopline: ${error.message}`);
  });

  it("goes on as a failover from RabbitMQ 4.3, until a message comes", async ({ bus, proxy, expect }) => {
    const options = { url: proxy.url, heartbeat: 0, stallTimeoutMs, publishTimeoutMs: never };
    const { service, publisher, received, heard } = loop(bus, options);
    const failovers = () => heard.stalled.filter(({ error }) => /since it lost its node/.test(error.message));
    await service.start();
    proxy.stall("toClient");
    proxy.refuse();
    const published = publisher.publish("Key", "waited");
    await expect.poll(() => heard.disconnected).toHaveLength(2);
    await expect.poll(failovers).toHaveLength(isFrom("4.3") ? 1 : 0);
    proxy.restore();
    await published;
    await expect.poll(() => received).toContain("waited");
    await expect.poll(() => service.health().ready).toBe(true);
    expect(failovers()).toHaveLength(isFrom("4.3") ? 1 : 0);
    expect(new Set(heard.unstalled)).toEqual(new Set(heard.stalled));
  });

  it("keeps its connection if reconnecting is off", async ({ bus, proxy, expect }) => {
    const { service, publisher, heard } = loop(bus, { url: proxy.url, heartbeat: 0, stallTimeoutMs, reconnect: false });
    await service.start();
    proxy.stall();
    const published = publisher.publish("Key", 1);
    await expect.poll(() => service.health().stalls).toHaveLength(2);
    expect(service.health()).toMatchObject({ ready: false, status: "connected", error: heard.stalled[0].error });
    proxy.restore();
    await published;
    await expect.poll(() => service.health().ready).toBe(true);
    expect(heard.disconnected).toEqual([]);
  });

  it("behind a consumer that the broker takes for alive is told, with that cause", async ({ bus, proxy, expect }) => {
    const { service, publisher, received, heard } = loop(bus, {
      url: proxy.url,
      heartbeat: 0,
      stallTimeoutMs,
      prefetchLimit: 1,
    });
    await service.start();
    proxy.cut("client");
    await Promise.all(range(3).map((n) => publisher.publish("Key", n)));
    await expect.poll(() => service.health().consumers[0].error?.message).toMatch(/waiting for a consumer whose node/);
    expect([service.health().ready, received]).toEqual([false, []]);
    proxy.restore();
    await expect.poll(() => received).toEqual(range(3));
    await expect.poll(() => heard.unstalled).toEqual(heard.stalled);
  });

  it("in a byte stage is named as such, and blames no node", async ({ bus, expect }) => {
    const hold = latch();
    const { service, publisher, heard } = loop(bus, { stallTimeoutMs });
    service.use({ stage: { phase: "compress", pack: (message) => hold.opened.then(() => message) } });
    await service.start();
    const published = publisher.publish("Key", 1);
    await expect.poll(() => service.health().error?.message).toMatch(/is stalled: a byte stage/);
    hold.open();
    await published;
    await expect.poll(() => service.health().ready).toBe(true);
    expect(heard.disconnected).toEqual([]);
  });
});
