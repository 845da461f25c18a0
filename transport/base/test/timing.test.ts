import { getEventListeners } from "node:events";
import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { backoffMs } from "../backoff.js";
import { onAbort } from "../cancellation.js";
import { Chain } from "../chain.js";
import { Changes } from "../changes.js";
import { sleep } from "../clock.js";
import { Deadline } from "../deadline.js";
import { InOrder } from "../eventually.js";

const seeded = { seed: 1 };
const endless = new Promise(() => {});

it("a chain behaves as an array does", () => {
  const steps = fc.array(fc.tuple(fc.constantFrom("push", "unshift", "shift", "remove"), fc.nat()), { size: "large" });
  const property = fc.property(steps, (steps) => {
    const chain = new Chain<number>();
    const links = [];
    for (const [step, value] of steps) {
      if (step === "push" || step === "unshift") links[step](chain[step](value));
      else if (step === "shift") void [chain.shift(), links.shift()];
      else if (links.length > 0) chain.remove(links.splice(value % links.length, 1)[0]);
      expect([chain.size, chain.first]).toEqual([links.length, links[0]?.value]);
    }
    const rest = [];
    for (; chain.size > 0; chain.shift()) rest.push(chain.first);
    expect(rest).toEqual(links.map(({ value }) => value));
  });
  fc.assert(property, { ...seeded, numRuns: 40 });
});

it("a backoff starts within initialMs, never shrinks, and ends between half and all of maxMs", () => {
  const ms = fc.integer({ min: 1, max: 2 ** 30 });
  const random = fc.double({ min: 0, max: 1, noNaN: true });
  const property = fc.property(ms, ms, fc.nat(60), random, (initialMs, extraMs, failures, random) => {
    const maxMs = initialMs + extraMs - 1;
    const waits = [0, failures, failures + 1, 10_000].map((count) => backoffMs({ initialMs, maxMs }, count, random));
    expect(waits).toEqual(waits.toSorted((a, b) => a - b));
    for (const [wait, ceiling] of [
      [waits[0], initialMs],
      [waits[3], maxMs],
    ]) {
      expect(wait).toBeGreaterThanOrEqual(ceiling / 2);
      expect(wait).toBeLessThanOrEqual(ceiling);
    }
  });
  fc.assert(property, seeded);
});

it("InOrder hands values on in the order in which their steps began, however they end", async () => {
  const property = fc.asyncProperty(fc.scheduler(), fc.array(fc.boolean()), async (scheduler, areSlow) => {
    const line = new InOrder();
    const handedOn = [];
    const take = async (step) => handedOn.push(await line.keep(step));
    const steps = areSlow.map((isSlow, n) => take(isSlow ? scheduler.schedule(Promise.resolve(n)).then((x) => x) : n));
    await scheduler.waitFor(Promise.all(steps));
    expect(handedOn).toEqual([...areSlow.keys()]);
  });
  await fc.assert(property, seeded);
});

it("any number of waits put one listener on a signal, and one that has left is not called", () => {
  const controller = new AbortController();
  const called = [];
  const leaves = [0, 1, 2].map((n) => onAbort(controller.signal, (reason) => called.push(`${n} ${reason}`)));
  expect(getEventListeners(controller.signal, "abort")).toHaveLength(1);
  leaves[1]();
  controller.abort("why");
  onAbort(controller.signal, (reason) => called.push(`late ${reason}`));
  expect(called).toEqual(["0 why", "2 why", "late why"]);
});

it("a condition is checked at each change, until it holds or throws", async () => {
  const changes = new Changes();
  let checks = 0;
  const held = changes.until(() => ++checks === 3);
  for (let n = 0; n < 5; n++) changes.notify();
  await held;
  expect(checks).toBe(3);
  await expect(changes.until(() => JSON.parse("{"))).rejects.toThrow(SyntaxError);
});

describe("in simulated time", () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());

  async function timeOf(wait: Promise<unknown>, meanwhile = () => {}) {
    const from = performance.now();
    const took = wait.then(() => performance.now() - from);
    meanwhile();
    await vi.runAllTimersAsync();
    return took;
  }

  it("a deadline ends a wait at the earliest time that it was given", async () => {
    const property = fc.asyncProperty(fc.nat(9999), fc.array(fc.nat(9999)), async (first, others) => {
      const deadline = new Deadline(first);
      const took = await timeOf(deadline.meets(endless), () => others.map((ms) => deadline.shorten(ms)));
      expect(took).toBe(Math.min(first, ...others));
    });
    await fc.assert(property, seeded);
  });

  it.each([
    [0, 0, 200],
    [1000, 1000, 1000],
    [30_000, 30_000, 5000],
    [30_000, 0, 200],
  ])("a deadline of %i ms, then of %i ms, leaves a goodbye %i ms", async (first, second, expected) => {
    const deadline = new Deadline(first);
    expect(await timeOf(deadline.goodbye().meets(endless), () => deadline.shorten(second))).toBe(expected);
  });

  it("work that ends or fails in time, and a sleep that is aborted, leave no timer", async () => {
    expect(await new Deadline(1000).meets(Promise.resolve())).toBe(true);
    await expect(new Deadline(1000).meets(Promise.reject(new Error("failed")))).rejects.toThrow("failed");
    const controller = new AbortController();
    const slept = sleep(1000, controller.signal);
    controller.abort();
    await slept;
    expect(vi.getTimerCount()).toBe(0);
  });
});
