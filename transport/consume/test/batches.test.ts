import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { Connection, inBatches, PermanentError } from "hopline";
import { ackFirst, circuitBreaker, deduplicate, timeout } from "hopline/middleware";
import { TestBroker } from "hopline/testing";
import { describe, expect, it, onTestFinished } from "vitest";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";
import { upTo } from "../../../test/failing.js";
import { runSplitting } from "../batch-split.js";

const busFor = sharedBus();
const settings = { seed: 19, numRuns: 200 };
const never = 600_000;
const quiet = { debug() {}, info() {}, warn() {}, error() {} };

/** A started service, on a real broker or on `memory://`. `batches` has the payloads of each call. */
async function batching(connection, handler, batch, options = {}) {
  const queue = unique("readings");
  const seen = { batches: [], retried: [], parked: [] };
  const note = (events, context) => {
    seen.batches.push(events.map(({ payload }) => payload));
    return handler?.(events, context);
  };
  const consumer = connection.addQueueConsumer(queue, "#", inBatches(note, batch), options);
  for (const name of ["retried", "parked"]) consumer.on(name, ({ payload }) => seen[name].push(payload));
  const publisher = connection.addQueuePublisher(queue);
  await connection.start();
  const send = (payloads) => Promise.all(payloads.map((payload) => publisher.publish("Reading", payload)));
  return { ...seen, connection, consumer, queue, publisher, send };
}

async function inMemory(...rest) {
  const broker = new TestBroker();
  const connection = new Connection({ url: broker.url, serviceName: "store", logger: quiet });
  onTestFinished(() => connection.close({ timeoutMs: 100 }));
  const service = await batching(connection, ...rest);
  const send = (payloads) => service.send(payloads).then(() => broker.idle());
  return { ...service, broker, send, left: () => broker.queues().find(({ name }) => name === service.queue) };
}

/** Payloads such as "a1" have the key "a". */
const byLetter = { orderBy: ({ payload }) => payload[0], retry: { delaysMs: [1000] } };

describe("a batch goes", () => {
  it("when it is full, with a prefetch that follows its size", async () => {
    const { send, batches } = await batching(busFor().service("store"), undefined, { size: 50, waitMs: never });
    await send(upTo(120));
    await expect.poll(() => batches).toEqual([upTo(50), upTo(100).slice(50)]);
  });

  it("when waitMs has passed", async () => {
    const { send, batches, broker } = await inMemory(undefined, { size: 10, waitMs: 80 });
    await send([1, 2]);
    await broker.advance(79);
    await send([3]);
    expect(batches).toEqual([]);
    await broker.advance(1);
    expect(batches).toEqual([[1, 2, 3]]);
  });

  it("when no more can arrive", async () => {
    const fail = (events, context) =>
      events.forEach((event) => void (event.payload < 4 && context.fail(event, new Error("no"))));
    const options = { prefetch: 10, orderBy: ({ payload }) => payload, retry: { delaysMs: [never] } };
    const { send, batches } = await batching(busFor().service("store"), fail, { size: 10, waitMs: never }, options);
    await send(upTo(18));
    await expect.poll(() => batches).toEqual([upTo(10), upTo(16).slice(10)]);
  });

  it("at close(), and is acknowledged", async () => {
    const bus = busFor();
    const { send, batches, connection, queue } = await batching(bus.service("store"), () => sleep(20), {
      waitMs: never,
    });
    await send([1, 2, 3]);
    await expect.poll(() => connection.queueCounts(queue)).toMatchObject({ messages: 0 });
    await connection.close();
    expect([batches, await bus.drain(queue)]).toEqual([[[1, 2, 3]], []]);
  });

  it("at close() too where it has to wait for the batch before it", async () => {
    const first = latch();
    const { publisher, batches, connection, left } = await inMemory(
      () => first.opened,
      { size: 2, waitMs: never },
      { concurrency: 1 },
    );
    for (const n of upTo(3)) await publisher.publish("Reading", n);
    await expect.poll(() => batches.length === 1 && left().ready).toBe(0);
    const closed = connection.close();
    first.open();
    await closed;
    expect([batches, left().ready]).toEqual([[[0, 1], [2]], 0]);
  });

  it("not during a pause, and not at a close() that ends one", async () => {
    const { send, batches, broker, consumer, connection, left } = await inMemory(undefined, { size: 10 });
    await send([1]);
    await consumer.pause();
    await broker.advance(1000);
    expect(batches).toEqual([]);
    await consumer.resume();
    await send([2]);
    await consumer.pause();
    await connection.close();
    expect([batches, left().ready]).toEqual([[[1]], 1]);
  });

  it("only beside as many others as its concurrency allows", async () => {
    let [now, most] = [0, 0];
    const handler = async () => {
      most = Math.max(most, ++now);
      await sleep(5);
      now--;
    };
    const { send, batches } = await inMemory(handler, { size: 5 }, { prefetch: 50, concurrency: 2 });
    await send(upTo(50));
    expect([most, batches.flat()]).toEqual([2, upTo(50)]);
  });
});

