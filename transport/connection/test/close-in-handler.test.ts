import { setImmediate as nextTurn } from "node:timers/promises";
import { timeout } from "hopline/middleware";
import { describe } from "vitest";
import { failureOf, latch, unique } from "../../../test/bus.js";
import { countsOf, drainable, loop, never, outage, payloadOf, range, testsOnBus } from "../../../test/loop.js";
import { requestPair } from "../../../test/pair.js";
import { runProgram } from "../../../test/program.js";

const it = testsOnBus();
const patient = { timeoutMs: never };
const passing = (message, next) => next(message);
const nested = async (depth, close) => void (await (depth === 0 ? close() : nested(depth - 1, close)));
const after = (work) => async (close) => {
  await nextTurn();
  await work(close);
};

/** Ways in which a handler comes to wait for `close`. */
const ways = {
  "at once": async (close) => void (await close()),
  "by returning it": (close) => close(),
  "after other work": after((close) => close()),
  "thirty calls deep": after((close) => nested(30, close)),
  "beside other things": after((close) => Promise.all([nextTurn(), close()])),
  "whatever its outcome": after((close) => Promise.allSettled([close()])),
  "in a race": after((close) => Promise.race([new Promise(() => {}), close()])),
  "through then and finally": (close) =>
    nextTurn()
      .then(close)
      .finally(() => {}),
  "some time after the call": async (close) => {
    const closed = close();
    await new Promise((resolve) => setTimeout(resolve, 100));
    await closed;
  },
};

