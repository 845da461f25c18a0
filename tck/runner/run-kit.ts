import { randomInt } from "node:crypto";
import { setMaxListeners } from "node:events";
import type { BrokerAccess } from "../broker/access.js";
import { ManagementApi } from "../broker/management-api.js";
import { type KitReport, type ScenarioResult, summarise } from "../reports/report.js";
import { verdictsOn } from "../reports/verdict.js";
import { type Entry, type ScenarioSelection, selectScenarios } from "../scenarios/catalogue.js";
import { requirement } from "../scenarios/requirements.js";
import type { TimeLimits } from "./adapter-process.js";
import { Dice } from "./dice.js";
import { forReport } from "./evidence.js";
import { KitUsageError, Mismatch, ProtocolFault } from "./failures.js";
import { type AdapterCommand, Lane } from "./lane.js";
import { Stage } from "./stage.js";
import { Witness } from "./witness.js";

const FAULTS_BEFORE_GIVING_UP = 3;

/** The options of {@link runKit}. */
export interface KitOptions extends ScenarioSelection {
  /** The adapter's executable: a path, or a name on the `PATH`. */
  adapter: string;
  /** Arguments for the executable. gomessaging's runner passes none. Default: none. */
  args?: readonly string[];
  /**
   * The broker, as an administrator. The runner works in vhosts that it creates there, and removes them unless it is
   * killed.
   */
  broker: BrokerAccess;
  /** Repeats the names, nonces and fault points of an earlier run. Default: a random one. */
  seed?: number;
  /**
   * Scenarios that run at once, each with its own vhost and adapter process: from 1 to 64. Lower it on an overloaded
   * broker, where an ephemeral queue can expire before its consumer is attached. Default: 4.
   */
  jobs?: number;
  /**
   * How long a delivery may take, up to an hour. A retry, a reconnect or an expiry gets four times as long.
   * Default: 5,000.
   */
  waitMs?: number;
  /** How long the adapter may take to answer and to exit. Default: as in {@link TimeLimits}. */
  limits?: Partial<TimeLimits>;
  /** Fail the run unless every scenario has passed, or has failed as known. Default: `false`. */
  strict?: boolean;
  /** Ends the run early. It rejects with the signal's reason once the adapters and vhosts are gone. Default: none. */
  signal?: AbortSignal;
  /** Called as each scenario ends. Default: none. */
  onResult?: (result: ScenarioResult, done: number, total: number) => void;
}

type Outcome = Pick<ScenarioResult, "status" | "reason" | "failure" | "furtherFailures">;

/**
 * Runs conformance scenarios against an adapter. What the adapter does wrong goes in the report; the promise rejects
 * only for a wrong call (`KitUsageError`), a broker that cannot be used, or an abort.
 */
export async function runKit(options: KitOptions): Promise<KitReport> {
  const { seed = randomInt(2 ** 31), jobs = 4, waitMs = 5_000, strict = false } = options;
  requireWhole("seed", seed, 0, Number.MAX_SAFE_INTEGER);
  requireWhole("jobs", jobs, 1, 64);
  requireWhole("wait", waitMs, 1, 3_600_000);
  const entries = await selectScenarios(options);
  const startedAt = new Date();
  const brokerVersion = await new ManagementApi(options.broker.managementUrl).version();
  const run = new Run(options, entries, seed, waitMs);
  const scenarios = await run.onLanes(jobs);
  return {
    adapter: [options.adapter, ...(options.args ?? [])].join(" "),
    capabilities: run.capabilities,
    brokerVersion,
    seed,
    startedAt: startedAt.toISOString(),
    durationMs: Date.now() - startedAt.getTime(),
    ...summarise(scenarios, strict),
    verdicts: verdictsOn(scenarios),
    scenarios,
  };
}

function requireWhole(option: string, value: number, min: number, max: number): void {
  if (Number.isInteger(value) && value >= min && value <= max) return;
  throw new KitUsageError(`The option "${option}" must be a whole number from ${min} to ${max}.`);
}

class Run {
  capabilities: readonly string[] = [];
  readonly #command: AdapterCommand;
  readonly #halt = new AbortController();
  readonly #signal: AbortSignal;
  readonly #waiting: Entry[];
  readonly #results = new Map<Entry, ScenarioResult>();
  #protocolFaults = 0;
  #passes = 0;

