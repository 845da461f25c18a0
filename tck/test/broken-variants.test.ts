import { requirements, textReport } from "hopline/tck";
import { describe, expect, it, vi } from "vitest";
import { variants } from "./adapters/variants.mjs";
import { runPlain, shortfall } from "./rig.js";

// Most variants are caught by a wait that runs out, so the wait is short and they all share the time.
const WAIT_MS = 2_500;
vi.setConfig({ maxConcurrency: 10 });

it("passes the adapter that the variants are made from, at every level", { timeout: 180_000 }, async () => {
  const report = await runPlain({ strict: true });
  expect(shortfall(report)).toBe("");
  const cited = new Set(report.scenarios.map(({ requirement }) => requirement.id));
  expect(requirements.filter(({ id }) => !cited.has(id)).map(({ id }) => id)).toEqual(["1.2"]);
});

it("passes that adapter when an ephemeral queue expires before it is consumed from, as on a busy broker", async () => {
  expect(shortfall(await runPlain({ filters: ["2.4"] }, "loses its queue before it consumes"))).toBe("");
});

describe.concurrent("catches an adapter with one fault", () => {
  // The last levels wait longest, so they start first.
  for (const { fault, scenario, evidence, blame = "transport" } of variants.toReversed()) {
    it(`${fault}: in "${scenario}"`, async ({ expect }) => {
      const options = { filters: [scenario], jobs: 1, waitMs: WAIT_MS, limits: { exitMs: 500 }, strict: true };
      const report = await runPlain(options, fault);
      const scenarios = report.scenarios.filter(({ name }) => name === scenario);
      expect(scenarios).toMatchObject([
        { status: scenarios[0]?.requirement.strength === "MUST" ? "failed" : "warned" },
      ]);
      const { subject, expected, actual } = scenarios[0]?.failure ?? {};
      expect(`${subject}\n${expected}\n${actual}`, textReport(report)).toMatch(evidence);
      expect(scenarios[0]?.failure?.blame, textReport(report)).toBe(blame);
      expect(report.passed).toBe(false);
    });
  }
});
