import { junitReport, KitUsageError, markdownReport, requirements, type Status } from "hopline/tck";
import { expect, it } from "vitest";
import { summarise } from "../reports/report.js";
import { selectScenarios } from "../scenarios/catalogue.js";

function result(status: Status, listed = false) {
  const failure = { phase: "probes", subject: "it", expected: "1", actual: "2", log: [] };
  const fails = status === "failed" || status === "warned";
  const known = listed ? { reason: "" } : undefined;
  return {
    name: "a",
    level: "core",
    requirement: requirements[0],
    status,
    durationMs: 1,
    known,
    ...(fails && { failure }),
  };
}

it("knows a failure by its requirement or by its scenario's whole name, selected or not", async () => {
  const known = async (knownFailures) =>
    (await selectScenarios({ levels: ["core"], knownFailures }))
      .filter((one) => one.known)
      .map((one) => [one.name, one.known]);
  expect(await known(["2.1", "queue suffix", "5.3"])).toEqual([
    ["event stream", { reason: "" }],
    ["queue suffix", { reason: "" }],
  ]);
  expect(await known({ "2.2": "Soon" })).toEqual([["fan-out", { reason: "Soon" }]]);
});

it.each([
  [["9.9"], /"9\.9" matches no scenario\. Give/],
  [["Stalled"], /Did you mean "stalled link"\?/],
  [[""], /"" matches no scenario\. Give/],
  [["5.3", 3.1], /number 2 is not text in quotes/],
  [{ knownFailures: ["5.3"] }, /reason for "knownFailures" is not text/],
  ["5.3", /neither a list nor an object/],
])("refuses the known failures %j", async (knownFailures, message) => {
  const selecting = selectScenarios({ knownFailures });
  await expect(selecting).rejects.toThrow(message);
  await expect(selecting).rejects.toBeInstanceOf(KitUsageError);
});

it.each([
  ["failed", true, true],
  ["warned", true, true],
  ["passed", false, false],
  ["not-run", true, false],
] as const)("a known failure that is %s passes a run: %s; a strict one: %s", (status, lenient, strict) => {
  const results = [result("passed"), result(status, true)];
  expect([summarise(results).passed, summarise(results, true).passed]).toEqual([lenient, strict]);
  expect(summarise([...results, result("failed")]).passed).toBe(false);
});

it("does not pass a run in which nothing passed, though every failure is known", () => {
  expect(summarise([result("failed", true)]).passed).toBe(false);
});

it("shows in JUnit and Markdown which scenario fails the run", () => {
  const scenarios = [result("failed", true), result("passed", true)];
  const report = { adapter: "a", capabilities: [], durationMs: 1, ...summarise(scenarios), scenarios };
  expect(junitReport(report)).toMatch(
    /failures="1" skipped="1".*<skipped message="known failure: it".*<failure message="It is listed/s,
  );
  expect(markdownReport(report)).toMatch(/\| failed; known \|\n.*\| \*\*passed\*\*; listed as a known failure \|/);
});

it("selects the requirements behind one verdict", async () => {
  const ids = (await selectScenarios({ origin: "gomessaging" })).map(({ requirement }) => requirement);
  const theirs = requirements.filter(({ id, origin }) => origin === "gomessaging" && id !== "1.2");
  expect(ids.toSorted()).toEqual(theirs.map(({ id }) => id).toSorted());
  await expect(selectScenarios({ origin: "gomessaging", levels: ["resilience"] })).rejects.toThrow("no scenario");
});