  constructor(
    readonly options: KitOptions,
    readonly entries: readonly Entry[],
    readonly seed: number,
    readonly waitMs: number,
  ) {
    const limits = { helloMs: 10_000, commandMs: 30_000, exitMs: 5_000, ...options.limits };
    this.#command = { executable: options.adapter, args: options.args ?? [], limits };
    this.#signal = AbortSignal.any(options.signal ? [this.#halt.signal, options.signal] : [this.#halt.signal]);
    setMaxListeners(0, this.#signal);
    this.#waiting = [...entries];
  }

  async onLanes(count: number): Promise<ScenarioResult[]> {
    const lanes = await Promise.allSettled(Array.from({ length: count }, () => this.#work()));
    // Only cleaning up can make a lane reject, and a vhost left behind matters more than why the run ended.
    for (const lane of lanes) if (lane.status === "rejected") throw lane.reason;
    this.#signal.throwIfAborted();
    return this.entries.flatMap((entry) => this.#results.get(entry) ?? []);
  }

  async #work(): Promise<void> {
    let lane: Lane | undefined;
    try {
      for (let entry = this.#waiting.shift(); entry && !this.#signal.aborted; entry = this.#waiting.shift()) {
        const reason = entry.inapplicable ?? this.#reasonToGiveUp();
        if (reason) {
          this.#record(entry, { status: "not-run", reason }, 0);
          continue;
        }
        await lane?.sweep();
        lane ??= await Lane.open(this.options.broker, this.#command, this.#signal);
        const began = performance.now();
        const outcome = await this.#perform(entry, lane);
        const durationMs = Math.round(performance.now() - began);
        if (outcome.failure) {
          // Whatever state the failure left, the next scenario does not inherit it.
          await lane.close();
          outcome.failure.log = lane.log.map(forReport);
          lane = undefined;
        }
        this.#record(entry, outcome, durationMs);
      }
    } catch (error) {
      this.#halt.abort(error);
    } finally {
      await lane?.close();
    }
  }

  async #perform(entry: Entry, lane: Lane): Promise<Outcome> {
    const witness = await Witness.connect(lane.vhost.amqpUrl, this.#signal);
    const stage = new Stage(lane, witness, new Dice(this.seed, entry.name), this.waitMs, this.#signal);
    let broken = false;
    try {
      const { capabilities } = await lane.resident();
      this.capabilities = capabilities;
      const lacking = entry.needs?.filter((capability) => !capabilities.includes(capability)) ?? [];
      if (lacking.length > 0) return { status: "not-run", reason: `the adapter lacks: ${lacking.join(", ")}` };
      await entry.run(stage);
      // If a transport has not recovered from a fault, its failing to close is the same failure again.
      if (entry.level !== "resilience" || stage.failures.length === 0) await stage.closeServices();
    } catch (error) {
      this.#signal.throwIfAborted();
      if (!(error instanceof Mismatch)) throw error;
      broken = error instanceof ProtocolFault;
      stage.note(error);
    } finally {
      await stage.dismantle();
    }

    const [failure, ...furtherFailures] = stage.failures;
    if (!failure) {
      this.#passes++;
      return { status: "passed" };
    }
    // A crash that is expected says nothing of the scenarios to come.
    if (broken && !entry.known) this.#protocolFaults++;
    const status = broken || requirement(entry.requirement).strength === "MUST" ? "failed" : "warned";
    return { status, failure, ...(furtherFailures.length > 0 && { furtherFailures }) };
  }

  /** An adapter that hangs would otherwise use up a time limit in every scenario. */
  #reasonToGiveUp(): string | undefined {
    const hopeless = this.#protocolFaults >= FAULTS_BEFORE_GIVING_UP && this.#protocolFaults > this.#passes;
    return hopeless ? "the adapter keeps breaking the protocol" : undefined;
  }

  #record(entry: Entry, outcome: Outcome, durationMs: number): void {
    const { name, level, known } = entry;
    const result = {
      name,
      level,
      requirement: requirement(entry.requirement),
      durationMs,
      ...outcome,
      ...(known && { known }),
    };
    this.#results.set(entry, result);
    this.options.onResult?.(result, this.#results.size, this.entries.length);
  }
}
