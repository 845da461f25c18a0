import fc from "fast-check";
import { matchRoutingKey } from "hopline/spec";
import { expect, it } from "vitest";
import { markerFor, markerPattern } from "../delay-marker.js";

const wordsOf = (...words: string[]) =>
  fc.array(fc.constantFrom(...words), { minLength: 1, maxLength: 5 }).map((chosen) => chosen.join("."));

it("a marker opens the gate, and finds no subscriber that the key does not", () => {
  const keys = wordsOf("a", "b", "").filter((key) => key !== "");
  const property = fc.property(keys, wordsOf("a", "b", "", "*", "#"), (key, pattern) => {
    const marker = markerFor(key);
    expect(matchRoutingKey(markerPattern, marker)).toBe(true);
    expect(matchRoutingKey(pattern, marker) && !matchRoutingKey(pattern, key)).toBe(false);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});
