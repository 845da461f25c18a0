import fc from "fast-check";
import { expect, it } from "vitest";
import { fromTaggedJson, toTaggedJson } from "../database/tagged-json.js";
import { ConnectionSlots } from "../inbox/connection-slots.js";
import { DestinationPauses } from "../outbox/destination-pauses.js";

const seeded = { seed: 1, numRuns: 300 };

it("reads back whatever it has written as tagged JSON, in text that PostgreSQL can hold", () => {
  const key = fc.oneof(fc.constantFrom("$bytes", "$$date", "$", "__proto__"), fc.string());
  const values = [
    fc.string({ unit: "binary" }),
    fc.constantFrom('"$bytes', "\u0000", "\ud800", null, true, Number.NaN),
    fc.double().filter((n) => !Object.is(n, -0)),
    fc.bigInt(),
    fc.date({ noInvalidDate: true }),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  ];
  const property = fc.property(fc.anything({ key, values }), (value) => {
    const text = toTaggedJson(value);
    expect([fromTaggedJson(text), text.includes("\0"), text.isWellFormed()]).toEqual([value, false, true]);
  });
  fc.assert(property, seeded);
});

it("lets no more than its size run, in the order of their arrival, whichever fail", async () => {
  const property = fc.asyncProperty(
    fc.integer({ min: 1, max: 4 }),
    fc.array(fc.boolean()),
    fc.scheduler(),
    async (size, fails, order) => {
      const [slots, begun] = [new ConnectionSlots(size), []];
      let [running, most] = [0, 0];
      const work = (n) => async () => {
        begun.push(n);
        most = Math.max(most, ++running);
        await order.schedule(Promise.resolve());
        running--;
        if (fails[n]) throw new Error("failed");
      };
      await order.waitFor(Promise.allSettled(fails.map((_, n) => slots.run(new AbortController().signal, work(n)))));
      expect([begun, most]).toEqual([[...fails.keys()], Math.min(size, fails.length)]);
    },
  );
  await fc.assert(property, { ...seeded, numRuns: 50 });
});

it("gives a destination one row after a failure, pauses it for 10 s at most, and forgets it after some successes", () => {
  const property = fc.property(fc.array(fc.boolean()), (outcomes) => {
    const pauses = new DestinationPauses();
    for (const succeeds of outcomes) succeeds ? pauses.onSuccess("a") : pauses.onFailure("a", new Error("full"), 0);
    pauses.onFailure("a", new Error("full"), 0);
    expect([pauses.pausedAt(1), pauses.pausedAt(10_000), pauses.allowanceOf("a"), pauses.allowanceOf("b")]).toEqual([
      ["a"],
      [],
      1,
      Number.POSITIVE_INFINITY,
    ]);
    for (let n = 0; n < 5; n++) pauses.onSuccess("a");
    expect([pauses.error, pauses.allowanceOf("a")]).toEqual([undefined, Number.POSITIVE_INFINITY]);
  });
  fc.assert(property, seeded);
});

it("gives the latest failure as the cause of a pause, and none once a destination takes rows again", () => {
  const pauses = new DestinationPauses();
  for (const destination of ["a", "b", "c", "b"]) pauses.onFailure(destination, new Error(destination), 0);
  const causes = ["b", "c", "a"].map((destination) => {
    const cause = pauses.error?.message;
    pauses.onSuccess(destination);
    return cause;
  });
  expect([...causes, pauses.error]).toEqual(["b", "c", "a", undefined]);
});
