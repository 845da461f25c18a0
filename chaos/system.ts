import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type BrokerNode, type Cluster, ManagementApi } from "hopline/tck";
import { type Entry, Journal } from "./journal.js";
import { Ledger } from "./ledger.js";
import { Worker } from "./worker.js";
import type { Role } from "./workers/runtime.js";
import { partitioned, publishers, queueOf, replicaNames, services } from "./workload.js";

export type Load = {
  readonly seed: string;
  readonly rate: number;
  readonly ackFirst: boolean;
  readonly competing: boolean;
  readonly policy: boolean;
};

/** The system under test: a cluster, the processes that use it, and the ledger of what they did. */
export class System {
  readonly nodes: readonly BrokerNode[];
  readonly ledger = new Ledger();
  readonly publishers: Worker[] = [];
  readonly consumers: Worker[] = [];
  readonly listers: Worker[] = [];
  readonly journal: Journal;
  /** The journal, as far as `catchUp` has read it. */
  readonly entries: Entry[] = [];
  readonly #folder: string;
  #repair: Promise<unknown> = Promise.resolve();

  constructor(cluster: Cluster, folder: string) {
    this.nodes = cluster.nodes;
    this.journal = new Journal(join(folder, "journal"));
    this.#folder = folder;
  }

  get workers(): Worker[] {
    return [...this.publishers, ...this.consumers, ...this.listers];
  }

  /** Those of the partitioned service, running or not. */
  get replicas(): Worker[] {
    return this.consumers.filter(({ name }) => replicaNames(partitioned.name).includes(name));
  }

  /** Usable while the cluster is `whole()`. */
  get management(): ManagementApi {
    return new ManagementApi(this.nodes[0]?.managementUrl ?? "");
  }

  /** Consumers go first: an event that is published before their queues exist is rightly never delivered. */
  async start({ seed, rate, ackFirst, competing, policy }: Load): Promise<void> {
    for (const [index, { name }] of services.entries()) {
      for (const replica of replicaNames(name)) {
        this.consumers.push(
          await this.#hire(replica, { program: "consumer", index, seed, ackFirst, competing, policy }),
        );
      }
    }
    await Promise.all(this.consumers.map((worker) => worker.start()));
    const eventsPerSecond = rate / publishers.length;
    for (const [index, { name }] of publishers.entries()) {
      this.publishers.push(await this.#hire(name, { program: "publisher", index, eventsPerSecond }));
    }
    this.listers.push(await this.#hire("lister", { program: "lister" }));
    await Promise.all([...this.publishers, ...this.listers].map((worker) => worker.start()));
  }

  /** Keeps the ledger up to date until `condition` holds, and tells whether it did in time. */
  async until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    const deadline = Date.now() + timeoutMs;
    for (;;) {
      this.catchUp();
      if (condition()) return true;
      if (Date.now() > deadline) return false;
      await sleep(20);
    }
  }

  catchUp(): void {
    for (const entry of this.journal.read()) {
      this.entries.push(entry);
      if ("n" in entry) this.ledger.record(entry);
    }
  }

  activeConsumer(service: string): Worker {
    this.catchUp();
    const worker = this.consumers.find(({ name }) => name === this.ledger.activeWorker(service));
    if (!worker) throw new Error(`${service} has handled nothing`);
    return worker;
  }

  /** The management API learns of an election late, so the answer is asked of the queue's own Raft group. */
  async leaderOf(service: string): Promise<BrokerNode> {
    const resource = `rabbit_misc:r(<<"/">>, queue, <<"${queueOf(service)}">>)`;
    const members = `{ok, Q} = rabbit_amqqueue:lookup(${resource}), {ok, _, {_, Leader}} = ra:members(amqqueue:get_pid(Q))`;
    const answer = await this.nodes[0]?.ctl("eval", `${members}, Leader.`);
    const leader = this.nodes.find(({ name }) => answer?.includes(name));
    if (!leader) throw new Error(`the queue of ${service} has no leader: ${answer}`);
    return leader;
  }

  /** The node that the queue's single active consumer is connected to. */
  async consumerNodeOf(service: string): Promise<BrokerNode> {
    const listing = await this.nodes[0]?.ctl("list_consumers", "queue_name", "channel_pid", "activity_status");
    const rows = (listing ?? "").split("\n").map((line) => line.trim().split("\t"));
    const channel = rows.find(([queue, , status]) => queue === queueOf(service) && status === "single_active")?.[1];
    const node = this.nodes.find(({ name }) => channel?.includes(name));
    if (!node) throw new Error(`the queue of ${service} has no active consumer: ${listing}`);
    return node;
  }

  /** Notes the moment, since a listing that was under way may be left holding messages. */
  async lose(node: BrokerNode, how: "kill" | "cutOff"): Promise<void> {
    await node[how]();
    this.journal.write({ kind: "node-lost", at: Date.now() });
  }

  /** Brings a node back while the run goes on, so that further faults strike a cluster that is short of one. */
  repair(node: BrokerNode, how: "restart" | "rejoin" = "restart"): void {
    this.#repair = node[how]();
    this.#repair.catch(() => {});
  }

  /** Resolves when every node runs. */
  async whole(): Promise<void> {
    await this.#repair;
  }

  async dispose(): Promise<void> {
    await Promise.all(this.workers.map((worker) => worker.dispose()));
    this.journal.close();
  }

  /** Each worker lists the nodes from another one on, which spreads connections and queue leaders. */
  #hire(name: string, role: Role): Promise<Worker> {
    const first = this.workers.length % this.nodes.length;
    return Worker.create(
      name,
      role,
      [...this.nodes.slice(first), ...this.nodes.slice(0, first)],
      this.#folder,
      this.journal,
    );
  }
}
