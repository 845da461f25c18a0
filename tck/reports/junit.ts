import { oneLine } from "../runner/evidence.js";
import { origins } from "../scenarios/requirements.js";
import { byLevel, countsAs, type KitReport, type ScenarioResult } from "./report.js";
import { details, PASSES_AFTER_ALL, remarks, verdictLines } from "./text.js";
import { verdictsOn } from "./verdict.js";

/**
 * JUnit XML, with a suite for each level. JUnit has neither warnings nor known failures: both show as skipped, with
 * their details. It has no place for what holds of a whole run, so each suite repeats the verdicts.
 */
export function junitReport(report: KitReport): string {
  const verdicts = verdictsOn(report.scenarios);
  const properties = [
    ["seed", report.seed],
    ...origins.map((origin) => [`verdict.${origin}`, verdicts[origin].outcome]),
  ]
    .map(([name, value]) => `<property name="${name}" value="${value}"/>`)
    .join("");
  const suites = byLevel(report).flatMap(([level, results]) => [
    `  <testsuite name="${level}" ${totals(results)} timestamp="${report.startedAt}">`,
    `    <properties>${properties}</properties>`,
    ...results.map(testCase),
    `    <system-out>${xml(verdictLines(report).join("\n"))}</system-out>`,
    "  </testsuite>",
  ]);
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name=${attribute(report.adapter)} ${totals(report.scenarios)} time="${report.durationMs / 1000}">`,
    ...suites,
    "</testsuites>\n",
  ].join("\n");
}

function totals(results: readonly ScenarioResult[]): string {
  const count = (kind: string): number => results.filter((result) => shownAs(result) === kind).length;
  return `tests="${results.length}" failures="${count("failure")}" skipped="${count("skipped")}"`;
}

function shownAs(result: ScenarioResult): "pass" | "failure" | "skipped" {
  if (countsAs(result) === "failed") return "failure";
  return result.status === "passed" ? "pass" : "skipped";
}

function testCase(result: ScenarioResult): string {
  const name = attribute(`${result.requirement.id} ${result.name}`);
  const open = `<testcase classname="hopline.tck.${result.level}" name=${name} time="${result.durationMs / 1000}">`;
  return `    ${open}${outcome(result)}</testcase>`;
}

function outcome(result: ScenarioResult): string {
  const { failure, reason, known } = result;
  const kind = shownAs(result);
  if (kind === "pass") return "";
  if (result.status === "not-run") return `<skipped message=${attribute(`not run: ${reason}`)}/>`;
  const message = failure ? [failure.subject, ...remarks(result)].join("; ") : PASSES_AFTER_ALL;
  if (kind === "failure") return `<failure message=${attribute(message)}>${xml(details(result))}</failure>`;
  const skipped = attribute(`${known ? "known failure" : "warning"}: ${message}`);
  return `<skipped message=${skipped}/><system-out>${xml(details(result))}</system-out>`;
}

function attribute(text: string): string {
  return `"${xml(oneLine(text))}"`;
}

function xml(text: string): string {
  return text
    .replace(/[^\P{Cc}\n\t]|\p{Cs}|[\uFFFE\uFFFF]/gu, "\uFFFD")
    .replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
