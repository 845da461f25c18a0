import type { Failure } from "../runner/evidence.js";
import type { Origin, Requirement } from "../scenarios/requirements.js";
import type { Level } from "../scenarios/scenario.js";

/** `warned` is the failure of a SHOULD. `not-run` is never counted as a pass. */
export type Status = "passed" | "failed" | "warned" | "not-run";

export interface ScenarioResult {
  name: string;
  level: Level;
  requirement: Requirement;
  status: Status;
  durationMs: number;
  /** Why the scenario was not run. */
  reason?: string;
  /** The first failure. */
  failure?: Failure;
  /** The failures that followed it, if any did. */
  furtherFailures?: Failure[];
  /** Present if the scenario is listed as a known failure, whether or not it failed. The reason may be empty. */
  known?: { reason: string };
}

/** How a transport stands to the requirements of one origin. The lists hold requirements' numbers. */
export interface Verdict {
  /**
   * It is `not-tested` if no scenario of that origin ran. It is `undecided` if a requirement is doubtful, or if the
   * adapter's errors left too little to judge.
   */
  outcome: "conforms" | "does-not-conform" | "undecided" | "not-tested";
  /** Each MUST that the transport broke, as a known failure or not. */
  broken: string[];
  /** Each MUST that failed where the adapter may be at fault. */
  doubtful: string[];
  /** Those that were not selected, were not run, or failed in a way that says nothing of the transport. */
  unjudged: string[];
}

/** The outcome of a run. The JSON report is this value. */
export interface KitReport {
  adapter: string;
  capabilities: readonly string[];
  brokerVersion: string;
  seed: number;
  startedAt: string;
  durationMs: number;
  /**
   * Something passed and nothing failed; in a strict run, everything passed. A known failure counts as a pass if it
   * fails, and as a failure if it passes.
   */
  passed: boolean;
  counts: Record<Status, number>;
  /** A run always sets this. */
  verdicts?: Record<Origin, Verdict>;
  scenarios: ScenarioResult[];
}

export function failuresOf({ failure, furtherFailures = [] }: ScenarioResult): Failure[] {
  return failure ? [failure, ...furtherFailures] : [];
}

export function failsAsKnown({ known, failure }: ScenarioResult): boolean {
  return known !== undefined && failure !== undefined;
}

export function passesAfterAll({ known, status }: ScenarioResult): boolean {
  return known !== undefined && status === "passed";
}

/** The status by which a scenario passes or fails the run, once the known failures are allowed for. */
export function countsAs(result: ScenarioResult): Status {
  if (passesAfterAll(result)) return "failed";
  return failsAsKnown(result) ? "passed" : result.status;
}

export function summarise(results: readonly ScenarioResult[], strict = false): Pick<KitReport, "passed" | "counts"> {
  const counts = { passed: 0, failed: 0, warned: 0, "not-run": 0 };
  for (const { status } of results) counts[status]++;
  const statuses = results.map(countsAs);
  const acceptable = (status: Status): boolean => (strict ? status === "passed" : status !== "failed");
  return { passed: counts.passed > 0 && statuses.every(acceptable), counts };
}

export function byLevel({ scenarios }: KitReport): [Level, ScenarioResult[]][] {
  const present = new Set(scenarios.map(({ level }) => level));
  return [...present].map((level) => [level, scenarios.filter((result) => result.level === level)]);
}
