import { setTimeout as sleep } from "node:timers/promises";
import { describe, it } from "vitest";
import { latch, sharedBus } from "../../../test/bus.js";
import { upTo } from "../../../test/failing.js";
import { ledger } from "../../../test/replicas.js";
import { isFrom } from "../../../test/version.js";

const busFor = sharedBus();
const looksAhead = isFrom("4.0");

/** The key "bad" fails until it is mended. Every so many-th message has it. */
async function withBadKey(bus, options, count, every) {
  const state = { isMended: false };
  const handler = ({ key }) => key !== "bad" || state.isMended || Promise.reject(new Error("no"));
  const system = await ledger(bus, { retry: { attempts: 1000, initialMs: 200, factor: 1 }, ...options });
  const start = (connection = {}) => system.start({ handler, connection });
  const fill = () => Promise.all(upTo(count).map((n) => system.send(n % every === 0 ? "bad" : `k${n % 50}`)));
  const healthy = () => system.runs.filter(({ key }) => key !== "bad").length;
  const ready = async () => (await (await bus.raw()).checkQueue(system.queue)).messageCount;
  return { ...system, state, start, fill, healthy, ready };
}

describe.concurrent("a failing key", { timeout: 180_000 }, () => {
  it.for([{}, { partitions: 2 }])(
    "holds up no other key on RabbitMQ 4, and loses no order beside a second replica (%o)",
    async (options, { expect, onTestFinished }) => {
      const bus = busFor(onTestFinished);
      const system = await withBadKey(bus, options, 2000, 20);
      await system.start();
      await system.start();
      await system.fill();
      // It takes some 200 round trips to the broker, so each step has its own patience: only a standstill fails.
      if (looksAhead) for (const n of upTo(19)) await expect.poll(system.healthy).toBeGreaterThanOrEqual(100 * (n + 1));
      else await expect.poll(() => bus.logs.join()).toContain("wait behind a failing orderBy key");
      expect(system.runs.filter(({ key, n }) => key === "bad" && n > 0)).toEqual([]);
      system.state.isMended = true;
      await expect.poll(system.unseen).toBe(0);
      expect([system.disorder(), system.overlaps]).toEqual([[], []]);
    },
  );

  it.for([0, 40])(
    "holds back no more than a maxHeldBack of %i beside the prefetch",
    async (maxHeldBack, { expect, onTestFinished }) => {
      const bus = busFor(onTestFinished);
      const system = await withBadKey(bus, { maxHeldBack, prefetch: 10 }, 200, 1);
      await system.start();
      await system.fill();
      await expect
        .poll(() => system.runs.length > 4 && (!maxHeldBack || bus.logs.join().includes("wait behind")))
        .toBe(true);
      const held = 200 - (await system.ready());
      expect(held).toBeGreaterThanOrEqual(looksAhead ? Math.max(10, maxHeldBack) : 10);
      expect(held).toBeLessThanOrEqual(maxHeldBack + 2 * 10);
      expect(bus.logs.join().includes("wait behind a failing orderBy key")).toBe(maxHeldBack > 0);
    },
  );

  it("holds back no more than 64 MiB", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const system = await withBadKey(bus, { prefetch: 2 }, 0, 1);
    await system.start();
    const payload = { key: "bad", n: 0, filling: "x".repeat(8 * 2 ** 20) };
    for (const _ of upTo(14)) await system.publisher.publish("Large", payload);
    await expect.poll(() => bus.logs.join()).toContain("wait behind a failing orderBy key");
    expect(await system.ready()).toBeGreaterThanOrEqual(3);
  });

  it("keeps its order when its successor stops before it has taken all that was given back", async ({
    expect,
    onTestFinished,
  }) => {
    const system = await withBadKey(busFor(onTestFinished), {}, 200, 2);
    const first = await system.start();
    await system.fill();
    await expect.poll(system.healthy).toBeGreaterThanOrEqual(looksAhead ? 100 : 19);
    await first.service.close();
    system.state.isMended = true;
    const second = await system.start();
    second.consumer.hold();
    await sleep(100);
    await second.service.close();
    await system.start();
    await expect.poll(system.unseen).toBe(0);
    expect(system.disorder()).toEqual([]);
  });

  it("keeps its order when later consumers die with only some of what was given back", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await withBadKey(bus, {}, 200, 2);
    const first = await system.start();
    await system.fill();
    await expect.poll(system.healthy).toBeGreaterThanOrEqual(looksAhead ? 100 : 19);
    await first.service.close();
    for (const _ of upTo(3)) {
      const [channel, taken] = [await bus.raw(), []];
      await channel.prefetch(20);
      await channel.consume(system.queue, (message) => taken.push(message));
      await expect.poll(() => taken).toHaveLength(20);
      await channel.close();
    }
    system.state.isMended = true;
    await system.start();
    await expect.poll(system.unseen).toBe(0);
    expect(system.disorder()).toEqual([]);
  });

  it("changes nothing for a takeover where no key has failed, however soon the connection is cut again", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { prefetch: 4 });
    const proxy = await bus.proxy();
    const isOpen = latch();
    const { consumer } = await system.start({
      handler: () => isOpen.opened,
      connection: { url: proxy.url, reconnect: { initialMs: 1 } },
    });
    await system.sendMany(60, 3);
    // A renewal that one of these cut short would leave RabbitMQ 4.3.6 with a consumer that is gone.
    for (const waitMs of [0, 1, 2, 3, 4, 6, 8]) {
      const attached = new Promise((resolve) => consumer.on("attached", resolve));
      proxy.cut();
      await attached;
      await sleep(waitMs);
    }
    await expect.poll(async () => (await (await bus.raw()).checkQueue(system.queue)).messageCount).toBe(56);
    isOpen.open();
    await expect.poll(system.unseen).toBe(0);
    await consumer.stop();
    await system.start();
    await system.sendMany(3, 3);
    await expect.poll(system.unseen).toBe(0);
    expect(system.disorder()).toEqual([]);
  });

  it("leaves nothing on the broker once it is mended, and holds up the others for a user who may not mark the queue", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await withBadKey(bus, {}, 200, 2);
    const url = await bus.urlWith({ configure: "(exchange|ledger)$" });
    const restricted = await system.start({ url });
    await system.fill();
    await expect.poll(() => bus.logs.join()).toContain("wait behind a failing orderBy key");
    expect(system.healthy()).toBeLessThan(21);
    await restricted.service.close();
    const isMarked = async () =>
      (await bus.vhost.management.exchanges()).some(({ name }) => name === `${system.queue}.held`);
    await system.start();
    await expect.poll(isMarked).toBe(looksAhead);
    system.state.isMended = true;
    await expect.poll(system.unseen).toBe(0);
    await expect.poll(isMarked).toBe(false);
  });

  it("takes no more than the prefetch where many keys fail, or one is merely slow", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { prefetch: 10, retry: { attempts: 1000, initialMs: 100, factor: 1 } });
    await system.start({
      handler: ({ key }) => (key === "slow" ? new Promise(() => {}) : Promise.reject(new Error("down"))),
    });
    await Promise.all([...upTo(6).map(() => "slow"), ...upTo(44)].map((key) => system.send(key)));
    await expect.poll(() => system.runs.length).toBeGreaterThan(12);
    expect(await (await bus.raw()).checkQueue(system.queue)).toMatchObject({ messageCount: 40 });
  });
});