describe("each message of a batch is settled by itself", () => {
  it("when the handler fails one", async () => {
    const handler = (events, { fail }) => {
      for (const event of events)
        if (event.payload === 1) fail(event, new Error("again"));
        else if (event.payload === 2) fail(event, new PermanentError("no"));
    };
    const { send, batches, retried, parked, left } = await inMemory(handler, { size: 4 });
    await send(upTo(4));
    expect([batches, retried, parked, left()]).toMatchObject([[upTo(4)], [1], [2], { ready: 0, unacknowledged: 0 }]);
  });

  it("when it throws: only the culprits use an attempt", async () => {
    const stored = [];
    const handler = (events) => {
      if (events.some(({ payload }) => payload % 40 === 7)) throw new Error("no");
      stored.push(...events.map(({ payload }) => payload));
    };
    const { send, parked, retried } = await batching(
      busFor().service("store"),
      handler,
      { waitMs: never },
      { retry: false },
    );
    await send(upTo(100));
    await expect.poll(() => [parked, stored]).toEqual([[7, 47, 87], upTo(100).filter((n) => n % 40 !== 7)]);
    expect(retried).toEqual([]);
  });

  it("when one cannot be read, or middleware refuses it", async () => {
    const use = (message, next) =>
      message.event.payload === 1 ? Promise.reject(new PermanentError("no")) : next(message);
    const { send, batches, broker, parked, publisher } = await inMemory(undefined, { size: 10 }, { use });
    await publisher.send({ routingKey: "Reading", payload: Buffer.from("{"), contentType: "application/json" });
    await send(upTo(3));
    await broker.advance(50);
    expect([batches, parked]).toEqual([[[0, 2]], [undefined, 1]]);
  });

  it("when middleware gives up on one that waits: it has used no attempt", async () => {
    let passes = 0;
    const use = [(message, next) => ++passes && next(message), timeout(20)];
    const { publisher, batches, broker, parked } = await inMemory(undefined, { waitMs: 500 }, { use, retry: false });
    await publisher.publish("Reading", 1);
    await expect.poll(() => passes).toBeGreaterThan(2);
    await broker.advance(500);
    await expect.poll(() => batches).toEqual([[1]]);
    expect(parked).toEqual([]);
  });

  it("when middleware has acknowledged it: a close() in a pause still runs it", async () => {
    const { batches, publisher, consumer, connection, left } = await inMemory(
      undefined,
      { waitMs: never },
      { use: ackFirst() },
    );
    await publisher.publish("Reading", 1);
    await expect.poll(left).toMatchObject({ ready: 0, unacknowledged: 0 });
    await sleep(10);
    await consumer.pause();
    await connection.close();
    expect(batches).toEqual([[1]]);
  });

  it("when the connection is lost: the signal aborts, and all come again", async () => {
    const bus = busFor();
    const proxy = await bus.proxy();
    const began = latch();
    const reasons = [];
    const handler = async (_, { signal }) => {
      if (reasons.length > 0) return;
      began.open();
      await new Promise((resolve) => signal.addEventListener("abort", resolve));
      reasons.push(signal.reason.code);
      throw signal.reason;
    };
    const { send, batches, retried } = await batching(
      bus.service("store", { url: proxy.url }),
      handler,
      { size: 3, waitMs: never },
      byLetter,
    );
    await send(["b0", "a0", "a1"]);
    await began.opened;
    proxy.cut();
    await expect.poll(() => batches).toEqual(upTo(2).map(() => ["b0", "a0", "a1"]));
    expect([reasons, retried]).toEqual([["DELIVERY_LOST"], []]);
  });
});

