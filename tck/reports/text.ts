import { type Failure, oneLine } from "../runner/evidence.js";
import type { Blame } from "../runner/failures.js";
import { type Origin, origins, type Requirement } from "../scenarios/requirements.js";
import {
  failsAsKnown,
  failuresOf,
  type KitReport,
  passesAfterAll,
  type ScenarioResult,
  type Status,
  type Verdict,
} from "./report.js";
import { verdictsOn } from "./verdict.js";

export const PASSES_AFTER_ALL = "It is listed as a known failure, and passes. Take it off the list.";

const LABELS: Record<Status, string> = { passed: "pass", failed: "FAIL", warned: "warn", "not-run": "not run" };
const SUBJECTS: Record<Origin, string> = {
  gomessaging: "gomessaging's specification",
  hopline: "hopline's further rules",
};
const BLAMES: Record<Blame, string> = {
  transport: "the transport",
  adapter: "the adapter",
  unclear: "cannot tell transport from adapter",
};
const MOST_UNJUDGED_NAMED = 12;

/** One line of progress. */
export function progressLine(result: ScenarioResult, done: number, total: number): string {
  const position = `${done}/${total}`.padStart(String(total).length * 2 + 1);
  const columns = `${label(result).padEnd(7)} ${result.level.padEnd(10)} ${result.requirement.id.padEnd(4)}`;
  const notes = [result.reason ?? seconds(result.durationMs), ...remarks(result)];
  return `${position}  ${columns} ${oneLine(result.name)} (${oneLine(notes.join("; "))})`;
}

/** Each failure as expected against actual, and then the two verdicts and the totals. */
export function textReport(report: KitReport): string {
  const entries = report.scenarios
    .filter(hasDetails)
    .map((result) => `${label(result)} ${oneLine(result.name)}\n${indent(details(result), 2)}`);
  return `${[...entries, [...verdictLines(report), totalsLine(report)].join("\n")].join("\n\n")}\n`;
}

function label(result: ScenarioResult): string {
  if (passesAfterAll(result)) return "FIXED";
  return failsAsKnown(result) ? "known" : LABELS[result.status];
}

/** What a reader of one line has to know beside the status. */
export function remarks(result: ScenarioResult): string[] {
  if (passesAfterAll(result)) return ["listed as a known failure"];
  const blames = failuresOf(result).map(({ blame = "transport" }) => blame);
  if (blames.length === 0 || blames.includes("transport")) return [];
  return [blames.includes("unclear") ? BLAMES.unclear : "the adapter's error"];
}

export function verdictLines({ scenarios }: KitReport): string[] {
  const verdicts = verdictsOn(scenarios);
  return origins.map((origin) => `${SUBJECTS[origin]}: ${inWords(verdicts[origin])}`);
}

function inWords({ outcome, broken, doubtful, unjudged }: Verdict): string {
  if (outcome === "not-tested") return "not tested.";
  const gaps = unjudged.length > MOST_UNJUDGED_NAMED ? [`${unjudged.length} requirements`] : unjudged;
  const lists = { Broken: broken, "Failed, perhaps by the adapter's fault": doubtful, "Not judged": gaps };
  const sentences = Object.entries(lists).flatMap(([heading, ids]) =>
    ids.length > 0 ? `${heading}: ${ids.join(", ")}.` : [],
  );
  const extent = outcome === "conforms" && unjudged.length > 0 ? ", as far as tested" : "";
  return [`${outcome.replaceAll("-", " ")}${extent}.`, ...sentences].join(" ");
}

export function totalsLine({ passed, counts, scenarios, durationMs, seed, brokerVersion }: KitReport): string {
  const total = (status: Status): string => {
    const listed = scenarios.filter((result) => result.status === status && result.known).length;
    const note = listed > 0 ? ` (${listed} listed as known)` : "";
    return `${counts[status]} ${status.replace("-", " ")}${note}`;
  };
  const totals = (["passed", "failed", "warned", "not-run"] as const).map(total).join(", ");
  return `${passed ? "PASS" : "FAIL"}: ${totals} in ${seconds(durationMs)} (RabbitMQ ${brokerVersion}, seed ${seed})`;
}

export function hasDetails(result: ScenarioResult): boolean {
  return result.failure !== undefined || passesAfterAll(result);
}

/** The requirement, each failure, and the adapter's log. */
export function details(result: ScenarioResult): string {
  const { requirement, failure, known } = result;
  if (!failure) return `${cite(requirement)}\n${PASSES_AFTER_ALL}`;
  return [
    cite(requirement),
    ...(known ? [`Known failure${known.reason ? `: ${oneLine(known.reason)}` : ""}`] : []),
    ...failuresOf(result).map(failureText),
    failure.log.length > 0 ? `adapter log:\n${indent(failure.log.join("\n"), 2)}` : "adapter log: empty",
  ].join("\n");
}

function cite({ id, origin, strength, title }: Requirement): string {
  return `Requirement ${id} (${origin}, ${strength}): ${title}`;
}

function failureText({ phase, subject, expected, actual, blame = "transport", blameReason }: Failure): string {
  return [
    `In phase "${phase}": ${oneLine(subject)}`,
    `expected: ${indent(expected, 10).slice(10)}`,
    `actual:   ${indent(actual, 10).slice(10)}`,
    `at fault: ${BLAMES[blame]}${blameReason ? `. ${blameReason}` : ""}`,
  ].join("\n");
}

function indent(text: string, spaces: number): string {
  return text.replace(/^/gm, " ".repeat(spaces));
}

function seconds(ms: number): string {
  return `${(ms / 1000).toFixed(1)} s`;
}
