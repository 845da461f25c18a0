import type { Finding } from "hopline/spec";
import { printable } from "../../spec/text.js";
import { findingText, sentenceOf } from "../finding-text.js";
import { standardInput } from "../input/files.js";
import type { Place } from "../input/topology-files.js";
import { count, jsonPieces, paint } from "../terminal.js";
import type { Acceptance } from "./accepted.js";

/** What `check` found. */
export interface Report {
  /** Whether the command exits with 0. */
  passed: boolean;
  services: number;
  errors: number;
  warnings: number;
  ignored: number;
  accepted: number;
  /** Made as they are written, since there may be very many. */
  findings: Iterable<Omit<Finding, "topologyIndex" | "endpointIndex"> & Place>;
  unusedAccepted: readonly Acceptance[];
}

/** The ways of writing a report, by the name that `--format` takes. */
export const reportFormats = { text, json: jsonPieces, github } satisfies Record<
  string,
  (report: Report) => Iterable<string>
>;

function* text(report: Report): Iterable<string> {
  for (const finding of report.findings)
    yield `${paint("bold", `${finding.file}:${finding.line}:`)} ${findingText(finding)}`;
  for (const entry of report.unusedAccepted) yield `${paint("dim", unused(entry))}\n`;
  yield `${paint(report.passed ? "green" : "red", summary(report))}\n`;
}

/** Workflow commands, which GitHub Actions shows on the lines of a pull request. */
function* github(report: Report): Iterable<string> {
  const data = (value: string): string => printable(value).replaceAll("%", "%25");
  const property = (value: string): string => data(value).replaceAll(":", "%3A").replaceAll(",", "%2C");
  for (const finding of report.findings) {
    const { file, line, severity, code, fix } = finding;
    const place = file === standardInput ? "" : `file=${property(file)},line=${line},`;
    yield `::${severity} ${place}title=${code}::${data(sentenceOf(finding))}%0A${data(fix)}\n`;
  }
  for (const entry of report.unusedAccepted) yield `::notice::${data(unused(entry))}\n`;
  yield `${summary(report)}\n`;
}

function unused(entry: Acceptance): string {
  return `Accepted, but no longer found: ${JSON.stringify(entry)}`;
}

function summary({ services, errors, warnings, ignored, accepted }: Report): string {
  const found =
    errors + warnings === 0 ? "nothing to report" : `${count(errors, "error")}, ${count(warnings, "warning")}`;
  const passedOver = Object.entries({ ignored, accepted }).flatMap(([how, amount]) =>
    amount ? `${amount} ${how}` : [],
  );
  return `${count(services, "service")} checked: ${found}${passedOver.length > 0 ? ` (${passedOver.join(", ")})` : ""}`;
}
