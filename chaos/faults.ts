import { setTimeout as sleep } from "node:timers/promises";
import type { BrokerNode, FaultProxy } from "hopline/tck";
import { pick } from "./random.js";
import type { Fault, FaultKind } from "./schedule.js";
import type { System } from "./system.js";
import type { Worker } from "./worker.js";
import { heartbeatSeconds, services } from "./workload.js";

/** `lift` ends a fault that has to be recovered from while it lasts. */
export type Struck = { readonly victim: string; readonly lift?: () => void };

/** Inflicts a fault, and resolves at the moment from which recovery is timed. */
type Strike = (system: System, fault: Fault) => Promise<Struck>;

type Aim = (system: System, aim: number) => Promise<BrokerNode>;

const anyNode: Aim = async (system, aim) => pick(system.nodes, aim);
const consumerNode: Aim = (system, aim) => system.consumerNodeOf(pick(services, aim).name);

export const strikes: Record<FaultKind, Strike> = {
  "kill-leader": async (system, { aim }) => {
    await system.whole();
    return takeDown(system, await system.leaderOf(pick(services, aim).name), "kill");
  },
  "kill-node": (system, { aim }) => takeDown(system, pick(system.nodes, aim), "kill"),
  "restart-node": (system, { aim }) => takeDown(system, pick(system.nodes, aim), "shutDown"),
  "kill-cluster": async (system) => {
    await system.whole();
    await Promise.all(system.nodes.map((node) => system.lose(node, "kill")));
    await Promise.all(system.nodes.map((node) => node.restart()));
    return { victim: "every node" };
  },
  "memory-alarm": async (system, { aim, holdMs }) => {
    await system.whole();
    const node = pick(system.nodes, aim);
    await node.raiseMemoryAlarm();
    await sleep(holdMs);
    await node.clearMemoryAlarm();
    return { victim: node.name };
  },

  "node-down": keepOut(anyNode, "kill"),
  "consumer-node-down": keepOut(consumerNode, "kill"),
  "cut-off-node": keepOut(anyNode, "cutOff"),
  "cut-off-consumer-node": keepOut(consumerNode, "cutOff"),
  "rolling-restart": async (system, { holdMs }) => {
    await system.whole();
    for (const node of system.nodes) {
      await node.drain();
      await sleep(holdMs / system.nodes.length);
      await node.restart();
    }
    return { victim: "every node" };
  },

  "kill-consumer": (system, { aim }) => replace(system.activeConsumer(pick(services, aim).name), "kill"),
  "deploy-consumer": (system, { aim }) => replace(system.activeConsumer(pick(services, aim).name), "stop"),

  "replica-joins": async (system, { aim }) => {
    const absent = system.replicas.filter(({ isRunning }) => !isRunning);
    // With all of them there, one has to make room.
    return replace(pick(absent.length > 0 ? absent : system.replicas, aim), "stop");
  },
  "replica-leaves": async (system, { aim }) => remove(await oneOfSeveral(system, aim), "stop"),
  "replica-dies": async (system, { aim }) => remove(await oneOfSeveral(system, aim), "kill"),
  // It wakes only once the others have taken its partitions, and goes on with the messages that it held.
  "replica-hangs": async (system, { aim }) => {
    const worker = await oneOfSeveral(system, aim);
    return { victim: worker.name, lift: worker.hang() };
  },

  "cut-link": onLinks(async (links, { holdMs }) => {
    links((proxy) => proxy.refuse());
    links((proxy) => proxy.cut());
    await sleep(holdMs);
  }),
  // Some stalls end before the heartbeat gives up on the link, and some after.
  "stall-link": onLinks(async (links, { holdMs }) => {
    links((proxy) => proxy.stall());
    await sleep(holdMs * heartbeatSeconds * 1.5);
  }),
  // The broker acts on what it hears, but its confirms and deliveries never arrive.
  "lose-replies": onLinks(async (links, { holdMs }) => {
    links((proxy) => proxy.stall("toClient"));
    await sleep(holdMs);
    links((proxy) => proxy.cut());
  }),
  "half-cut": onLinks(async (links, { holdMs }) => {
    links((proxy) => proxy.cut("client"));
    await sleep(holdMs);
  }),
  // Cuts again and again, so that some cuts land in the middle of recovering from the one before.
  "flap-link": onLinks(async (links, { holdMs }) => {
    for (let cut = 1; cut <= 6; cut++) {
      await sleep((holdMs * cut) / 30);
      links((proxy) => proxy.cut());
    }
  }),
};

/** One node is down at a time, which leaves each queue its majority. */
async function takeDown(system: System, node: BrokerNode, how: "kill" | "shutDown"): Promise<Struck> {
  await system.whole();
  await (how === "kill" ? system.lose(node, how) : node.shutDown());
  system.repair(node);
  return { victim: node.name };
}

/** The node stays out until events flow without it. */
function keepOut(choose: Aim, how: "kill" | "cutOff"): Strike {
  return async (system, { aim }) => {
    await system.whole();
    const node = await choose(system, aim);
    await system.lose(node, how);
    return { victim: node.name, lift: () => system.repair(node, how === "kill" ? "restart" : "rejoin") };
  };
}

/** A running replica of the partitioned service, which at least one other is left to stand in for. */
async function oneOfSeveral({ replicas }: System, aim: number): Promise<Worker> {
  const running = replicas.filter(({ isRunning }) => isRunning);
  if (running.length < 3) await replicas.find(({ isRunning }) => !isRunning)?.start();
  return pick(running, aim);
}

async function remove(worker: Worker, how: "kill" | "stop"): Promise<Struck> {
  await worker[how]();
  return { victim: worker.name };
}

async function replace(worker: Worker, how: "kill" | "stop"): Promise<Struck> {
  await worker[how]();
  await worker.start();
  return { victim: worker.name };
}

/** Aims at a process that is carrying events: a fault on a standby replica would prove little. */
function onLinks(disturb: (links: (act: (proxy: FaultProxy) => void) => void, fault: Fault) => Promise<void>): Strike {
  return async (system, fault) => {
    const worker = pick([...system.publishers, ...services.map(({ name }) => system.activeConsumer(name))], fault.aim);
    await disturb((act) => worker.links(act), fault);
    worker.links((proxy) => proxy.restore());
    return { victim: worker.name };
  };
}
