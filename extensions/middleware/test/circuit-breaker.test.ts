import { PermanentError } from "hopline";
import { circuitBreaker } from "hopline/middleware";
import { describe, it } from "vitest";
import { latch, sharedBus } from "../../../test/bus.js";
import { streamPair } from "../../../test/pair.js";

const busFor = sharedBus();

/** A breaker whose failures are parked at once, so that a message which used an attempt shows. */
async function broken(bus, options, handler, consumer = {}) {
  const states = [];
  const use = circuitBreaker({ onChange: ({ state }) => states.push(state), ...options });
  const pair = await streamPair(bus, { consumer: { use, retry: false, ...consumer }, handler });
  const send = (...payloads) => Promise.all(payloads.map((payload) => pair.publisher.publish("Order", payload)));
  return { ...pair, states, send };
}

function fail() {
  throw new Error("the database is down");
}

describe.concurrent("circuitBreaker", () => {
  it("opens within a few runs of a handler that fails at once, with a prefetch waiting", async (test) => {
    let [runs, read] = [0, 0];
    const handler = () => {
      runs++;
      fail();
    };
    const options = { prefetch: 50, orderBy: () => void read++ };
    const { send, states, consumer } = await broken(busFor(test.onTestFinished), { failures: 2 }, handler, options);
    const release = consumer.hold();
    await send(...Array.from({ length: 50 }, (_, n) => n));
    await test.expect.poll(() => read).toBe(50);
    release();
    await test.expect.poll(() => states).toEqual(["open"]);
    test.expect(runs).toBeLessThanOrEqual(5);
  });

  it.for([
    ["all at once", {}],
    ["one at a time", { concurrency: 1 }],
    ["in order", { orderBy: ({ payload }) => payload }],
    ["with a small prefetch", { prefetch: 2 }],
  ])("probes in turn, and spares waiting messages: %s", async ([, options], { expect, onTestFinished }) => {
    const runs = [];
    const handler = async ({ payload, deliveryInfo }, { attempt }) => {
      runs.push({ payload, attempt, returns: deliveryInfo.headers["x-delivery-count"] ?? 0, state: states.at(-1) });
      await Promise.resolve();
      if (payload <= 4) fail();
    };
    const { send, states, parked } = await broken(
      busFor(onTestFinished),
      { failures: 2, cooldownMs: 150 },
      handler,
      options,
    );
    await send(1, 2);
    await expect.poll(() => states[0]).toBe("open");
    await send(3, 4, 5, 6, 7, 8);

    await expect.poll(() => runs.map(({ payload }) => payload)).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
    expect(runs.filter(({ attempt, returns }) => attempt > 1 || returns > 0)).toEqual([]);
    expect(runs.slice(2).map(({ state }) => state)).toEqual(
      [..."hhhccc"].map((c) => (c === "h" ? "half-open" : "closed")),
    );
    expect(states.join()).toBe("open,half-open,open,half-open,open,half-open,closed");
    await expect.poll(() => parked.map(({ payload }) => payload).sort()).toEqual([1, 2, 3, 4]);
  });

  it("gives nothing back, however often it opens over a backlog", async ({ expect, onTestFinished }) => {
    const { send, consumer, events, parked } = await broken(
      busFor(onTestFinished),
      { failures: 1, cooldownMs: 1 },
      fail,
      { prefetch: 5 },
    );
    let subscriptions = 0;
    consumer.on("attached", () => subscriptions++);
    const numbers = Array.from({ length: 40 }, (_, index) => index);
    await send(...numbers);
    await expect.poll(() => parked).toHaveLength(40);
    const runs = events.map(({ payload, deliveryInfo }) => [payload, deliveryInfo.headers["x-delivery-count"] ?? 0]);
    expect(runs).toEqual(numbers.map((number) => [number, 0]));
    expect(subscriptions).toBe(0);
  });

  it("pauses the consumer, and close() does not wait for the cooldown", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { send, consumer, receiver, queue, payloads } = await broken(
      bus,
      { failures: 1, cooldownMs: 240_000 },
      fail,
      {
        concurrency: 1,
      },
    );
    await send(1, 2, 3);
    await expect.poll(() => consumer.status).toBe("paused");
    await receiver.close({ timeoutMs: 600_000 });
    const channel = await bus.raw();
    await expect.poll(async () => (await channel.checkQueue(queue)).messageCount).toBe(2);
    expect(payloads()).toEqual([1]);
  });

  it("lets close() wait for the probe, and for nothing behind it", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const probe = latch();
    const { send, states, receiver, queue, payloads } = await broken(
      bus,
      { failures: 1, cooldownMs: 20 },
      ({ payload }) => (payload === 1 ? fail() : probe.opened),
    );
    await send(1);
    await expect.poll(() => states).toContain("half-open");
    await send(2, 3, 4);
    await expect.poll(payloads).toEqual([1, 2]);
    const closed = receiver.close({ timeoutMs: 600_000 });
    probe.open();
    await closed;
    const channel = await bus.raw();
    await expect.poll(async () => (await channel.checkQueue(queue)).messageCount).toBe(2);
    expect(payloads()).toEqual([1, 2]);
  });

  it("does not undo its user's pause", async ({ expect, onTestFinished }) => {
    const handler = () => {
      void consumer.pause();
      fail();
    };
    const { send, states, consumer } = await broken(busFor(onTestFinished), { failures: 1, cooldownMs: 20 }, handler);
    await send(1);
    await expect.poll(() => states).toEqual(["open", "half-open"]);
    expect(consumer.status).toBe("paused");
  });

  it("learns nothing from a bad message, even as a probe", async ({ expect, onTestFinished }) => {
    const handler = ({ payload }) => {
      if (payload === "bad") throw new PermanentError("bad");
      if (payload === "down") fail();
    };
    const { send, states, parked } = await broken(busFor(onTestFinished), { failures: 1, cooldownMs: 20 }, handler);
    await send("bad");
    await expect.poll(() => parked).toHaveLength(1);
    expect(states).toEqual([]);
    await send("down");
    await expect.poll(() => states).toContain("half-open");
    await send("bad", "bad", "good");
    await expect.poll(() => states).toEqual(["open", "half-open", "closed"]);
  });

  it("forgets failures that have left the window", async ({ expect, onTestFinished }) => {
    const { send, states, parked } = await broken(busFor(onTestFinished), { failures: 2, windowMs: 1 }, fail);
    for (const count of [1, 2, 3]) {
      await send(count);
      await expect.poll(() => parked).toHaveLength(count);
    }
    expect(states).toEqual([]);
  });

  it("keeps a circuit for each queue", async ({ expect, onTestFinished }) => {
    const receiver = { use: [circuitBreaker({ failures: 1, cooldownMs: 240_000 })] };
    const sick = await streamPair(busFor(onTestFinished), { receiver, consumer: { retry: false }, handler: fail });
    const well = await streamPair(busFor(onTestFinished), { receiver });
    await sick.publisher.publish("Order", 1);
    await expect.poll(() => sick.consumer.status).toBe("paused");
    await well.publisher.publish("Order", 2);
    await expect.poll(well.payloads).toEqual([2]);
  });

  it("refuses a cooldown so long that messages would be given back", ({ expect }) => {
    expect(() => circuitBreaker({ cooldownMs: 300_000 })).toThrow("from 1 to 240000");
  });
});
