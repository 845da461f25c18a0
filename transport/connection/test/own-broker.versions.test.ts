import { listParked, PermanentError } from "hopline";
import { type Broker, createVhost, startBroker, type Vhost } from "hopline/tck";
import { afterAll, beforeAll, describe, test } from "vitest";
import { Bus, failureOf, latch, unique } from "../../../test/bus.js";
import { countsOf, loop, never, range } from "../../../test/loop.js";
import { runProgram } from "../../../test/program.js";
import { isFrom } from "../../../test/version.js";

// RabbitMQ 4.3 cancels the consumer, and names neither the cause nor the time.
const timedOut = isFrom("4.3") ? /a delivery acknowledgement timed out/ : /timed out.*1000 ms/;

let broker: Broker;
let vhost: Vhost;
beforeAll(async () => {
  broker = await startBroker({ channelTickMs: 100, config: ["consumer_timeout = 1000", "max_message_size = 4096"] });
  vhost = await createVhost(broker);
}, 180_000);
afterAll(() => broker?.stop());

const it = test.extend<{ bus: Bus }>({ bus: ({ onTestFinished }, use) => use(new Bus(vhost, onTestFinished)) });

/**
 * Waits for one consumer timeout after another. RabbitMQ 4.3.6 can drop the timer of any of them, and that one then
 * takes until the consumer's next ping. So each has a time limit of its own, within the test's.
 */
async function sitOutTimeouts(expect, detached: unknown[], isDone: () => boolean) {
  while (!isDone()) {
    const earlier = detached.length;
    await expect.poll(() => isDone() || detached.length > earlier).toBe(true);
  }
}