describe("under orderBy", () => {
  it("a batch holds many messages of one key, and the next waits for it", async () => {
    let running = 0;
    const handler = async () => {
      expect(++running).toBe(1);
      await sleep(2);
      running--;
    };
    const payloads = upTo(60).map((n) => `a${n}`);
    const { send, batches } = await inMemory(handler, { size: 20 }, byLetter);
    await send(payloads);
    expect(batches).toEqual([0, 20, 40].map((from) => payloads.slice(from, from + 20)));
  });

  it("the messages behind a failed one come again after it, without using an attempt", async () => {
    let hasFailed = false;
    const handler = (events, { fail }) => {
      if (!hasFailed) fail(events[1], new Error("once"));
      hasFailed = true;
    };
    const { send, batches, retried, broker } = await inMemory(handler, { size: 5 }, byLetter);
    await send(["a0", "a1", "b0", "a2", "b1"]);
    await send(["a3", "b2"]);
    await broker.advance(2000);
    expect([batches.slice(1).flat(), retried]).toEqual([["b2", "a1", "a2", "a3"], ["a1"]]);
  });

  it.each([
    ["circuitBreaker", () => circuitBreaker({ failures: 1, cooldownMs: 10 })],
    ["deduplicate", deduplicate],
    [
      "middleware that swallows a called-off attempt",
      () => (message, next) => next(message).catch((error) => error.code === "DELIVERY_LOST" || Promise.reject(error)),
    ],
  ])("they hold nothing of %s that its retry needs, and none is lost", async (_, middleware) => {
    const stored = new Set();
    let failures = 8;
    const handler = (events) => {
      if (failures-- > 0) throw new Error("down");
      for (const { payload } of events) stored.add(payload);
    };
    const options = { ...byLetter, retry: { attempts: 20, initialMs: 0 }, use: middleware() };
    const { publisher } = await batching(busFor().service("store"), handler, { size: 4, waitMs: 5 }, options);
    const payloads = upTo(8).map((n) => `a${n}`);
    await Promise.all(
      ["a0", ...payloads].map((payload) => publisher.publish("Reading", payload, { "ce-id": payload })),
    );
    await expect.poll(() => [...stored]).toEqual(payloads);
  });

  it("another handler of the queue waits for the batch that has its key", async () => {
    const order = [];
    const { connection, queue, publisher, broker } = await inMemory(
      (events) => order.push(...events.map(({ payload }) => payload)),
      {},
      byLetter,
    );
    connection.addQueueConsumer(queue, "Closed", ({ payload }) => order.push(payload), byLetter);
    for (const [n, key] of ["Reading", "Reading", "Closed", "Reading"].entries()) await publisher.publish(key, `a${n}`);
    await broker.advance(100);
    expect(order).toEqual(["a0", "a1", "a2", "a3"]);
  });

  it("each key is stored in order and once, whichever messages make a batch throw", async () => {
    const messages = fc.array(
      fc.record({ key: fc.constantFrom("a", "b", "c"), failures: fc.constantFrom(0, 0, 0, 1, 3, 99) }),
      { maxLength: 30, size: "max" },
    );
    const property = fc.asyncProperty(messages, fc.integer({ min: 1, max: 8 }), async (all, size) => {
      const stored = [];
      const left = new Map(all.map(({ key, failures }, n) => [key + n, failures]));
      const handler = (events) => {
        const culprit = events.find(({ payload }) => left.get(payload) > 0)?.payload;
        if (culprit) throw new Error(String(left.set(culprit, left.get(culprit) - 1)));
        stored.push(...events.map(({ payload }) => payload));
      };
      const { send, broker, parked, connection } = await inMemory(handler, { size }, { ...byLetter, prefetch: 8 });
      await send([...left.keys()]);
      await broker.advance(100_000);
      await connection.close();
      const ofKey = (list) => ["a", "b", "c"].map((key) => list.filter((payload) => payload[0] === key));
      expect(ofKey(stored)).toEqual(ofKey([...left.keys()].filter((payload) => !parked.includes(payload))));
      expect(parked.filter((payload) => all[payload.slice(1)].failures < 2)).toEqual([]);
    });
    await fc.assert(property, { ...settings, numRuns: 60 });
  });
});

