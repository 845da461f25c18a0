import { mkdir, mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ManagementApi } from "../management-api.js";
import { type BrokerNode, brokerNode } from "./broker-node.js";
import { dockerAnswers, dockerRuntime } from "./docker-runtime.js";
import { freePort } from "./free-port.js";
import { findLocalScripts, localRuntime } from "./local-runtime.js";
import { writeNodeFiles } from "./node-files.js";
import type { RuntimeName, ThrowawayOptions } from "./options.js";
import { deferScript } from "./processes.js";
import type { NodePlan, Runtime } from "./runtime.js";
import { changedSettings } from "./settings.js";

/** A broker or cluster that lasts until it is stopped. */
export type Throwaway = AsyncDisposable & {
  /** What differs from RabbitMQ's defaults, each as `key = value`, apart from listeners, peers, logging and `guest`. */
  readonly changedSettings: readonly string[];
  /** Ends every process and deletes every file. Safe to repeat. It also happens if this process ends first. */
  stop(): Promise<void>;
};

export type Broker = BrokerNode & Throwaway;

export type Cluster = Throwaway & { readonly nodes: readonly BrokerNode[] };

/** Starts a RabbitMQ of one's own, with the management plugin, on free loopback ports. */
export async function startBroker(options: ThrowawayOptions = {}): Promise<Broker> {
  const { nodes, ...throwaway } = await startCluster(1, options);
  return { ...(nodes[0] as BrokerNode), ...throwaway };
}

/** Starts `size` nodes like `startBroker`'s, joined in one cluster. */
export async function startCluster(size: number, options: ThrowawayOptions = {}): Promise<Cluster> {
  check(size, options);
  const runtimeName = options.runtime ?? (await findBrokerRuntime());
  const root = await mkdtemp(join(tmpdir(), "hopline-broker-"));
  const undo = [deferScript('rm -rf -- "$1"', [root])];
  let stopped: Promise<void> | undefined;
  const stop = (): Promise<void> => {
    stopped ??= undo.reduceRight((before, step) => before.then(step), Promise.resolve());
    return stopped;
  };

  try {
    const runtime = await openRuntime(runtimeName, root);
    undo.push(runtime.dispose);
    const nodes: BrokerNode[] = [];
    const members = (): string[] => nodes.map(({ name }) => name);
    for (let number = 1; number <= size; number++) {
      const plan = await planNode(root, number, options);
      const placement = await runtime.place(plan);
      await writeNodeFiles(plan, placement, options, nodes[0]?.name);
      const { node, retire } = brokerNode(plan, placement, members, options.startTimeoutMs ?? 120_000);
      nodes.push(node);
      undo.push(retire);
    }
    await form(nodes as [BrokerNode, ...BrokerNode[]]);
    return { nodes, changedSettings: changedSettings(options), stop, [Symbol.asyncDispose]: stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** What `startBroker` would run RabbitMQ with, or `undefined` if this machine has no way to. */
export async function findBrokerRuntime(): Promise<RuntimeName | undefined> {
  const chosen = process.env.HOPLINE_BROKER_RUNTIME || undefined;
  if (chosen !== undefined && chosen !== "docker" && chosen !== "local") {
    throw new Error(`HOPLINE_BROKER_RUNTIME is ${JSON.stringify(chosen)}. Set it to "docker" or "local", or unset it.`);
  }
  if (chosen === "docker" || (!chosen && (await dockerAnswers()))) return "docker";
  return findLocalScripts() ? "local" : undefined;
}

function openRuntime(name: RuntimeName | undefined, root: string): Promise<Runtime> {
  if (name === "docker") return dockerRuntime();
  const scripts = findLocalScripts();
  if (scripts) return localRuntime(scripts, root);
  throw new Error("Cannot start RabbitMQ. Install rabbitmq-server, or Docker with its Compose plugin.");
}

async function planNode(root: string, number: number, { tls, mqtt }: ThrowawayOptions): Promise<NodePlan> {
  const label = `rabbit${number}`;
  const folder = join(root, label);
  await mkdir(folder);
  const amqpsPort = tls && (await freePort());
  const mqttPort = mqtt ? await freePort() : undefined;
  return { label, folder, amqpPort: await freePort(), amqpsPort, mqttPort, managementPort: await freePort() };
}

async function form([seed, ...joiners]: readonly [BrokerNode, ...BrokerNode[]]): Promise<void> {
  await seed.restart();
  await Promise.all(joiners.map((node) => node.restart()));
  // A node that fails to find its peers starts alone, and says so only in its log.
  const members = await new ManagementApi(seed.managementUrl).nodes();
  const stray = joiners.find((node) => !members.some((member) => member.name === node.name));
  if (stray) throw new Error(`RabbitMQ node ${stray.name} started, but did not join ${seed.name}.`);
}

function check(size: number, { tls, channelTickMs = 1, deadLetterRetryMs = 1 }: ThrowawayOptions): void {
  for (const [name, value] of Object.entries({ "The cluster's size": size, channelTickMs, deadLetterRetryMs })) {
    if (!Number.isInteger(value) || value < 1) throw new Error(`${name} must be a whole number from 1, not ${value}.`);
  }
  for (const part of ["ca", "cert", "key"] as const) {
    if (tls && !String(tls[part]).includes("-----BEGIN")) {
      throw new Error(`tls.${part} must be PEM text. If you have a path, read the file first.`);
    }
  }
}
