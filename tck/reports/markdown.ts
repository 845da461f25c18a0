import { oneLine } from "../runner/evidence.js";
import { byLevel, countsAs, failsAsKnown, type KitReport, type ScenarioResult } from "./report.js";
import { details, hasDetails, remarks, totalsLine, verdictLines } from "./text.js";

/** A page with the two verdicts, a table for each level, and then the failures. */
export function markdownReport(report: KitReport): string {
  const tables = byLevel(report).map(([level, results]) =>
    [`## ${level}`, "", "| Requirement | Scenario | Result |", "|---|---|---|", ...results.map(row)].join("\n"),
  );
  const failures = report.scenarios
    .filter(hasDetails)
    .map((result) => `### ${plain(result.name)}\n\n${fenced(details(result))}`);
  const blocks = [
    "# Conformance report",
    `Adapter: ${plain(report.adapter)}. Capabilities: ${plain(report.capabilities.join(", ")) || "none"}.`,
    verdictLines(report)
      .map((line) => `- ${plain(line)}`)
      .join("\n"),
    plain(totalsLine(report)),
    ...tables,
    ...(failures.length > 0 ? ["## Failures and warnings", ...failures] : []),
  ];
  return `${blocks.join("\n\n")}\n`;
}

function row(result: ScenarioResult): string {
  const { requirement, name, status, reason } = result;
  const word = status === "not-run" ? `not run: ${plain(reason ?? "")}` : status;
  const cell = [
    countsAs(result) === "failed" ? `**${word}**` : word,
    ...(failsAsKnown(result) ? ["known"] : []),
    ...remarks(result),
  ];
  return `| ${requirement.id} (${requirement.origin}, ${requirement.strength}) | ${plain(name)} | ${cell.join("; ")} |`;
}

function plain(text: string): string {
  return oneLine(text).replace(/[\\`*_[\]<>|&#~$!]/g, "\\$&");
}

function fenced(text: string): string {
  const longestRun = Math.max(2, ...(text.match(/`+/g) ?? []).map((run) => run.length));
  const fence = "`".repeat(longestRun + 1);
  return `${fence}text\n${text}\n${fence}`;
}