describe.concurrent("a handler that awaits close()", () => {
  it.for([...Object.keys(ways).map((way) => [way, "no"]), ["at once", "some"], ["after other work", "some"]])(
    "%s, under %s middleware, goes on and is acknowledged",
    async ([way, middleware], { bus, proxy, expect }) => {
      const use = middleware === "no" ? [] : [passing, timeout(never), passing];
      const handler = () => ways[way](() => service.close(patient));
      const { service, publisher, queue } = loop(bus, { url: proxy.url, handler, consumer: { use } });
      await service.start();
      await publisher.publish("Stop", 1);
      await expect.poll(() => service.health().status).toBe("closed");
      await expect.poll(() => proxy.openConnections).toBe(0);
      expect(await countsOf(bus, queue)).toEqual({ messages: 0, consumers: 0 });
    },
  );

  it("may close another connection too, whose handler does the same", async ({ bus, expect }) => {
    const both = latch();
    let running = 0;
    const handler = async () => {
      if (++running === 2) both.open();
      await both.opened;
      await Promise.all(loops.map(({ service }) => service.close(patient)));
    };
    const loops = [loop(bus, { handler }), loop(bus, { handler })];
    for (const { service, publisher } of loops) await service.start().then(() => publisher.publish("Stop", 1));
    await expect.poll(() => loops.map(({ service }) => service.health().status)).toEqual(["closed", "closed"]);
    for (const { queue } of loops) expect(await countsOf(bus, queue)).toEqual({ messages: 0, consumers: 0 });
  });

  it("may be middleware, and may do so by disposing", async ({ bus, expect }) => {
    const use = [(_message, _next) => service[Symbol.asyncDispose](), passing];
    const { service, publisher } = loop(bus, { consumer: { use } });
    await service.start();
    await publisher.publish("Stop", 1);
    await expect.poll(() => service.health().status).toBe("closed");
  });

  it("waits for the other handlers, while a caller outside waits for all", async ({ bus, expect }) => {
    const [other, last] = [latch(), latch()];
    const story = [];
    const { service, publisher, received, queue } = loop(bus, {
      async handler({ payload }) {
        await (payload === "work" ? other.opened : service.close(patient));
        story.push(payload);
        if (payload === "stop") await last.opened;
      },
    });
    await service.start();
    await Promise.all(["work", "stop"].map((payload) => publisher.publish("Job", payload)));
    await expect.poll(() => received).toHaveLength(2);
    const closed = service.close(patient).then(() => story.push("closed"));
    await expect.poll(() => bus.logs.join("\n")).toContain("close() is waiting for the handler of");
    expect(story).toEqual([]);
    other.open();
    await expect.poll(() => story).toEqual(["work", "stop"]);
    last.open();
    await closed;
    expect(await countsOf(bus, queue)).toEqual({ messages: 0, consumers: 0 });
  });

  it("is not held up by others that await close() or stop() too", async ({ bus, expect }) => {
    const all = latch();
    const { service, publisher, consumer, received, queue } = loop(bus, {
      async handler({ payload }) {
        await all.opened;
        await (payload % 2 ? consumer.stop(patient) : service.close(patient));
      },
    });
    await service.start();
    await Promise.all(range(6).map((n) => publisher.publish("Stop", n)));
    await expect.poll(() => received).toHaveLength(6);
    all.open();
    await expect.poll(() => service.health().status).toBe("closed");
    expect(await countsOf(bus, queue)).toEqual({ messages: 0, consumers: 0 });
  });

  it.for([[], [passing]])("waits for what was published before (%#)", async (use, { bus, proxy, expect }) => {
    const [cut, closed] = [latch(), latch()];
    const { service, publisher, received, heard } = loop(bus, {
      url: proxy.url,
      async handler() {
        await cut.opened;
        let isConfirmed = false;
        void audit.publish("Last", 1).then(() => {
          isConfirmed = true;
        });
        await service.close(patient);
        closed.open(isConfirmed);
      },
    });
    const audit = service.addCustomStreamPublisher(unique("audit"), { use });
    await service.start();
    await publisher.publish("Stop", 1);
    await expect.poll(() => received).toEqual([1]);
    outage(proxy);
    await expect.poll(() => heard.disconnected).toHaveLength(2);
    cut.open();
    const attempts = heard.reconnecting.length;
    await expect.poll(() => heard.reconnecting.length).toBeGreaterThan(attempts + 6);
    proxy.restore();
    expect(await closed.opened).toBe(true);
  });

  it("does not wait for the reply to another's request, which then fails", async ({ bus, expect }) => {
    const { sender, publisher, events } = await requestPair(bus, {
      publisher: { use: passing },
      handler: () => new Promise(() => {}),
    });
    const stream = unique("control");
    await sender.addCustomStreamConsumer(stream, "Stop", () => sender.close(patient)).whenReady();
    const asked = failureOf(publisher.request("Ask", 1, patient));
    await expect.poll(() => events).toHaveLength(1);
    await sender.addCustomStreamPublisher(stream).publish("Stop", 1);
    expect(await asked).toMatchObject({ code: "CLOSED" });
  });

  it("still has its result sent", async ({ bus, expect }) => {
    const handler = () => receiver.close(patient).then(() => "goodbye");
    const { receiver, publisher } = await requestPair(bus, { handler });
    expect(await publisher.request("Ask", 1)).toBe("goodbye");
    await expect.poll(() => receiver.health().status).toBe("closed");
  });

  it("keeps its message if it throws afterwards", async ({ bus, expect }) => {
    const handler = () => service.close(patient).then(() => Promise.reject(new Error("too late")));
    const { service, publisher, queue } = loop(bus, { handler, retry: false });
    await service.start();
    await publisher.publish("Stop", 1);
    await expect.poll(() => service.health().status).toBe("closed");
    expect((await bus.drain(`${queue}.dead`)).map(payloadOf)).toEqual([1]);
  });

  it("may exit next, and only its own message comes again", async ({ bus, expect, onTestFinished }) => {
    const queue = unique("jobs");
    const source = `
      const service = connect();
      const jobs = service.addQueuePublisher(given.serviceName);
      const stopping = new Promise((resolve) => service.addQueueConsumer(given.serviceName, "Stop", async () => {
        resolve();
        await service.close({ timeoutMs: ${never} });
        process.exit(7);
      }));
      service.addQueueConsumer(given.serviceName, "Work", () => stopping);
      await service.start();
      for (const key of ["Work", "Work", "Stop"]) await jobs.publish(key, key);`;
    const program = runProgram(onTestFinished, { url: bus.url, serviceName: queue }, source);
    expect(await program.ended).toEqual({ code: 7, stderr: "" });
    await expect.poll(() => countsOf(bus, queue)).toEqual({ messages: 1, consumers: 0 });
    expect((await bus.drain(queue)).map(payloadOf)).toEqual(["Stop"]);
  });

  it("is named in the log, with the way out, if it waits through a callback", async ({ bus, expect }) => {
    const handler = () => new Promise<void>((resolve) => void service.close(patient).then(() => resolve()));
    const { service, publisher, queue } = loop(bus, { handler });
    await service.start();
    const { id } = await publisher.send({ routingKey: "Stop", payload: 1 });
    const which = `close() is waiting for the handler of "Stop" (id "${id}") on queue "${queue}"`;
    await expect
      .poll(() => bus.logs)
      .toEqual([expect.toSatisfy((line) => line.includes(which) && line.endsWith("call it there without waiting."))]);
  });
});

describe.concurrent("a handler", () => {
  it("that only calls close() is still waited for", async ({ bus, expect }) => {
    const work = latch();
    const story = [];
    const { service, publisher } = loop(bus, {
      async handler() {
        void service.close(patient).then(() => story.push(service.health().status));
        await work.opened;
        story.push("handled");
      },
    });
    await service.start();
    await publisher.publish("Stop", 1);
    await expect.poll(() => bus.logs.join("\n")).toContain("close() is waiting");
    work.open();
    await expect.poll(() => story).toEqual(["handled", "closed"]);
  });

  it("that awaits stop() goes on and is acknowledged, and the rest stays queued", async ({ bus, expect }) => {
    const [sent, stopped] = [latch(), latch()];
    const handler = () => sent.opened.then(() => consumer.stop(patient)).then(() => stopped.open());
    const { service, publisher, consumer, queue } = loop(bus, { handler, consumer: { ...drainable, concurrency: 1 } });
    await service.start();
    await Promise.all(range(3).map((n) => publisher.publish("Job", n)));
    sent.open();
    await stopped.opened;
    await expect.poll(() => countsOf(bus, queue)).toEqual({ messages: 2, consumers: 0 });
    expect((await bus.drain(queue)).map(payloadOf).sort()).toEqual([1, 2]);
  });
});