describe.concurrent("on a broker with tight limits", { timeout: 180_000 }, () => {
  it("a handler that overruns the consumer timeout is told, and consuming resumes", async ({ bus, expect }) => {
    const reasons = [];
    const { service, publisher, received, queue, heard } = loop(bus, {
      async handler(_, { signal }) {
        if (received.length > 1) return;
        await new Promise((resolve) => signal.addEventListener("abort", resolve));
        reasons.push(signal.reason);
      },
    });
    await service.start();
    await publisher.publish("Job", "slow once");
    await expect.poll(() => received).toEqual(["slow once", "slow once"]);
    await publisher.publish("Job", "next");
    await expect.poll(() => received).toContain("next");

    expect(reasons).toMatchObject([{ code: "DELIVERY_LOST", message: expect.stringMatching(timedOut) }]);
    expect(heard.detached[0]).toEqual({ queue, error: reasons[0] });
    expect(bus.logs).toContain(`warn: hopline: ${reasons[0].message}`);
    expect(bus.logs.join()).not.toMatch(/delivery tag/);
  });

  it("a job that always overruns it is parked after ten runs", async ({ bus, expect }) => {
    const { service, publisher, received, heard } = loop(bus, { handler: () => new Promise(() => {}) });
    await service.start();
    await publisher.publish("Job", "endless");
    await sitOutTimeouts(expect, heard.detached, () => heard.parked.length > 0);
    expect(heard.parked).toMatchObject([{ reason: "redelivered-too-often" }]);
    expect(received).toHaveLength(10);
  });

  it.for([
    ["gives up when it is told", (signal) => new Promise((_, reject) => signal.addEventListener("abort", reject)), {}],
    ["ignores its signal", () => new Promise(() => {}), {}],
    ["ignores its signal under orderBy", () => new Promise(() => {}), { orderBy: () => "key" }],
  ])(
    "a lone handler that %s has its message named and parked, and no other",
    async ([, hang, options], { bus, expect }) => {
      const done = new Set();
      const { service, publisher, heard, queue } = loop(bus, {
        consumer: { concurrency: 1, ...options },
        handler: ({ payload }, { signal }) => (payload === "stuck" ? hang(signal) : done.add(payload)),
      });
      await service.start();
      const [{ id }] = await Promise.all(
        ["stuck", ...range(5)].map((payload) => publisher.send({ routingKey: "Job", payload })),
      );
      await sitOutTimeouts(expect, heard.detached, () => done.size === 5);
      // Only an order makes them wait for its last run.
      if (!options.orderBy) expect(heard.parked).toEqual([]);
      await sitOutTimeouts(expect, heard.detached, () => heard.parked.length > 0);
      expect(heard.parked).toHaveLength(1);
      expect(await listParked({ url: bus.url, queue })).toMatchObject([{ id, reason: "redelivered-too-often" }]);
      const named = bus.logs.filter((line) => line.includes("outlasted the broker's consumer timeout"));
      expect(new Set(named.map((line) => /"Job" \(id "(.*?)"\)/.exec(line)[1]))).toEqual(new Set([id]));
    },
  );

  it("a handler that hangs since before a reconnect holds up its key only until then", async ({ bus, expect }) => {
    const proxy = await bus.proxy();
    const handler = () => received.length === 1 && new Promise(() => proxy.cut());
    const { service, publisher, received } = loop(bus, { url: proxy.url, handler, consumer: { orderBy: () => "key" } });
    await service.start();
    await publisher.publish("Job", "hangs once");
    await publisher.publish("Job", "next");
    await expect.poll(() => received).toContain("next");
    expect(bus.logs.join()).toContain("ignores its signal, and holds up no other message");
  });

  it("timeouts that follow each other closely are not taken for a deleted queue", async ({ bus, expect }) => {
    const firstLoss = async () => {
      const { service, publisher, heard } = loop(bus, { handler: () => new Promise(() => {}) });
      await service.start();
      for (const n of range(15)) await publisher.publish("Job", n);
      await expect.poll(() => heard.detached[0]).toBeDefined();
      await service.close({ timeoutMs: 100 });
      return heard.detached[0].error.message;
    };
    for (const message of await Promise.all(range(8).map(firstLoss))) expect(message).toMatch(timedOut);
  });

  it("a queue that is deleted under a handler is not taken for a timeout", async ({ bus, expect }) => {
    const options = { queue: { arguments: { "x-consumer-timeout": 600_000 } } };
    const channel = await bus.raw();
    const handler = () => channel.deleteQueue(queue).then(() => new Promise(() => {}));
    const { service, publisher, queue, heard } = loop(bus, { handler, consumer: options });
    await service.start();
    await publisher.publish("Job", 1);
    await expect.poll(() => heard.detached[0]?.error.message).toContain("its queue was deleted");
    expect(bus.logs.join()).not.toMatch(/outlasted|timed out/);
  });

  it("an ordered queue that stands behind such a message is reported as stalled", async ({ bus, expect }) => {
    const mended = latch();
    const options = { stallTimeoutMs: 300, consumer: { orderBy: () => "key" }, handler: () => mended.opened };
    const { service, publisher, heard } = loop(bus, options);
    await service.start();
    await publisher.publish("Job", "slow");
    const stalls = () => heard.stalled.map(({ error }) => error.message).join();
    await expect.poll(stalls).toContain("no handler has finished since a message outlasted the consumer timeout");
    mended.open();
    await expect.poll(() => service.health().ready).toBe(true);
  });

  it("a message that cannot be parked outlasts more consumer timeouts than its limit", async ({ bus, expect }) => {
    const queue = unique("jobs");
    const only = `^${queue}$`;
    const service = bus.service("worker", { url: await bus.urlWith({ configure: only, write: only, read: only }) });
    const detached = [];
    const options = { queue: { arguments: { "x-delivery-limit": 4 } } };
    const refuse = () => Promise.reject(new PermanentError("no"));
    service.addQueueConsumer(queue, "#", refuse, options).on("detached", (event) => detached.push(event));
    await service.start();
    (await bus.raw()).sendToQueue(queue, Buffer.from("1"));
    await sitOutTimeouts(expect, detached, () => detached.length > 6);
    await service.close({ timeoutMs: 100 });
    await expect.poll(async () => (await countsOf(bus, queue)).messages).toBeGreaterThanOrEqual(1);
  });

  it("a body over the broker's limit fails alone, among many to the same exchange", async ({ bus, expect }) => {
    const { service, publisher, received, heard } = loop(bus);
    await service.start();
    const before = range(10).map((n) => publisher.publish("Key", n));
    const bad = failureOf(publisher.publish("Key", "x".repeat(5000)));
    const after = range(10).map((n) => publisher.publish("Key", 10 + n));
    expect(await bad).toMatchObject({ code: "REFUSED", retryable: false, message: expect.stringMatching(/size 5002/) });
    await Promise.all([...before, ...after]);
    await publisher.publish("Key", 20);
    await expect.poll(() => [...new Set(received)]).toEqual(range(21));
    expect([heard.disconnected, heard.detached]).toEqual([[], []]);
  });
});

