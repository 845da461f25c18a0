import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { reasonOf, stackOf } from "../error-chain.js";
import { toError } from "../thrown.js";

const settings = { seed: 1, numRuns: 200 };
const chained = (messages) => messages.reduceRight((cause, message) => new Error(message, { cause }), undefined);
const circle = new Error("round");
circle.cause = new Error("and about", { cause: circle });
const unreadable = Object.defineProperty(new Error("outer"), "cause", { get: () => JSON.parse("{") });
const { proxy: revoked, revoke } = Proxy.revocable({}, {});
revoke();

describe("the reason for a failure", () => {
  it.each([
    [new Error(), "Error"],
    [Object.assign(new RangeError(), { code: "E_RANGE" }), "RangeError [E_RANGE]"],
    [new AggregateError([new Error("on ::1"), new Error("on 127.0.0.1")]), "AggregateError: on ::1: on 127.0.0.1"],
    [new Error("saving failed: disk full", { cause: new Error("disk full") }), "saving failed: disk full"],
    [new Error("refused", { cause: { status: 503 } }), "refused: { status: 503 }"],
    [new Error("refused", { cause: "too late" }), "refused: too late"],
    [runInNewContext('new Error("far", { cause: new Error("away") })'), "far: away"],
    [{ message: "like one", cause: new Error("real") }, "like one: real"],
    [{ status: 503 }, "{ status: 503 }"],
    [undefined, "undefined"],
    [Symbol("odd"), "Symbol(odd)"],
    [circle, "round: and about"],
    [unreadable, "outer"],
    [new Error("outer", { cause: revoked }), expect.stringMatching(/^outer: /)],
  ])("is found in thrown value %#", (thrown, reason) => {
    expect(reasonOf(toError(thrown))).toEqual(reason);
  });

  it("is some text of at most 1,000 characters, whatever was thrown", () => {
    const thrown = fc.anything({ withBigInt: true, withMap: true, withNullPrototype: true, withTypedArray: true });
    const property = fc.property(thrown, fc.boolean(), (value, isCause) => {
      const { length } = reasonOf(toError(isCause ? new Error("", { cause: value }) : value));
      expect(length > 0 && length <= 1000).toBe(true);
    });
    fc.assert(property, settings);
  });

  it("has the first message and the last, however long the chain and its messages", () => {
    const property = fc.property(fc.array(fc.nat(3000), { minLength: 2, maxLength: 50 }), (lengths) => {
      const reason = reasonOf(chained(lengths.map((length, n) => `<${n}>${"x".repeat(length)}`)));
      expect([reason.startsWith("<0>"), reason.includes(`<${lengths.length - 1}>`)]).toEqual([true, true]);
      expect(reason.length).toBeLessThanOrEqual(1000);
    });
    fc.assert(property, settings);
  });
});

describe("the stack of a failure", () => {
  it("has one heading for each cause, and otherwise only real frames, whatever the messages hold", () => {
    const message = fc.string({ unit: fc.constantFrom("a", "\n", "\r", "\u001b", "\n    at forged", "\nCaused by: ") });
    const property = fc.property(fc.array(message, { minLength: 1, maxLength: 8 }), (messages) => {
      const lines = stackOf(chained(messages.map((text, n) => `<${n}>${text}`))).split("\n");
      expect(lines.filter((line) => !line.startsWith("    at "))).toHaveLength(messages.length);
      expect(lines.filter((line) => /^ +at forged|\p{Cc}/u.test(line))).toEqual([]);
    });
    fc.assert(property, settings);
  });

  it("does not point into hopline for a value that is no error", () => {
    expect([stackOf(toError("text")), stackOf(toError({ status: 503 }))]).toEqual([
      "Error: text",
      "Error: { status: 503 }",
    ]);
  });
});
