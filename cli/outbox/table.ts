import type { OutboxRows } from "hopline/postgres";
import { blameCall, reasonOf, WrongCall } from "../errors.js";

/** The options that say where the table is. */
export interface TableFlags {
  databaseUrl?: string;
  schema?: string;
  table?: string;
}

const connectTimeoutMs = 10_000;

/** Calls `work` with the outbox's table, and ends the connection afterwards. */
export async function withRows<T>(flags: TableFlags, work: (rows: OutboxRows) => Promise<T>): Promise<T> {
  const { databaseUrl = process.env.DATABASE_URL, schema, table } = flags;
  if (!databaseUrl) throw new WrongCall("no database is named. Set DATABASE_URL, or pass --database-url.");
  // pg takes any other text for a database on a host named "base".
  if (!/^(postgres(ql)?:\/\/|socket:|\/)/.test(databaseUrl)) {
    throw new WrongCall("the database's URL must start with postgres:// or postgresql://.");
  }
  const { default: pg } = await import("pg").catch((error: unknown) => {
    const [why] = reasonOf(error).split(" imported from ");
    throw new Error(`outbox needs the package pg, which did not load (${why}). Run: npm install pg`);
  });
  const { OutboxRows } = await import("hopline/postgres");
  const pool = new pg.Pool({ connectionString: databaseUrl, connectionTimeoutMillis: connectTimeoutMs, max: 1 });
  try {
    return await work(new OutboxRows<unknown>({ pool, schema, table }));
  } catch (error) {
    return blameCall(error);
  } finally {
    await pool.end();
  }
}