describe("splitting", () => {
  async function split(count, isCulprit) {
    const outcome = { calls: 0, failed: [], succeeded: [] };
    await runSplitting(upTo(count), {
      call: async (part) =>
        ++outcome.calls && { failures: new Map(), error: part.some(isCulprit) ? new Error("no") : undefined },
      keyOf: () => undefined,
      mayGoOn: () => true,
      end: (member, error) => outcome[error ? "failed" : "succeeded"].push(member),
    });
    return outcome;
  }

  it.each([
    ["medium", 200],
    ["large", 10],
  ] as const)("fails exactly the culprits of a %s batch, in order", async (size, numRuns) => {
    const property = fc.asyncProperty(fc.array(fc.boolean(), { minLength: 1, size }), async (culprits) => {
      const { failed, succeeded, calls } = await split(culprits.length, (n) => culprits[n]);
      const all = upTo(culprits.length);
      expect([failed, succeeded]).toEqual([all.filter((n) => culprits[n]), all.filter((n) => !culprits[n])]);
      expect(calls).toBeLessThanOrEqual(2 * culprits.length + 8);
    });
    await fc.assert(property, { ...settings, numRuns });
  });

  it("costs little more than a call for each message while all fail, and few calls for one culprit", async () => {
    expect((await split(500, () => true)).calls).toBe(509);
    for (const culprit of upTo(50)) expect((await split(500, (n) => n === culprit * 10 + 3)).calls).toBeLessThan(36);
  });
});

describe("inBatches", () => {
  const service = () => new Connection({ url: "memory://batches", serviceName: "store" });
  const handler = inBatches(() => {}, { size: 50 });

  it.each([
    [
      () => service().addEventConsumer("A", handler, { prefetch: 49 }),
      "a batch size of 50, which a prefetch of 49 can never fill",
    ],
    [() => service().addEventConsumer("A", handler).setPrefetch(10), "a prefetch of 10 can never fill"],
    [
      async (connection = service()) => {
        await connection.addEventConsumer("B", () => {}).setPrefetch(5);
        connection.addEventConsumer("A", handler);
      },
      "a prefetch of 5 can never fill",
    ],
    [() => service().addServiceRequestConsumer("A", handler), "inBatches is for events"],
    [() => inBatches(() => {}, { size: 0 }), "size must be a whole number from 1 to 10000"],
    [() => inBatches(() => {}, { wait: 5 }), 'Did you mean "waitMs"?'],
    [() => inBatches(([event], { fail }) => fail({ ...event }, "no"))({}), "one of the batch's own events"],
  ])("refuses a wrong use (%#)", async (use, why) => {
    expect(await failureOf(use)).toMatchObject({ code: "INVALID_OPTION", message: expect.stringContaining(why) });
  });

  it("runs a batch of one when a test calls it", async () => {
    const failing = inBatches((events, { fail }) => fail(events[0], new Error(`${events.length}`)));
    expect((await failureOf(failing({ payload: 1 }))).message).toBe("1");
  });
});
