import { type Origin, requirements } from "../scenarios/requirements.js";
import { failuresOf, type ScenarioResult, type Verdict } from "./report.js";

/** A requirement is `met` also if it is a SHOULD that the transport broke, which no verdict holds against it. */
type Finding = "met" | "broken" | "doubtful" | "unjudged";

/** Only a scenario file cites this, so no run falls short for leaving it out. */
const CITED_BY_FILES = "1.2";

/** The verdict on gomessaging's specification, and the one on the rules that hopline adds. */
export function verdictsOn(results: readonly ScenarioResult[]): Record<Origin, Verdict> {
  return { gomessaging: verdictOn("gomessaging", results), hopline: verdictOn("hopline", results) };
}

function verdictOn(origin: Origin, results: readonly ScenarioResult[]): Verdict {
  const found: Record<Finding, string[]> = { met: [], broken: [], doubtful: [], unjudged: [] };
  for (const { id } of requirements.filter((requirement) => requirement.origin === origin)) {
    const findings = results.filter(({ requirement }) => requirement.id === id).map(findingOf);
    const gravest = (["broken", "doubtful", "met"] as const).find((finding) => findings.includes(finding));
    if (findings.length > 0 || id !== CITED_BY_FILES) found[gravest ?? "unjudged"].push(id);
  }
  const { met, broken, doubtful, unjudged } = found;
  const own = results.filter(({ requirement }) => requirement.origin === origin);
  const cutShort = own.filter((result) => result.failure && findingOf(result) === "unjudged");
  const outcome = (): Verdict["outcome"] => {
    if (broken.length > 0) return "does-not-conform";
    if (own.every(({ status }) => status === "not-run")) return "not-tested";
    // An adapter that fails this often hides too much.
    const isHidden = cutShort.length > Math.max(met.length / 4, 1);
    return doubtful.length > 0 || met.length === 0 || isHidden ? "undecided" : "conforms";
  };
  return { outcome: outcome(), broken, doubtful, unjudged };
}

function findingOf(result: ScenarioResult): Finding {
  const { status, level, requirement } = result;
  if (status === "not-run") return "unjudged";
  if (status === "passed") return "met";
  const blames = failuresOf(result).map(({ blame = "transport" }) => blame);
  // An adapter's error leaves a gap, as a missing capability does. But gomessaging's own kit would stop at one in core.
  if (blames.every((blame) => blame === "adapter") && level !== "core") return "unjudged";
  if (requirement.strength === "SHOULD") return blames.includes("transport") ? "met" : "unjudged";
  return blames.includes("transport") ? "broken" : "doubtful";
}
