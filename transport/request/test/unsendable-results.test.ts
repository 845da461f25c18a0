import { defineRequest, listParked } from "hopline";
import { sign } from "hopline/middleware";
import { describe } from "vitest";
import { z } from "zod";
import { failureOf } from "../../../test/bus.js";
import { testsOnBus } from "../../../test/loop.js";
import { requestPair } from "../../../test/pair.js";

const it = testsOnBus();
const circle = { self: {} };
circle.self = circle;
const Counted = defineRequest("Ask", { request: z.number(), response: z.number() });
const receiver = { maxMessageBytes: 1000, retry: { delaysMs: [0, 0] } };

describe.concurrent("a result that cannot be sent", () => {
  it.for([
    ["a bigint", { rowId: 1n }, "INVALID_PAYLOAD", "BigInt", "Ask"],
    ["a circle", circle, "INVALID_PAYLOAD", "circular", "Ask"],
    ["a Map", new Map([[1, 2]]), "INVALID_PAYLOAD", "no form", "Ask"],
    ["too much", "x".repeat(1000), "TOO_LARGE", "maxMessageBytes", "Ask"],
    ["what its contract forbids", "one", "INVALID_PAYLOAD", "number", Counted],
  ])("parks its request after one run: %s", async ([, result, code, why, key], { bus, expect }) => {
    const { publisher, consumer, parked, events } = await requestPair(bus, { receiver, handler: () => result }, key);
    await publisher.publish("Ask", 1);
    await expect.poll(() => parked).toMatchObject([{ reason: "invalid-result", attempts: 1, error: { code } }]);
    expect(events).toHaveLength(1);
    const [{ errorMessage }] = await listParked({ url: bus.url, queue: consumer.queue });
    expect(errorMessage).toMatch(new RegExp(`^The handler has run.*${why}`, "s"));
  });

  it("still fails a call that waits, with its cause", async ({ bus, expect }) => {
    const { publisher } = await requestPair(bus, { handler: () => ({ rowId: 1n }) });
    const { remote } = await failureOf(publisher.request("Ask", 1));
    expect(remote).toEqual({ code: "INVALID_PAYLOAD", message: expect.stringContaining("BigInt") });
  });

  it("is not confused with a signing key that is missing for a moment", async ({ bus, expect }) => {
    const keys = ["", "k".repeat(32)];
    const use = [sign({ secret: () => keys[Math.min(events.length - 1, 1)] })];
    const { publisher, events, parked } = await requestPair(bus, { receiver: { ...receiver, use }, handler: () => 1 });
    await publisher.publish("Ask", 1);
    await expect.poll(() => events).toHaveLength(2);
    expect(parked).toEqual([]);
  });

  it("is not confused with a publish that the handler itself got wrong", async ({ bus, expect }) => {
    const { publisher, parked } = await requestPair(bus, { receiver, handler: () => publisher.publish("Ask", 1n) });
    await publisher.publish("Ask", 1);
    await expect.poll(() => parked).toMatchObject([{ reason: "attempts-exhausted", attempts: 3 }]);
  });
});
