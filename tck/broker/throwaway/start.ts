import { mkdir, mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ManagementApi } from "../management-api.js";
import { type BrokerNode, brokerNode } from "./broker-node.js";
import { dockerRuntime } from "./docker-runtime.js";
import { freePort } from "./free-port.js";
import { localRuntime } from "./local-runtime.js";
import { writeNodeFiles } from "./node-files.js";
import type { RuntimeName, ThrowawayOptions } from "./options.js";
import { deferScript } from "./processes.js";
import type { NodePlan } from "./runtime.js";
import { changedSettings } from "./settings.js";
import { explainNoSource, findSource } from "./source.js";
import { checkVersion, wantedVersion } from "./version.js";

/** A broker or cluster that lasts until it is stopped. */
export type Throwaway = AsyncDisposable & {
  /** RabbitMQ's version, such as `"4.2.5"`. `HOPLINE_RABBITMQ_VERSION` picks it. */
  readonly version: string;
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
  const source = await findSource(process.env, options.runtime);
  if (!source) throw new Error(`Cannot start RabbitMQ. ${explainNoSource()}`);
  const root = await mkdtemp(join(tmpdir(), "hopline-broker-"));
  const undo = [deferScript('rm -rf -- "$1"', [root])];
  let stopped: Promise<void> | undefined;
  const stop = (): Promise<void> => {
    stopped ??= undo.reduceRight((before, step) => before.then(step), Promise.resolve());
    return stopped;
  };

  try {
    const runtime = await (source.runtime === "docker" ? dockerRuntime() : localRuntime(source.scripts, root));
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
    const [seed, ...joiners] = nodes as [BrokerNode, ...BrokerNode[]];
    await seed.restart();
    const version = await new ManagementApi(seed.managementUrl).version();
    checkVersion(version, wantedVersion(), source.runtime === "docker" ? "RABBITMQ_IMAGE" : source.scripts);
    await joinCluster(seed, joiners);
    return { nodes, version, changedSettings: changedSettings(options), stop, [Symbol.asyncDispose]: stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/**
 * What `startBroker` would run RabbitMQ with, or `undefined` if this machine has no way to. Like `startBroker`, it
 * installs RabbitMQ from conda-forge into a cache folder where that is the way.
 */
export async function findBrokerRuntime(): Promise<RuntimeName | undefined> {
  return (await findSource())?.runtime;
}

async function planNode(root: string, number: number, { tls, mqtt, prometheus }: ThrowawayOptions): Promise<NodePlan> {
  const label = `rabbit${number}`;
  const folder = join(root, label);
  await mkdir(folder);
  const amqpsPort = tls && (await freePort());
  const mqttPort = mqtt ? await freePort() : undefined;
  const prometheusPort = prometheus ? await freePort() : undefined;
  return {
    label,
    folder,
    amqpPort: await freePort(),
    amqpsPort,
    mqttPort,
    prometheusPort,
    managementPort: await freePort(),
  };
}

async function joinCluster(seed: BrokerNode, joiners: readonly BrokerNode[]): Promise<void> {
  // One at a time: two nodes that join RabbitMQ 3.10 at once can leave it unable to create a vhost.
  for (const node of joiners) await node.restart();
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
