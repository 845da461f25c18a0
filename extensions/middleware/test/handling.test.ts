import { once } from "node:events";
import { ackFirst, correlate, duplicate, ignoreErrors, throttle, timeout } from "hopline/middleware";
import { describe, it } from "vitest";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";
import { requestPair, streamPair } from "../../../test/pair.js";

const busFor = sharedBus();
const never = new Promise(() => {});

describe.concurrent("timeout", () => {
  it("aborts the signal, fails the attempt, and leaves a quick one alone", async ({ expect, onTestFinished }) => {
    const signals = [];
    const { publisher, retried, events } = await streamPair(busFor(onTestFinished), {
      consumer: { use: timeout(30), retry: { delaysMs: [1] }, orderBy: () => "all" },
      handler(_, { attempt, signal }) {
        signals.push(signal);
        return attempt === 1 && once(signal, "abort");
      },
    });
    await publisher.publish("Order", 1);
    await expect.poll(() => events).toHaveLength(2);
    expect(retried).toMatchObject([{ error: { code: "HANDLER_TIMEOUT" } }]);
    expect(signals.map(({ reason }) => reason?.code)).toEqual(["HANDLER_TIMEOUT", undefined]);
  });

  it.for([
    ["its orderBy key, while it is retried", { orderBy: () => "all", retry: { delaysMs: [1] } }, [1, 1, 2]],
    ["its orderBy key, once it is parked", { orderBy: () => "all", retry: false }, [1, 2]],
    ["its place in concurrency", { concurrency: 1, retry: false }, [1, 2]],
  ])("lets a handler that ignores its signal keep %s", async ([, options, runs], { expect, onTestFinished }) => {
    const stuck = latch();
    const { publisher, receiver, stream, payloads, retried, parked } = await streamPair(busFor(onTestFinished), {
      consumer: { use: timeout(30), ...options },
      handler: ({ payload }, { attempt }) => payload === 1 && attempt === 1 && stuck.opened,
    });
    const marker = latch();
    await receiver.addCustomStreamConsumer(stream, "Marker", () => marker.open()).whenReady();
    await publisher.publish("Order", 1);
    await publisher.publish("Order", 2);
    await expect.poll(() => retried.length + parked.length).toBe(1);
    await publisher.publish("Marker", 0);
    await marker.opened;
    expect(payloads()).toEqual([1]);
    stuck.open();
    await expect.poll(payloads).toEqual(runs);
  });

  it("tells a caller at once, and lets close() leave the handler behind", async ({ expect, onTestFinished }) => {
    const { publisher, receiver } = await requestPair(busFor(onTestFinished), {
      consumer: { use: timeout(30) },
      handler: () => never,
    });
    expect(await failureOf(publisher.request("Ask", 1))).toMatchObject({ remote: { code: "HANDLER_TIMEOUT" } });
    await receiver.close({ timeoutMs: 600_000 });
  });

  it("never starts a handler whose time ran out while it waited", async ({ expect, onTestFinished }) => {
    const permit = latch();
    const ended = latch();
    const waiter = (message, next) =>
      message
        .wait(permit.opened)
        .then(() => next(message))
        .finally(ended.open);
    const { publisher, receiver, parked, events } = await streamPair(busFor(onTestFinished), {
      consumer: { use: [timeout(30), waiter], retry: false },
    });
    await publisher.publish("Order", 1);
    await expect.poll(() => parked).toHaveLength(1);
    permit.open();
    await ended.opened;
    await receiver.close({ timeoutMs: 600_000 });
    expect(events).toEqual([]);
  });
});

describe.concurrent("throttle", () => {
  it("starts no more than the limit in any span, in order", async ({ expect, onTestFinished }) => {
    const arrivals = [];
    const starts = [];
    const note = (message, next) => {
      arrivals.push(performance.now());
      return next(message);
    };
    const { publisher, payloads } = await streamPair(busFor(onTestFinished), {
      consumer: { use: [note, throttle({ limit: 3, perMs: 100 })] },
      handler: () => starts.push(performance.now()),
    });
    const numbers = Array.from({ length: 12 }, (_, index) => index);
    await Promise.all(numbers.map((number) => publisher.publish("Order", number)));
    await expect.poll(payloads).toEqual(numbers);
    const tooEarly = numbers.filter((index) => starts[index] - arrivals[0] < Math.floor(index / 3) * 100);
    expect(tooEarly).toEqual([]);
  });

  it("gives waiting messages back at close(), and reports no failure", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const errors = [];
    let arrived = 0;
    const count = (message, next) => ++arrived && next(message);
    const { publisher, receiver, queue, payloads } = await streamPair(bus, {
      receiver: { onError: (error) => errors.push(error) },
      consumer: { use: [count, throttle({ limit: 1, perMs: 600_000 })] },
    });
    await Promise.all([1, 2, 3].map((number) => publisher.publish("Order", number)));
    await expect.poll(() => arrived).toBe(3);
    await receiver.close({ timeoutMs: 600_000 });
    const channel = await bus.raw();
    await expect.poll(async () => (await channel.checkQueue(queue)).messageCount).toBe(2);
    expect(payloads()).toEqual([1]);
    expect(errors).toEqual([]);
  });
});

