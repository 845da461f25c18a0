import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { migrate } from "hopline/postgres";
import type { Broker, Postgres } from "hopline/tck";
import pg from "pg";
import { Journal } from "../journal.js";
import { Worker } from "../worker.js";
import type { Role } from "../workers/runtime.js";
import { replicaNames } from "../workload.js";
import { services, tables, type Without } from "./workload.js";

export type TransferLoad = { readonly seed: string; readonly rate: number; readonly without?: Without };

/** The system under test: a broker, a database, and two processes each that write, relay, clear and credit. */
export class TransferSystem {
  readonly broker: Broker;
  readonly postgres: Postgres;
  readonly pool: pg.Pool;
  readonly writers: Worker[] = [];
  readonly relays: Worker[] = [];
  /** The replicas of each service. */
  readonly consumers: Worker[][] = [];
  readonly #folder: string;
  readonly #journal: Journal;

  constructor(broker: Broker, postgres: Postgres, folder: string) {
    this.broker = broker;
    this.postgres = postgres;
    this.pool = new pg.Pool({ connectionString: postgres.url, max: 1 });
    this.#folder = folder;
    this.#journal = new Journal(join(folder, "journal"));
  }

  get workers(): Worker[] {
    return [...this.writers, ...this.relays, ...this.consumers.flat()];
  }

  /** Consumers go first: an event that is published before their queues exist is rightly never delivered. */
  async start({ seed, rate, without }: TransferLoad): Promise<void> {
    await migrate(this.pool);
    await this.pool.query(tables);
    const common = { seed, without, databaseUrl: this.postgres.url };
    const hire = (name: string, role: Role): Promise<Worker[]> =>
      Promise.all(
        replicaNames(name).map((each) => Worker.create(each, role, [this.broker], this.#folder, this.#journal)),
      );
    for (const [index, { name }] of services.entries()) {
      this.consumers.push(await hire(name, { program: "transfer-service", index, ...common }));
    }
    await Promise.all(this.workers.map((worker) => worker.start()));
    this.relays.push(...(await hire("relay", { program: "transfer-writer", perSecond: 0, ...common })));
    this.writers.push(...(await hire("writer", { program: "transfer-writer", perSecond: rate / 2, ...common })));
    await Promise.all([...this.relays, ...this.writers].map((worker) => worker.start()));
  }

  /** The one number that a query gives. */
  async figure(query: string, ...values: unknown[]): Promise<number> {
    return Number(Object.values((await this.pool.query(query, values)).rows[0])[0]);
  }

  /** Tells whether the condition held in time. */
  async until(condition: () => Promise<boolean>, timeoutMs: number): Promise<boolean> {
    const deadline = Date.now() + timeoutMs;
    while (!(await condition().catch(() => false))) {
      if (Date.now() > deadline) return false;
      await sleep(100);
    }
    return true;
  }

  async dispose(): Promise<void> {
    await Promise.all(this.workers.map((worker) => worker.dispose()));
    await this.pool.end();
    this.#journal.close();
  }
}
