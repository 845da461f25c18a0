import fc from "fast-check";
import { deduplicate, duplicate, memoryStore, timeout } from "hopline/middleware";
import { describe, it } from "vitest";
import { latch, sharedBus } from "../../../test/bus.js";
import { requestPair, streamPair, wiretap } from "../../../test/pair.js";

const busFor = sharedBus();
const order = (id, payload, headers) => ({ routingKey: "Order", id, payload, headers });

describe.concurrent("deduplicate", () => {
  it("goes by source and id, and lets through what has no id", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { publisher, exchange, payloads } = await streamPair(bus, {
      consumer: { use: deduplicate(), concurrency: 1 },
    });
    await publisher.send(order("a", "first"));
    await publisher.send(order("a", "copy"));
    await publisher.send(order("a", "other source", { "ce-source": "shop" }));
    await publisher.send(order("b", "other id"));
    const tap = await wiretap(bus, exchange);
    for (const body of ["1", "1"]) await tap.send({ key: "Order", body: Buffer.from(body) });
    await expect.poll(payloads).toEqual(["first", "other source", "other id", 1, 1]);
  });

  it("keeps handlers apart, on one queue or two", async ({ expect, onTestFinished }) => {
    const { publisher, receiver, stream, payloads } = await streamPair(busFor(onTestFinished), {
      receiver: { use: [duplicate(), deduplicate()] },
    });
    const others = [];
    await receiver.addCustomStreamConsumer(stream, "Refund", () => others.push("same queue")).whenReady();
    const audit = receiver.addCustomStreamConsumer(stream, "#", () => others.push("audit"), { queueSuffix: "audit" });
    await audit.whenReady();
    await publisher.send(order("a", 1));
    await publisher.send({ ...order("a", 2), routingKey: "Refund" });
    await expect.poll(() => others.toSorted()).toEqual(["audit", "same queue"]);
    await expect.poll(payloads).toEqual([1]);
  });

  it.for([
    ["succeeds", () => {}, ["first", "last"]],
    ["fails", () => Promise.reject(new Error("no")), ["first", "last", "second"]],
  ])("holds copies until the first %s", async ([, outcome, runs], { expect, onTestFinished }) => {
    const first = latch();
    let settled = 0;
    const count = () => settled++;
    const { publisher, payloads } = await streamPair(busFor(onTestFinished), {
      receiver: { onNotification: count, onError: count },
      consumer: { use: deduplicate(), retry: false },
      handler: ({ payload }) => payload === "first" && first.opened.then(outcome),
    });
    for (const payload of ["first", "second", "third"]) await publisher.send(order("a", payload));
    await publisher.send(order("b", "last"));
    await expect.poll(payloads).toEqual(["first", "last"]);
    first.open();
    await expect.poll(() => settled).toBe(4);
    expect(payloads()).toEqual(runs);
  });

  it("skips the retry of a handler that succeeded after its timeout", async ({ expect, onTestFinished }) => {
    const slow = latch();
    const done = latch();
    const { publisher, retried, events } = await streamPair(busFor(onTestFinished), {
      receiver: { onNotification: () => done.open() },
      consumer: {
        use: [timeout(30), deduplicate()],
        retry: { attempts: 1000, initialMs: 1, factor: 1 },
        ephemeral: true,
      },
      handler: () => slow.opened,
    });
    await publisher.send(order("a", 1));
    await expect.poll(() => retried.length).toBeGreaterThan(1);
    slow.open();
    await done.opened;
    expect(events).toHaveLength(1);
  });

  it("answers a repeated request with the first result", async ({ expect, onTestFinished }) => {
    let invoices = 0;
    const { publisher } = await requestPair(busFor(onTestFinished), {
      consumer: { use: deduplicate() },
      handler: () => ({ invoice: ++invoices }),
    });
    const ask = (id) => publisher.request("Ask", 0, { headers: { "ce-id": id } });
    expect([await ask("a"), await ask("a"), await ask("b")]).toEqual([{ invoice: 1 }, { invoice: 1 }, { invoice: 2 }]);
  });

  it("retries when its store cannot be read, but not when it cannot be written", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    let reads = 0;
    const store = {
      get: async () => (++reads === 1 ? Promise.reject(new Error("read")) : null),
      set: () => Promise.reject(new Error("write")),
    };
    const { publisher, receiver, queue, events, retried } = await streamPair(bus, {
      consumer: { use: deduplicate({ store }), retry: { delaysMs: [1, 1] }, orderBy: () => "all" },
    });
    await publisher.send(order("a", 1));
    await expect.poll(() => bus.logs.join()).toContain("deduplicate's store failed: write");
    await receiver.close();
    expect(retried).toMatchObject([{ error: { message: "read" } }]);
    expect(events).toHaveLength(1);
    expect(await (await bus.raw()).checkQueue(queue)).toMatchObject({ messageCount: 0, consumerCount: 0 });
  });
});

describe("memoryStore", () => {
  it("holds exactly the keys that were set last", ({ expect }) => {
    const keys = [..."abcdef"];
    const property = fc.property(fc.array(fc.constantFrom(...keys)), fc.integer({ min: 1, max: 5 }), (sets, max) => {
      const store = memoryStore({ maxEntries: max });
      for (const key of sets) store.set(key, {});
      const latest = [...new Set(sets.toReversed())].slice(0, max);
      expect(keys.filter((key) => store.get(key))).toEqual(latest.sort());
    });
    fc.assert(property, { seed: 7 });
  });

  it("forgets after ttlMs", async ({ expect }) => {
    const store = memoryStore({ ttlMs: 5 });
    store.set("a", {});
    await expect.poll(() => store.get("a")).toBeUndefined();
  });
});
