import { describe, expect, it } from "vitest";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";

const newBus = sharedBus();

function setUp(options = {}) {
  const bus = newBus();
  const key = unique("key");
  const app = bus.service(unique("app"), options);
  return { bus, key, app, events: app.addEventPublisher(), got: [] };
}

describe("hold", () => {
  it("lets a service start and publish, binds its queues, and takes no message until the release", async () => {
    const { key, app, events, got } = setUp();
    const early = app.addEventConsumer(key, () => got.push("early"));
    const release = app.hold();
    await app.start();
    const late = app.addEventConsumer(key, () => got.push("late"), { queueSuffix: "late" });
    await late.whenReady();
    await events.publish(key, {});

    for (const { queue } of [early, late]) {
      await expect.poll(() => app.queueCounts(queue)).toEqual({ messages: 1, consumers: 0 });
    }
    await release();

    expect([early.status, late.status]).toEqual(["consuming", "consuming"]);
    await expect.poll(() => got.toSorted()).toEqual(["early", "late"]);
  });

  it("adds up with other holds and pauses, and holds nothing that is added after its release", async () => {
    const { key, app } = setUp();
    const [paused, held] = ["a", "b"].map((queueSuffix) => app.addEventConsumer(key, () => {}, { queueSuffix }));
    await app.start();
    const [first, second] = [app.hold(), app.hold()];
    await paused.pause();

    await first();
    await first();
    expect(held.status).toBe("paused");
    await second();
    const later = app.addEventConsumer(key, () => {});
    await later.whenReady();

    expect([paused, held, later].map(({ status }) => status)).toEqual(["paused", "consuming", "consuming"]);
  });

  it("has a release that gives up after startTimeoutMs, while the consumers go on trying", async () => {
    const bus = newBus();
    const proxy = await bus.proxy();
    const app = bus.service(unique("app"), { url: proxy.url, startTimeoutMs: 2000 });
    const consumer = app.addEventConsumer("Order", () => {});
    const release = app.hold();
    await app.start();
    proxy.refuse();
    proxy.cut();

    expect(await failureOf(release())).toMatchObject({ code: "UNAVAILABLE" });

    proxy.restore();
    await expect.poll(() => consumer.status).toBe("consuming");
  });
});

describe("drain", () => {
  it("lets the handlers of every queue finish, starts no other, and leaves publishers working", async () => {
    const { key, app, events, got } = setUp();
    const mayEnd = latch();
    const handler = async () => {
      got.push("begun");
      await mayEnd.opened;
      got.push("ended");
    };
    const consumers = ["a", "b"].map((queueSuffix) =>
      app.addEventConsumer(key, handler, { queueSuffix, concurrency: 1 }),
    );
    await app.start();
    for (const number of [1, 2]) await events.publish(key, number);
    await expect.poll(() => got).toHaveLength(2);

    const stopped = app.drain().then(() => got.push("stopped"));
    mayEnd.open();
    await stopped;
    await events.publish(key, 3);

    expect(got).toEqual(["begun", "begun", "ended", "ended", "stopped"]);
    for (const { queue } of consumers)
      await expect.poll(() => app.queueCounts(queue)).toEqual({ messages: 2, consumers: 0 });
  });

  it("can be awaited by a handler", async () => {
    const { key, app, events, got } = setUp();
    app.addEventConsumer(key, async () => {
      await app.drain({ timeoutMs: 600_000 });
      got.push("went on");
    });
    await app.start();
    await events.publish(key, {});
    await expect.poll(() => got).toEqual(["went on"]);
  });
});