describe.concurrent("ignoreErrors", () => {
  it("acknowledges errors picked by class, code or test, and no other", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const errors = [new RangeError("a"), Object.assign(new Error("b"), { code: "23505" }), "gone", new TypeError("d")];
    const isGone = ({ message }) => message === "gone";
    const { publisher, receiver, queue, parked } = await streamPair(bus, {
      consumer: { use: ignoreErrors(RangeError, "23505", isGone, async () => false), retry: false },
      handler({ payload }) {
        throw errors[payload];
      },
    });
    await Promise.all(errors.map((_, index) => publisher.publish("Order", index)));
    await expect.poll(() => parked).toMatchObject([{ payload: 3 }]);
    await receiver.close();
    expect(await (await bus.raw()).checkQueue(queue)).toMatchObject({ messageCount: 0, consumerCount: 0 });
    expect(await bus.drain(`${queue}.dead`)).toHaveLength(1);
  });
});

describe.concurrent("ackFirst", () => {
  it("never repeats a message, whether its handler fails or is cut off", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const proxy = await bus.proxy();
    const dropped = [];
    const { publisher, consumer, payloads, retried } = await streamPair(bus, {
      receiver: { url: proxy.url },
      consumer: { use: ackFirst() },
      handler({ payload }) {
        if (payload === "fails") throw new Error("no");
        if (payload === "cut") proxy.cut();
      },
    });
    consumer.on("dropped", (message) => dropped.push(message));
    await publisher.publish("Order", "fails");
    await expect.poll(() => dropped).toMatchObject([{ reason: "acknowledged-early" }]);
    const attached = new Promise((resolve) => consumer.on("attached", resolve));
    await publisher.publish("Order", "cut");
    await attached;
    await publisher.publish("Order", "last");
    await expect.poll(payloads).toEqual(["fails", "cut", "last"]);
    expect(retried).toEqual([]);
  });
});

describe.concurrent("duplicate", () => {
  it("runs the handler twice, and answers once", async ({ expect, onTestFinished }) => {
    let runs = 0;
    const { publisher, events } = await requestPair(busFor(onTestFinished), {
      consumer: { use: duplicate() },
      handler: () => ++runs,
    });
    expect(await publisher.request("Ask", 1)).toBe(2);
    expect(events[0].id).toBe(events[1].id);
  });
});

describe.concurrent("correlate", () => {
  it("carries each flow through its own handlers, and no further", async ({ expect, onTestFinished }) => {
    const service = busFor(onTestFinished).service("orders").use(correlate());
    const stream = unique("stream");
    const publisher = service.addCustomStreamPublisher(stream);
    const lineage = {};
    const both = latch();
    service.addCustomStreamConsumer(stream, "#", async ({ id, type, correlationId, deliveryInfo }) => {
      lineage[id] = [correlationId, deliveryInfo.headers["ce-causationid"]];
      if (lineage.a && lineage.b) both.open();
      await both.opened;
      if (type === "First") await publisher.send({ routingKey: "Second", payload: 0, id: `${id}2` });
      if (id !== "a2") return;
      await publisher.send({ routingKey: "Last", payload: 0, id: "a3" });
      await publisher.send({ routingKey: "Last", payload: 0, id: "option", correlationId: "own" });
      await publisher.publish("Last", 0, { "ce-id": "header", "cloudEvents:causationid": "own" });
    });
    await service.start();
    await publisher.send({ routingKey: "First", payload: 0, id: "a" });
    await publisher.send({ routingKey: "First", payload: 0, id: "b", correlationId: "flow" });
    await both.opened;
    await publisher.send({ routingKey: "Last", payload: 0, id: "outside" });
    await expect
      .poll(() => lineage)
      .toEqual({
        a: ["", undefined],
        a2: ["a", "a"],
        a3: ["a", "a2"],
        option: ["own", "a2"],
        header: ["a", "own"],
        b: ["flow", undefined],
        b2: ["flow", "b"],
        outside: ["", undefined],
      });
  });
});

it.for([
  [() => timeout("5s"), "The timeout must be a number of milliseconds"],
  [() => throttle(10), "throttle's options must be an object"],
  [() => throttle({ limit: 0.5 }), "limit must be a whole number"],
  [() => ignoreErrors(), "an error class, an error code, or a function"],
  [() => ignoreErrors([RangeError]), "an error class, an error code, or a function"],
])("refuses bad options: case %#", ([make, message], { expect }) => {
  expect(make).toThrow(message);
});
