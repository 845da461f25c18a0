import fc from "fast-check";
import { expect, it } from "vitest";
import { deadQueueName, ladderName, ownerOfDeadQueue, readLadderName } from "../retry-names.js";

const name = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("a.dead", "a.7", "a.out", "a\nb"));

it("reads the owner back from a dead queue's name, and from no other", () => {
  fc.assert(
    fc.property(name, (queue) => void expect(ownerOfDeadQueue(deadQueueName(queue))).toBe(queue)),
    { seed: 1 },
  );
  expect(["dead", "a.deadline", "a.dead.b"].map(ownerOfDeadQueue)).toEqual([undefined, undefined, undefined]);
});

it("reads prefix and step back from a name in the delay ladder, and from no other", () => {
  const step = fc.oneof(fc.nat(24), fc.constantFrom("out", "discard", "relay", "orphans", "sink"));
  const property = fc.property(name, step, (prefix, each) => {
    expect(readLadderName(ladderName(prefix, each))).toEqual({ prefix, step: each });
  });
  fc.assert(property, { seed: 1 });
  expect(["out", "a.outer", "a.1x"].map(readLadderName)).toEqual([undefined, undefined, undefined]);
});
