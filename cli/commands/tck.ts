import { mkdir, writeFile } from "node:fs/promises";
import { constants } from "node:os";
import { dirname } from "node:path";
import type { Command } from "commander";
import type { BrokerAccess, KitReport, KnownFailures, Level, Origin } from "hopline/tck";
import { fileNamed } from "../input/files.js";
import { readJson } from "../input/json.js";
import { toJson } from "../terminal.js";

interface Options {
  adapter: string;
  scenarios?: string;
  knownFailures?: string;
  level?: string[];
  origin?: Origin;
  filter?: string[];
  seed?: number;
  jobs?: number;
  wait?: number;
  strict?: boolean;
  json?: string;
  junit?: string;
  markdown?: string;
}

const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

const help = `
The broker's user must be an administrator. The runner works in vhosts named
hopline-tck-<random>, and removes them unless it is killed. It exits 1 if a
scenario fails, a known failure passes, or none can be run.

Example:
  hopline tck --adapter hopline-tck-adapter --level core,wire`;

export function register(program: Command): void {
  const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];
  const number = (value: string): number => (value.trim() === "" ? Number.NaN : Number(value));
  program
    .command("tck")
    .description("run the conformance kit against an adapter, on the broker that RABBITMQ_URL names")
    .requiredOption("--adapter <executable>", "the adapter to test: a path, or a name on the PATH")
    .option("--level <level>", "core, wire, behaviour or resilience; repeat it or use commas (default: all)", collect)
    .option(
      "--origin <origin>",
      "gomessaging or hopline: run only the requirements behind that verdict (default: both)",
    )
    .option(
      "--scenarios <file>",
      "run this file, in gomessaging's format, as core, and other levels only if --level names them",
    )
    .option(
      "--filter <text>",
      "run the scenarios whose name holds this, or whose requirement it is; repeatable",
      collect,
    )
    .option(
      "--known-failures <file>",
      "requirements or scenarios that may fail, and must not pass: a JSON list, or an object with reasons",
    )
    .option("--seed <number>", "repeat the names, nonces and fault points of an earlier run (default: random)", number)
    .option(
      "--jobs <number>",
      "scenarios to run at once, up to 64; lower it on an overloaded broker (default: 4)",
      number,
    )
    .option("--wait <ms>", "how long a delivery may take; a recovery gets four times as long (default: 5000)", number)
    .option("--strict", "also fail for a warning, or a scenario that was not run")
    .option("--json <file>", "write a JSON report")
    .option("--junit <file>", "write a JUnit report")
    .option("--markdown <file>", "write a Markdown report")
    .addHelpText("after", help)
    .action(run);
}

async function run(options: Options, command: Command): Promise<void> {
  const kit = await import("hopline/tck");
  const wrongCall = (error: unknown): never => command.error(`error: ${(error as Error).message}`, { exitCode: 2 });
  const renderings: [string | undefined, (report: KitReport) => string][] = [
    [options.json, toJson],
    [options.junit, kit.junitReport],
    [options.markdown, kit.markdownReport],
  ];
  const broker: BrokerAccess = await Promise.resolve()
    .then(() => kit.brokerFromEnv())
    .catch(wrongCall);

  // Before the signals are taken over, so that Ctrl-C still ends a wait for standard input.
  const scenarioFile = options.scenarios === undefined ? undefined : fileNamed(options.scenarios);
  const scenarios = scenarioFile === undefined ? undefined : await readJson(scenarioFile);
  const knownFailures = options.knownFailures === undefined ? [] : await readJson(fileNamed(options.knownFailures));

  // The handlers stay for the whole run: npx passes on a Ctrl-C that the terminal has already delivered.
  const stop = new AbortController();
  const stopFor = (signal: keyof typeof constants.signals) => (): void => stop.abort(128 + constants.signals[signal]);
  for (const signal of STOP_SIGNALS) process.on(signal, stopFor(signal));
  process.stdout.prependListener("error", stopFor("SIGPIPE"));

  try {
    const report = await kit.runKit({
      adapter: options.adapter,
      broker,
      levels: options.level?.flatMap((list) => list.split(",")) as Level[] | undefined,
      origin: options.origin,
      scenarioFile,
      scenarios,
      knownFailures: knownFailures as KnownFailures,
      filters: options.filter,
      seed: options.seed,
      jobs: options.jobs,
      waitMs: options.wait,
      strict: options.strict,
      signal: stop.signal,
      onResult: (...progress) => console.log(kit.progressLine(...progress)),
    });
    process.stdout.write(`\n${kit.textReport(report)}`);
    process.exitCode = report.passed ? 0 : 1;
    for (const [path, render] of renderings) {
      if (path !== undefined) await save(path, render(report)).catch(wrongCall);
    }
  } catch (error) {
    if (error instanceof kit.KitUsageError) wrongCall(error);
    if (!stop.signal.aborted || error !== stop.signal.reason) throw error;
    console.error("Interrupted. The adapters are ended and the vhosts removed.");
    process.exitCode = stop.signal.reason;
  }
}

async function save(path: string, content: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, content);
}
