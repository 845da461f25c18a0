import { once } from "node:events";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { latch, unique } from "../../../test/bus.js";
import { testsOnBus } from "../../../test/loop.js";
import { runProgram } from "../../../test/program.js";
import { CallerClocks } from "../caller-clocks.js";
import { pair } from "./pair.js";

const it = testsOnBus();

describe.concurrent("a responder whose clock is off", () => {
  it.for([6000, 3_600_000, -3_600_000])(
    "by %i ms answers, with the caller's time to spare",
    async (offMs, { bus, expect, onTestFinished }) => {
      const serviceName = unique("billing");
      const program = `
      const now = Date.now;
      Date.now = () => now() + ${offMs};
      const service = connect();
      service.addServiceRequestConsumer("Ask", async ({ payload }, { signal }) => {
        if (payload === "wait") say(await new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason.code))));
        return signal.aborted;
      });
      await service.start();
      say("up");`;
      const { said } = runProgram(onTestFinished, { url: bus.url, serviceName }, program);
      const shop = bus.service("shop");
      const billing = shop.addServiceRequestPublisher(serviceName);
      await shop.start();
      await expect.poll(() => said).toEqual(["up"]);

      expect(await billing.request("Ask", 1, { timeoutMs: 5000 })).toBe(false);
      await billing.request("Ask", "wait", { timeoutMs: 1000 }).catch(() => {});
      await expect.poll(() => said).toEqual(["up", "REQUEST_TIMEOUT"]);
    },
  );
});

describe.concurrent("with clocks that agree", () => {
  it("the time in the queue counts towards the deadline", async ({ bus, expect }) => {
    const [held, aborted] = [latch(), latch()];
    const handlers = {
      Hold: () => held.opened,
      Wait: (_, { signal }) => once(signal, "abort").then(() => aborted.open(performance.now())),
    };
    const { billing } = await pair(bus, handlers, { consumerOptions: { prefetch: 1 } });
    const holding = billing.request("Hold", 1);
    const waiting = billing.request("Wait", 1, { timeoutMs: 4000 }).catch(() => {});
    await new Promise((wake) => setTimeout(wake, 2000));
    const deliveredAfter = performance.now();
    held.open();

    await Promise.all([holding, waiting]);
    expect((await aborted.opened) - deliveredAfter).toBeLessThan(4000);
  });

  it("the time with another replica counts too", async ({ bus, expect }) => {
    const [begun, runs] = [latch(), []];
    const { billing, responder } = await pair(
      bus,
      { Run: () => new Promise(begun.open) },
      { consumerOptions: { prefetch: 1 } },
    );
    const standby = bus.service(responder.serviceName);
    const untilAborted = ({ payload }, { signal }) => runs.push(payload) && payload === 0 && once(signal, "abort");
    standby.addServiceRequestConsumer("Run", untilAborted, { concurrency: 1 });
    await standby.start();
    const calls = [0, 1].map((n) => billing.request("Run", n, { timeoutMs: 4000 }).catch(() => {}));
    await begun.opened;
    await new Promise((wake) => setTimeout(wake, 2000));
    await responder.close({ timeoutMs: 0 });
    await Promise.all(calls);

    // By its own count, the standby would be busy with the first for two more seconds.
    expect(await billing.request("Run", 2, { timeoutMs: 1900 })).toBe(false);
    expect(runs[0]).toBe(0);
  });

  it("a request that the network held up is not run, and the log says so", async ({ bus, proxy, expect }) => {
    const runs = [];
    const handlers = { Run: ({ payload }) => runs.push(payload) };
    const { billing } = await pair(bus, handlers, { callerOptions: { url: proxy.url } });
    // Only a request to a responder that has been idle shows how the clocks stand.
    await new Promise((wake) => setTimeout(wake, 300));
    await billing.request("Run", "first");
    proxy.stall("toBroker");
    await billing.request("Run", "late", { timeoutMs: 1000 }).catch(() => {});
    await new Promise((wake) => setTimeout(wake, 1000));
    proxy.restore();

    await billing.request("Run", "last");
    expect(runs).toEqual(["first", "last"]);
    expect(bus.logs).toContainEqual(expect.stringContaining('"Run" is not run, since its timeout has passed'));
  });
});

describe("the callers' clocks", () => {
  const settings = { seed: 1, numRuns: 300 };
  const timeoutMs = 5000;
  const offset = fc.integer({ min: -1e9, max: 1e9 });
  const idle = (ageMs) => ({ timeoutMs, ageMs, mayHaveQueued: false });

  test("never make a request seem older than it is, once one has come to an idle consumer", () => {
    const waits = fc.array(fc.tuple(fc.nat(timeoutMs - 1), fc.boolean(), fc.nat(100_000)));
    const property = fc.property(offset, fc.nat(50), waits, (aheadMs, latencyMs, requests) => {
      const clocks = new CallerClocks();
      let now = 0;
      clocks.aheadOf("shop", idle(aheadMs + latencyMs), now);
      for (const [waitedMs, mayHaveQueued, afterMs] of requests) {
        now += afterMs;
        const ageMs = aheadMs + waitedMs;
        const seemsMs = ageMs - clocks.aheadOf("shop", { timeoutMs, ageMs, mayHaveQueued }, now);
        expect(seemsMs >= 0 && seemsMs <= waitedMs).toBe(true);
      }
    });
    fc.assert(property, settings);
  });

  test("count a wait in the queue in full, and each caller apart", () => {
    const property = fc.property(offset, offset, fc.nat(timeoutMs - 1), (first, second, waitedMs) => {
      const clocks = new CallerClocks();
      clocks.aheadOf("a", idle(first), 0);
      clocks.aheadOf("b", idle(second), 0);
      expect(clocks.aheadOf("a", { timeoutMs, ageMs: first + waitedMs, mayHaveQueued: true }, 1e6)).toBe(first);
    });
    fc.assert(property, settings);
  });

  test("follow a clock that was set, a second later", () => {
    const clocks = new CallerClocks();
    const ahead = [
      [0, 0],
      [9000, 10],
      [9000, 900],
      [9005, 1010],
      [9000, 1020],
    ].map(([ageMs, now]) => clocks.aheadOf("a", idle(ageMs), now));
    expect(ahead).toEqual([0, 0, 0, 9005, 9000]);
  });
});
