import { setTimeout as sleep } from "node:timers/promises";
import { pick } from "../random.js";
import type { Fault } from "../schedule.js";
import type { Worker } from "../worker.js";
import type { TransferSystem } from "./system.js";
import type { Moment } from "./workload.js";

/** Inflicts a fault and repairs it. Resolves to its victim. */
type Strike = (system: TransferSystem, fault: Fault<string>) => Promise<string>;

type Aim = (system: TransferSystem, aim: number) => readonly Worker[];

const writers: Aim = (system) => system.writers;
const relays: Aim = (system) => system.relays;
const consumers: Aim = (system, aim) => pick(system.consumers, aim);
const reachWithinMs = 60_000;

export const transferStrikes = {
  "writer-before-commit": dieAt(writers, "before-commit"),
  "writer-after-commit": dieAt(writers, "after-commit"),
  "relay-before-commit": dieAt(relays, "before-relay-commit"),
  "consumer-before-commit": dieAt(consumers, "before-commit"),
  "consumer-after-commit": dieAt(consumers, "after-commit"),
  "consumer-in-relay": dieAt(consumers, "before-relay-commit"),
  "crash-database": databaseDown("crash"),
  "restart-database": databaseDown("shutDown"),
  "kill-broker": async ({ broker }) => {
    await broker.kill();
    await broker.restart();
    return broker.name;
  },
  // The broker acts on what it hears, but its confirms and deliveries never arrive.
  "lose-replies": async ({ relays, consumers }, { aim, holdMs }) => {
    const replicas = pick([relays, ...consumers], aim);
    for (const worker of replicas) worker.links((proxy) => proxy.stall("toClient"));
    await sleep(holdMs);
    for (const worker of replicas) worker.links((proxy) => proxy.cut());
    return replicas.map(({ name }) => name).join(", ");
  },
  "kill-any": replace("kill"),
  deploy: replace("stop"),
} satisfies Record<string, Strike>;

export type TransferFaultKind = keyof typeof transferStrikes;

export const transferFaultKinds = Object.keys(transferStrikes) as TransferFaultKind[];

/** Each replica dies as it reaches the moment. One that stands by reaches it once it has taken over. */
function dieAt(choose: Aim, moment: Moment): Strike {
  return async (system, { aim }) => {
    const replicas = choose(system, aim);
    const late = sleep(reachWithinMs, "late", { ref: false });
    if ((await Promise.race([Promise.all(replicas.map((worker) => worker.dieAt(moment))), late])) === "late") {
      throw new Error(`${replicas.map(({ name }) => name).join(" or ")} never reached the moment ${moment}`);
    }
    await Promise.all(replicas.map((worker) => worker.start()));
    return replicas.map(({ name }) => name).join(", ");
  };
}

function databaseDown(how: "crash" | "shutDown"): Strike {
  return async ({ postgres }, { holdMs }) => {
    await postgres[how]();
    await sleep(holdMs);
    await postgres.restart();
    return "PostgreSQL";
  };
}

function replace(how: "kill" | "stop"): Strike {
  return async ({ workers }, { aim }) => {
    const worker = pick(workers, aim);
    await worker[how]();
    await worker.start();
    return worker.name;
  };
}
