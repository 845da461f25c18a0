import { setTimeout as sleep } from "node:timers/promises";
import { startCluster } from "hopline/tck";
import { type BrokerChoices, clusterOptions, deadLetterRetryMs, setPolicy } from "./broker-settings.js";
import { drain } from "./drain.js";
import { strikes } from "./faults.js";
import { seconds } from "./figures.js";
import { listingsIn } from "./listings.js";
import { overlapsIn } from "./overlaps.js";
import type { Outcome, Recovery } from "./report.js";
import { runLogIn } from "./run-log.js";
import { type Fault, type FaultKind, schedule } from "./schedule.js";
import { stallsIn } from "./stalls.js";
import { type Load, System } from "./system.js";
import { services } from "./workload.js";

export type RunOptions = Load &
  BrokerChoices & {
    readonly events: number;
    readonly faults: number;
    readonly only?: readonly FaultKind[];
  };

const recoverWithinMs = 120_000;

/** Publishes until `faults` faults have struck and `events` events are confirmed, then accounts for every event. */
export async function runChaos(options: RunOptions, folder: string): Promise<Outcome> {
  const log = runLogIn(folder);
  log(`Seed ${options.seed}. Starting a cluster of three nodes.`);
  const cluster = await startCluster(3, clusterOptions(options));
  const system = new System(cluster, folder);
  try {
    const { version } = cluster;
    const changed = [...cluster.changedSettings, ...(await setPolicy(system.management, version, options))];
    log(`RabbitMQ ${version}. Settings that differ from its defaults: ${changed.join(", ") || "none"}.`);
    await system.start(options);
    const startedAt = Date.now();
    const recoveries: Recovery[] = [];
    const mishaps: string[] = [];
    try {
      await flowing(system, "the start");
      for (const fault of schedule(options.seed, options.faults, options.only)) {
        const { victim, recoveryMs } = await inflict(system, fault);
        recoveries.push({ kind: fault.kind, recoveryMs });
        const number = `${recoveries.length}/${options.faults}`.padStart(7);
        log(`${number}  ${fault.kind.padEnd(23)}${victim.padEnd(19)} recovered in ${seconds(recoveryMs)}`);
      }
      while (!(await system.until(() => system.ledger.confirmed >= options.events, 1_000))) {
        await flowing(system, "the last fault");
      }
    } catch (error) {
      // The events so far still get their reckoning, which is the best clue to what went wrong.
      mishaps.push((error as Error).message);
    }

    await system.whole();
    await Promise.all(system.publishers.map((worker) => worker.stop()));
    const durationMs = Date.now() - startedAt;
    if (!(await listsAgain(system))) mishaps.push("the dead queues could not be listed after the last fault");
    await Promise.all(system.listers.map((worker) => worker.stop()));
    log("Waiting for the queues to drain.");
    const holding = await drain(system, deadLetterRetryMs(options));
    for (const { name, messages } of holding) mishaps.push(`${name} still holds ${messages} messages`);
    const endedAt = Date.now();
    await Promise.all(system.consumers.map((worker) => worker.stop()));
    system.catchUp();
    mishaps.push(...system.workers.flatMap((worker) => worker.mishaps));
    const findings = {
      account: system.ledger.account(),
      stalls: stallsIn(system.entries, endedAt),
      listings: listingsIn(system.entries),
      overlaps: overlapsIn(system.entries),
    };
    return { seed: options.seed, version, durationMs, ...findings, recoveries, mishaps };
  } finally {
    await system.dispose();
    await cluster.stop();
  }
}

async function inflict(system: System, fault: Fault): Promise<{ victim: string; recoveryMs: number }> {
  await sleep(fault.leadMs);
  const { victim, lift } = await strikes[fault.kind](system, fault);
  try {
    const recoveryMs = await flowing(system, `${fault.kind} on ${victim}`);
    // However quick the recovery, listings and standby replicas get time to meet the fault.
    if (lift) await sleep(fault.holdMs);
    return { victim, recoveryMs };
  } finally {
    lift?.();
  }
}

/** A listing may fail during a fault, so one that always failed would pass but for this. */
function listsAgain(system: System): Promise<boolean> {
  const [since, known] = [Date.now(), system.entries.length];
  const answered = (service: string): boolean =>
    system.entries
      .slice(known)
      .some((entry) => entry.kind === "listed" && entry.service === service && entry.startedAt >= since);
  return system.until(() => services.every(({ name }) => answered(name)), recoverWithinMs);
}

/** How long it takes from now until fresh events from every publisher reach every service, backlog included. */
async function flowing(system: System, after: string): Promise<number> {
  const since = Date.now();
  if (await system.until(() => system.ledger.flowsSince(since), recoverWithinMs)) return Date.now() - since;
  throw new Error(`events did not flow within ${seconds(recoverWithinMs)} of ${after}`);
}
