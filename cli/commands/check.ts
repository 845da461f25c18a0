import { relative, sep } from "node:path";
import { type Command, Option } from "commander";
import { checkTopologies, type Finding, findingCodes } from "hopline/spec";
import { Accepted } from "../check/accepted.js";
import { type Report, reportFormats } from "../check/report.js";
import { remark } from "../dialogue.js";
import { ExitCode, WrongCall } from "../errors.js";
import { filesHelp, TopologyFiles } from "../input/topology-files.js";
import { manyTexts, onlyText } from "../option-values.js";
import { codesIn } from "../suggestion.js";
import { count, deliver } from "../terminal.js";

interface Options {
  format: keyof typeof reportFormats;
  json?: boolean;
  strict?: boolean;
  ignore?: string[];
  error?: string[];
  accepted?: string;
  updateAccepted?: boolean;
}

const help = `
The files are taken to be the whole system, so a service that is left out shows
as a missing publisher or server. It exits 1 if there is an error.

An entry of the accepted file needs a "code". It accepts each finding that also
has the "service", "exchange", "queue", "routingKey", "sender" and "field" which
it gives, and may have a "reason". Keep that file outside the folders that are
checked.

Example:
  hopline check topologies/ --ignore unconsumed-event --error schema-partly-refused
  hopline check topologies/ --strict --accepted accepted.json --format github`;

export function register(program: Command): void {
  program
    .command("check")
    .description("find misspelt keys, missing publishers and clashing schemas, without a broker")
    .argument("<files...>", filesHelp)
    .addOption(
      new Option("-f, --format <format>", "github annotates the lines of a pull request")
        .choices(Object.keys(reportFormats))
        .default("text"),
    )
    .addOption(new Option("--json", "the same as --format json").conflicts("format"))
    .option("--strict", "fail on warnings too")
    .option("--ignore <codes>", "leave out findings with these codes; repeat it or use commas", manyTexts)
    .option("--error <codes>", "make errors of the warnings with these codes; likewise", manyTexts)
    .option("--accepted <file>", "let the findings in this file pass", onlyText)
    .option("--update-accepted", "add all of today's findings to that file, and drop its unused entries")
    .addHelpText("after", help)
    .action(run);
}

async function run(paths: string[], options: Options): Promise<void> {
  const ignoredCodes = codesIn("--ignore", options.ignore, findingCodes);
  const errorCodes = codesIn("--error", options.error, findingCodes);
  const both = errorCodes.find((code) => ignoredCodes.includes(code));
  if (both) throw new WrongCall(`${both} is named by both --ignore and --error. Choose one.`);
  const { accepted: file, updateAccepted = false } = options;
  if (updateAccepted && !file) throw new WrongCall("--update-accepted needs --accepted <file>.");
  if (file && paths.some((folder) => isTopologyIn(folder, file))) {
    throw new WrongCall(
      `${file} would be read as a topology. Keep it outside the folder, or begin its name with a dot.`,
    );
  }
  const accepted = file ? await Accepted.read(file, updateAccepted) : new Accepted([]);

  const input = await TopologyFiles.read(paths);
  const all = checkTopologies(input.topologies);
  // The file sees every finding, so that ignoring a code does not make its entries look unused.
  const unaccepted = all.filter((finding) => !accepted.covers(finding));
  const heeded = unaccepted.filter(({ code }) => !ignoredCodes.includes(code));
  const updated = updateAccepted && file;
  if (updated) {
    await accepted.write(file, heeded);
    remark(`${file}: accepted ${count(heeded.length, "new finding")}, and dropped ${accepted.unused.length} unused.`);
  }

  const findings = updated ? [] : heeded;
  for (const finding of findings) if (errorCodes.includes(finding.code)) finding.severity = "error";
  const errors = findings.filter(({ severity }) => severity === "error").length;
  const ignored = unaccepted.length - heeded.length;
  const report: Report = {
    passed: (options.strict ? findings.length : errors) === 0,
    services: input.services.length,
    errors,
    warnings: findings.length - errors,
    ignored,
    accepted: all.length - ignored - findings.length,
    findings: placed(findings, input),
    unusedAccepted: updated ? [] : accepted.unused,
  };
  process.exitCode = report.passed ? ExitCode.ok : ExitCode.failure;
  await deliver(reportFormats[options.json ? "json" : options.format](report));
}

/** A step that begins with a dot leads out of the folder, or to something hidden. */
function isTopologyIn(folder: string, file: string): boolean {
  return (
    /\.json$/i.test(file) &&
    !relative(folder, file)
      .split(sep)
      .some((step) => step.startsWith("."))
  );
}

function* placed(findings: readonly Finding[], input: TopologyFiles): Report["findings"] {
  for (const { topologyIndex, endpointIndex, ...finding } of findings) {
    yield Object.assign(input.placeOf(topologyIndex, endpointIndex), finding);
  }
}
