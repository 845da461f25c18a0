import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import type { Severity } from "hopline/spec";
import type { BindingInfo } from "hopline/tck";
import { printable } from "../../spec/text.js";
import { confirm, remark, requireSomeoneToAsk } from "../dialogue.js";
import { ExitCode, reasonOf } from "../errors.js";
import { findingText } from "../finding-text.js";
import { readAmqpTopologies } from "../input/amqp-topologies.js";
import { filesHelp } from "../input/topology-files.js";
import { addBrokerOptions, Broker, type BrokerFlags } from "../live/broker.js";
import { Declared } from "../live/declared.js";
import { type Drift, driftSeverities } from "../live/drift/finding.js";
import { findDrift, queuesToCount, withHeldMessages } from "../live/drift.js";
import { withPoliciesInForce } from "../live/policies-in-force.js";
import type { Obstacle } from "../live/readers.js";
import { countQueues, readVhost } from "../live/vhost.js";
import { manyTexts } from "../option-values.js";
import { codesIn } from "../suggestion.js";
import { complain, count, deliver, jsonPieces, paint } from "../terminal.js";

interface Options extends BrokerFlags {
  ignore?: string[];
  prune?: boolean;
  yes?: boolean;
  json?: boolean;
}

interface Report {
  passed: boolean;
  vhost: string;
  services: number;
  findings: (Omit<Drift, "prunable" | "awaitsStatistics"> & { severity: Severity; prunable?: boolean })[];
  pruned: { exchange: string; queue: string; routingKey: string; arguments: BindingInfo["arguments"] }[];
}

/** The broker lists a new consumer within its statistics interval, by default 5 s. */
const statisticsWait = { totalMs: 10_000, stepMs: 1000 };

const help = `
It needs the management API, and exits 1 if an error remains. Without the
broker's URL, its counts are statistics, which are some seconds old. Queue
arguments and ephemeral queues are not compared.

Example:
  hopline drift topologies/ --prune`;

export function register(program: Command): void {
  const command = program
    .command("drift")
    .description("compare topologies with a live broker")
    .argument("<files...>", filesHelp)
    .option("--ignore <codes>", "leave out these findings, and do not prune them; repeat it or use commas", manyTexts)
    .option("--prune", "unbind the stale bindings of the services in the files, and report what is left")
    .option("-y, --yes", "prune without asking; needed without a terminal")
    .option("--json", "report as JSON");
  addBrokerOptions(command, "management", "ladder").addHelpText("after", help).action(run);
}

async function run(paths: string[], options: Options): Promise<void> {
  const ignored = codesIn("--ignore", options.ignore, Object.keys(driftSeverities));
  if (options.prune && !options.yes) requireSomeoneToAsk("--prune removes bindings");
  const broker = new Broker(options);
  const declared = new Declared(await readAmqpTopologies(paths));
  const compare = async (): Promise<Drift[]> => {
    const live = await withPoliciesInForce(broker, await readVhost(broker));
    const uncounted = new Map<string, Obstacle>();
    const ready = await countQueues(broker, live, queuesToCount(declared, live), uncounted.set.bind(uncounted));
    const counts = await withHeldMessages(await broker.management(), live, ready);
    return findDrift(declared, live, counts, uncounted).filter(({ code }) => !ignored.includes(code));
  };

  const { drifts, unbound } = options.prune
    ? await prune(broker, compare, !!options.yes)
    : { drifts: await compare(), unbound: [] };
  const findings = drifts.map(({ prunable, awaitsStatistics: _, ...drift }) => ({
    severity: driftSeverities[drift.code],
    ...drift,
    ...(drift.code === "stale-binding" && { prunable: !!prunable }),
  }));
  const report: Report = {
    passed: findings.every(({ severity }) => severity !== "error"),
    vhost: broker.vhost,
    services: declared.services.size,
    findings,
    pruned: unbound.map((each) => ({
      exchange: each.source,
      queue: each.destination,
      routingKey: each.routing_key,
      arguments: each.arguments,
    })),
  };
  process.exitCode = report.passed ? ExitCode.ok : ExitCode.failure;
  await deliver(options.json ? jsonPieces(report) : text(report));
}

/** Resolves to the bindings that it removed, and the drift that is left. */
async function prune(
  broker: Broker,
  compare: () => Promise<Drift[]>,
  isAgreed: boolean,
): Promise<{ drifts: Drift[]; unbound: BindingInfo[] }> {
  const prunableIn = (drifts: Drift[]): BindingInfo[] => drifts.flatMap(({ prunable }) => prunable ?? []);
  let drifts = await onceListed(compare);
  let stale = prunableIn(drifts);
  if (stale.length > 0 && !isAgreed) {
    for (const { message, prunable } of drifts) if (prunable) remark(message);
    if (!(await confirm(`Remove ${count(stale.length, "binding")} from vhost ${JSON.stringify(broker.vhost)}?`)))
      return { drifts, unbound: [] };
    // A reader may have come while the question stood.
    const agreed = new Set(stale.map((binding) => JSON.stringify(binding)));
    drifts = await onceListed(compare);
    stale = prunableIn(drifts).filter((binding) => agreed.has(JSON.stringify(binding)));
  }
  const unbound = await unbind(broker, stale);
  return { drifts: unbound.length > 0 ? await compare() : drifts, unbound };
}

/** A prune often follows a deploy at once, when the new consumers are counted and not yet listed. */
async function onceListed(compare: () => Promise<Drift[]>): Promise<Drift[]> {
  const deadline = performance.now() + statisticsWait.totalMs;
  for (let isFirst = true; ; isFirst = false) {
    const drifts = await compare();
    if (!drifts.some(({ awaitsStatistics }) => awaitsStatistics) || performance.now() > deadline) return drifts;
    if (isFirst) remark("Waiting for the broker to list who reads the queues.");
    await sleep(statisticsWait.stepMs);
  }
}

/** Resolves to the bindings that it removed. */
async function unbind(broker: Broker, bindings: readonly BindingInfo[]): Promise<BindingInfo[]> {
  const api = await broker.management();
  const unbound: BindingInfo[] = [];
  for (const binding of bindings) {
    const { vhost, source, destination, properties_key: key } = binding;
    try {
      await api.delete(["bindings", vhost, "e", source, "q", destination, key]);
      unbound.push(binding);
    } catch (error) {
      complain(`cannot unbind ${JSON.stringify(binding.routing_key)}: ${reasonOf(error)}`);
    }
  }
  return unbound;
}

function text({ passed, vhost, services, findings, pruned }: Report): string {
  const removals = pruned.map(({ queue, routingKey }) => {
    return `${paint("green", "unbound")} ${printable(`${JSON.stringify(routingKey)} from queue ${JSON.stringify(queue)}`)}\n`;
  });
  const entries = findings.map(findingText);
  const errors = findings.filter(({ severity }) => severity === "error").length;
  const warnings = findings.length > errors ? `, ${count(findings.length - errors, "warning")}` : "";
  const verdict = `${passed ? "no drift" : count(errors, "error")}${warnings}`;
  const summary = `${count(services, "service")} compared with vhost ${JSON.stringify(vhost)}: ${verdict}`;
  return `${removals.join("")}${pruned.length > 0 ? "\n" : ""}${entries.join("")}${paint(passed ? "green" : "red", summary)}\n`;
}
