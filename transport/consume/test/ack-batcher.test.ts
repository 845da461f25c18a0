import { setImmediate as turn } from "node:timers/promises";
import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { AckBatcher } from "../ack-batcher.js";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => void vi.useRealTimers());

const near = { gainsByFewerAcks: true };

/** A consumer with a full batch of 3, which has just acknowledged tag 1. */
async function busyConsumer(channel = near) {
  const acks = [];
  const batcher = new AckBatcher((...ack) => acks.push(ack), channel);
  batcher.fullBatch = 3;
  const handle = async (tag) => {
    batcher.finish(batcher.track({ tag }));
    await turn();
  };
  await handle(1);
  expect(acks.splice(0)).toEqual([[1, true]]);
  return { acks, batcher, handle };
}

describe("a busy consumer's acks", () => {
  it("go as one once the batch is full", async () => {
    const { acks, handle } = await busyConsumer();
    for (const tag of [2, 3, 4]) await handle(tag);
    expect([acks, vi.getTimerCount()]).toEqual([[[4, true]], 0]);
  });

  it("wait while messages keep coming, and go within 6 ms of the last ack", async () => {
    const { acks, batcher, handle } = await busyConsumer();
    batcher.fullBatch = 100;
    let tag = 1;
    while (acks.length === 0 && tag < 50) {
      await handle(++tag);
      await handle(++tag);
      vi.advanceTimersByTime(1);
    }
    expect(acks).toEqual([[11, true]]);
  });

  it("stay together when the answer to one small batch comes in parts", async () => {
    const { acks, batcher, handle } = await busyConsumer();
    for (const tag of [2, 3, 4, 5, 6]) batcher.finish(batcher.track({ tag }));
    await turn();
    for (const tag of [7, 8, 9, 10, 11]) await handle(tag);
    expect(acks).toEqual([
      [6, true],
      [11, true],
    ]);
  });

  it("wait no longer than a millisecond for the next message", async () => {
    const { acks, handle } = await busyConsumer();
    await handle(2);
    expect(acks).toEqual([]);
    vi.advanceTimersByTime(1);
    expect(acks).toEqual([[2, true]]);
  });

  it("do not wait beside a running handler", async () => {
    const { acks, batcher, handle } = await busyConsumer();
    batcher.track({ tag: 2 });
    await handle(3);
    expect(acks).toEqual([[3, false]]);
  });

  it("do not wait where the broker is far away", async () => {
    const { acks, handle } = await busyConsumer({ gainsByFewerAcks: false });
    await handle(2);
    expect(acks).toEqual([[2, true]]);
  });

  it("do not wait after a lull", async () => {
    const { acks, handle } = await busyConsumer();
    vi.advanceTimersByTime(5);
    await handle(2);
    expect(acks).toEqual([[2, true]]);
  });
});

describe("the ack batcher", () => {
  it("needs one ack for all that finished below a slow message", async () => {
    const acks = [];
    const batcher = new AckBatcher((...ack) => acks.push(ack), near);
    const tracked = [1, 2, 3, 4, 5].map((tag) => batcher.track({ tag }));
    for (const index of [2, 0, 4, 1]) batcher.finish(tracked[index]);
    await turn();
    expect(acks).toEqual([
      [3, true],
      [5, false],
    ]);
  });

  it("acknowledges each finished message once and no other, and holds back only a short batch, and briefly", async () => {
    const step = fc.tuple(fc.constantFrom("arrive", "finish", "finish", "turn", "tick", "flush"), fc.nat());
    const property = fc.asyncProperty(fc.nat(6), fc.array(step, { size: "medium" }), async (fullBatch, steps) => {
      const unacknowledged = new Set();
      const running = [];
      const faults = [];
      let lastBatch = 0;
      const batcher = new AckBatcher((tag, multiple) => {
        if (!unacknowledged.delete(tag)) faults.push(`unknown tag ${tag}`);
        if (multiple) for (const other of unacknowledged) if (other < tag) unacknowledged.delete(other);
        if (running.some(({ value }) => !unacknowledged.has(value.tag))) faults.push(`${tag} covers a running message`);
      }, near);
      batcher.fullBatch = fullBatch;
      let tag = 0;
      for (const [name, pick] of [...steps, ["tick"]]) {
        const finished = unacknowledged.size - running.length;
        if (name === "arrive") {
          unacknowledged.add(++tag);
          running.push(batcher.track({ tag }));
        } else if (name === "finish") {
          for (const tracked of running.splice(pick % (running.length || 1), 1)) batcher.finish(tracked);
        } else if (name === "flush") batcher.flush();
        else {
          await turn();
          if (name === "tick") vi.advanceTimersByTime(2);
          const mayWait = name === "tick" ? 0 : fullBatch && Math.max(fullBatch, lastBatch) - 1;
          expect(unacknowledged.size - running.length).toBeLessThanOrEqual(mayWait);
        }
        if (finished > 0 && unacknowledged.size === running.length) lastBatch = finished;
      }
      expect([faults, batcher.unfinished.size]).toEqual([[], running.length]);
    });
    await fc.assert(property, { seed: 20, numRuns: 300 });
  });
});
