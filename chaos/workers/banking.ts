import type { Connection, Publisher } from "hopline";
import { Outbox } from "hopline/postgres";
import pg from "pg";
import type { Moment, Without } from "../transfers/workload.js";
import { enlist, type Settings } from "./runtime.js";

/** What the processes of the transfers have in common. */
export interface Bank {
  readonly connection: Connection;
  readonly pool: pg.Pool;
  /** What publishes within a transaction. Without the outbox, it is the plain publisher. */
  publisherIn(transaction: pg.PoolClient): Publisher;
  /** A transaction as one writes it by hand. */
  transact(work: (transaction: pg.PoolClient) => Promise<void>): Promise<void>;
  /** Kills the process, if the run has asked for that at this moment. */
  reach(moment: Moment): void;
  /** Starts the connection, and has SIGTERM close all, after `stopped`. */
  run(stopped?: () => Promise<unknown>): Promise<void>;
}

export function joinBank(
  settings: Settings & { readonly databaseUrl: string; readonly without: Without | undefined },
  serviceName: string,
  relay = true,
): Bank {
  // A message has to outlast an outage of the database.
  const { connection } = enlist(settings, { serviceName, retry: { delaysMs: [100, 500, ...Array(60).fill(2000)] } });
  const pool = new pg.Pool({ connectionString: settings.databaseUrl, max: 6 });
  const outbox = new Outbox(connection, { pool, relay });
  const events = connection.addEventPublisher();

  let doom: unknown;
  process.on("message", (moment) => {
    doom = moment;
  });
  // That listener has made the line to the run keep the process alive again.
  process.channel?.unref();
  const reach = (moment: Moment): void => {
    if (doom === moment) process.kill(process.pid, "SIGKILL");
  };
  // The relay has its confirms when it deletes its rows.
  pool.on("connect", (client) => {
    const { query } = client;
    client.query = ((...args: unknown[]) => {
      if (/^delete from "hopline_outbox"/.test(String(args[0]))) reach("before-relay-commit");
      return Reflect.apply(query, client, args);
    }) as typeof query;
  });

  return {
    connection,
    pool,
    reach,
    publisherIn: (transaction) => (settings.without === "outbox" ? events : outbox.within(transaction, events)),
    async transact(work): Promise<void> {
      const client = await pool.connect();
      try {
        await client.query("begin");
        await work(client);
        await client.query("commit");
      } catch (error) {
        await client.query("rollback").catch(() => {});
        throw error;
      } finally {
        client.release();
      }
    },
    async run(stopped): Promise<void> {
      await connection.start();
      process.once("SIGTERM", async () => {
        await stopped?.();
        await connection.close();
        await pool.end();
      });
      process.send?.("started");
    },
  };
}