it("the consumer timeout is named even if the process was too busy to answer the broker", async ({ bus, expect }) => {
  const lost = latch<Error>();
  const { service, publisher, received } = loop(bus, {
    async handler(_, { signal }) {
      if (received.length > 1) return;
      signal.addEventListener("abort", () => lost.open(signal.reason));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1600);
      await lost.opened;
    },
  });
  await service.start();
  await publisher.publish("Job", "busy");
  expect((await lost.opened).message).toMatch(timedOut);
  await expect.poll(() => received.length).toBeGreaterThan(1);
});

describe("during a memory alarm", () => {
  it("publishes time out, consumers go on, close is bounded, and publishing resumes", async ({
    bus,
    expect,
    onTestFinished,
  }) => {
    const leaver = loop(bus, { publishTimeoutMs: 1000 });
    const stayer = loop(bus, { publishTimeoutMs: never, prefetchLimit: 2 });
    await Promise.all([leaver.service.start(), stayer.service.start()]);
    await stayer.consumer.pause();
    await Promise.all(range(20).map((n) => stayer.publisher.publish("Key", n)));
    const proxy = await bus.proxy();
    const cutOff = loop(bus, { url: proxy.url, publishTimeoutMs: 1000 });
    await cutOff.service.start();
    let cleared: Promise<void> | undefined;
    onTestFinished(() => cleared ?? broker.clearMemoryAlarm());
    await broker.raiseMemoryAlarm();

    // The broker tells a connection only once it publishes.
    const probes = [];
    for (const { service, publisher } of [stayer, leaver, cutOff]) {
      const probe = () => probes.push(publisher.publish("Key", "probe").catch(() => {})) && service.health().status;
      await expect.poll(probe, { interval: 200 }).toBe("blocked");
    }
    expect(stayer.heard.blocked).toEqual([{ role: "publisher", reason: "low on memory" }]);
    expect(stayer.service.health().ready).toBe(false);
    const waiting = stayer.publisher.publish("Key", "waited");
    expect(await failureOf(leaver.publisher.publish("Key", "never"))).toMatchObject({
      code: "NOT_SENT",
      message: expect.stringContaining("low on memory"),
    });
    await leaver.service.close({ timeoutMs: 100 });
    await stayer.consumer.resume();
    await expect.poll(() => stayer.received).toEqual(expect.arrayContaining(range(20)));
    await expect.poll(() => countsOf(bus, stayer.queue)).toMatchObject({ messages: 0 });

    await expect(failureOf(cutOff.publisher.publish("Key", "outlasts the probes"))).resolves.toBeDefined();
    proxy.cut();
    await expect.poll(() => cutOff.heard.unblocked).toEqual([{ role: "publisher" }]);

    cleared = broker.clearMemoryAlarm();
    await Promise.all([cleared, waiting, ...probes]);
    await expect.poll(() => stayer.received).toContain("waited");
    expect([stayer.heard.unblocked.length, stayer.service.health().ready]).toEqual([1, true]);
  }, 120_000);
});

describe("across a restart of the broker", () => {
  it("a service comes back by itself, and a killed consumer's message is kept", async ({
    bus,
    expect,
    onTestFinished,
  }) => {
    const survivor = loop(bus, { publishTimeoutMs: never, reconnect: { maxMs: 1000 } });
    await survivor.service.start();
    const name = unique("victim");
    const source = `const service = connect();
      service.addEventConsumer("Job", () => (say("handling"), new Promise(() => {})));
      const publisher = service.addEventPublisher();
      await service.start();
      await publisher.publish("Job", "unfinished");
      say("published");`;
    const victim = runProgram(onTestFinished, { url: bus.url, serviceName: name }, source);
    await expect.poll(() => victim.said).toEqual(expect.arrayContaining(["handling", "published"]));
    victim.kill();
    await victim.ended;

    await broker.shutDown();
    await expect.poll(() => survivor.heard.disconnected).toHaveLength(2);
    expect(survivor.heard.disconnected[0].error.message).toContain("CONNECTION_FORCED");
    const published = survivor.publisher.publish("Key", "while it was down");
    await broker.restart();
    await published;
    await expect.poll(() => survivor.received).toContain("while it was down");
    expect(survivor.service.health().ready).toBe(true);
    expect(await countsOf(bus, survivor.queue)).toMatchObject({ consumers: 1 });

    const successor = bus.service(name);
    const handled = latch();
    successor.addEventConsumer("Job", ({ payload }) => handled.open(payload));
    await successor.start();
    expect(await handled.opened).toBe("unfinished");
  }, 240_000);
});
