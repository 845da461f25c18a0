import fc from "fast-check";
import { HoplineError, PermanentError, RetryError } from "hopline";
import { describe, expect, it } from "vitest";
import { defaultRetry, defaultRetryInPlace, resolveRetry } from "../retry-policy.js";
import { judge } from "../verdict.js";

const thirtyDaysMs = 2_592_000_000;
const check = (property) => fc.assert(property, { seed: 1, numRuns: 300 });
const wait = fc.integer({ min: 0, max: thirtyDaysMs });
const growing = fc.record(
  {
    attempts: fc.integer({ min: 1, max: 30 }),
    initialMs: wait,
    factor: fc.double({ min: 1, max: 1e6, noNaN: true }),
    maxMs: wait,
  },
  { requiredKeys: [] },
);
const policy = fc
  .oneof(growing, fc.record({ delaysMs: fc.array(wait) }), fc.constant(false))
  .map((options) => resolveRetry("retry", options));

/** The waits of a message that always fails so, and why it is then parked. */
function life(error, retry) {
  for (const waits = []; ; ) {
    const verdict = judge(error, waits.length + 1, retry);
    if (verdict.kind === "park") return { waits, reason: verdict.reason };
    waits.push(verdict.afterMs);
  }
}

const waitsOf = (retry) => life(new Error("failed"), retry).waits;

describe("a retry policy", () => {
  it("has the documented defaults", () => {
    expect(waitsOf(defaultRetry)).toEqual([1000, 5000, 30_000, 120_000, 600_000]);
    expect(waitsOf(defaultRetryInPlace)).toEqual([1000, 5000, 30_000]);
    expect(waitsOf(resolveRetry("retry", {}))).toEqual([1000, 2000, 4000, 8000, 16_000]);
    const forever = resolveRetry("retry", "forever");
    expect([1, 2, 7, 1e9].map((attempt) => judge(new Error(), attempt, forever).afterMs)).toEqual([
      1000, 2000, 60_000, 60_000,
    ]);
  });

  it("waits exactly as listed, even if the list changes afterwards", () => {
    check(
      fc.property(fc.array(wait), (given) => {
        const delaysMs = [...given];
        const retry = resolveRetry("retry", { delaysMs });
        delaysMs.fill(-1);
        expect(waitsOf(retry)).toEqual(given);
      }),
    );
  });

  it("never shortens a growing wait, nor lets it pass maxMs or what the ladder can hold", () => {
    check(
      fc.property(growing, fc.integer({ min: 1, max: 1e6 }), (options, attempt) => {
        const { delayAfter } = resolveRetry("retry", options);
        expect(delayAfter(attempt)).toBeGreaterThanOrEqual(0);
        expect(delayAfter(attempt + 1)).toBeGreaterThanOrEqual(delayAfter(attempt));
        expect(delayAfter(attempt + 1)).toBeLessThanOrEqual(options.maxMs ?? thirtyDaysMs);
      }),
    );
  });

  it.each([
    [true],
    [3],
    ["always"],
    [[1000]],
    [null],
    [{ delayMs: 1000 }],
    [{ delaysMs: 1000 }],
    [{ delaysMs: [1000], attempts: 3 }],
    [{ delaysMs: [-1] }],
    [{ delaysMs: [thirtyDaysMs + 1] }],
    [{ delaysMs: ["1000"] }],
    [{ attempts: 0 }],
    [{ attempts: 1.5 }],
    [{ factor: 0.5 }],
    [{ initialMs: Number.NaN }],
  ])("cannot be %j", (options) => {
    const refusal = { code: "INVALID_OPTION", message: expect.stringMatching(/^retry/) };
    expect(() => resolveRetry("retry", options)).toThrow(expect.objectContaining(refusal));
  });
});

describe("the verdict", () => {
  it("allows exactly the policy's attempts, with waits that the ladder can hold, whatever RetryError asks", () => {
    const asked = fc.oneof(fc.double(), fc.anything()).map((afterMs) => new RetryError("later", { afterMs }));
    check(
      fc.property(fc.oneof(asked, fc.string().map(Error)), policy, (error, retry) => {
        const { waits, reason } = life(error, retry);
        expect([waits.length + 1, reason]).toEqual([retry.attempts, "attempts-exhausted"]);
        expect(waits.filter((ms) => !(ms >= 0 && ms <= thirtyDaysMs))).toEqual([]);
      }),
    );
  });

  it("heeds a RetryError's wait, and parks rather than wait longer than it may", () => {
    check(
      fc.property(wait, wait, (afterMs, patienceMs) => {
        expect(judge(new RetryError("later", { afterMs }), 1, defaultRetry, patienceMs)).toEqual(
          afterMs <= patienceMs ? { kind: "retry", afterMs } : { kind: "park", reason: "held-too-long" },
        );
      }),
    );
  });

  it("parks a permanent or a parse error at once, under any policy", () => {
    check(
      fc.property(policy, fc.string(), (retry, text) => {
        expect(life(new PermanentError("no", { reason: text }), retry)).toEqual({ waits: [], reason: text });
        for (const [before, after] of [
          ["", ""],
          [`${text}: `, ""],
          ["", `: ${text}`],
          [`${text}:`, `:${text}`],
        ]) {
          expect(life(new Error(`${before}failed to parse${after}`), retry)).toEqual({
            waits: [],
            reason: "undecodable",
          });
        }
      }),
    );
  });

  it.each([
    "failed to parse the bank's answer",
    "the bank failed to parse: bad IBAN",
    "bank: failed to parse XML: EOF",
  ])("retries %j, which is about something else", (text) => {
    expect(judge(new Error(text), 1, defaultRetry)).toEqual({ kind: "retry", afterMs: 1000 });
  });

  it("retries an error of ours that only quotes another message's failure to parse", () => {
    const error = new HoplineError("REMOTE_ERROR", "billing answered: failed to parse");
    expect(judge(error, 1, defaultRetry)).toEqual({ kind: "retry", afterMs: 1000 });
  });
});
