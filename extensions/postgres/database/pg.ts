import { HoplineError } from "hopline";
import type { Database, Row } from "./database.js";
import { notCommitted } from "./failures.js";

/** A `Pool` of the package `pg`. */
export interface PgPool<Client> {
  connect(): Promise<Client>;
  /** The compiler matches overloads from the last, and this is pg's. */
  connect(callback: never): void;
}

interface Result {
  readonly rows: Row[];
}

interface PgClient {
  query(text: string, values?: string[]): Promise<Result>;
  release(destroy?: boolean): void;
}

interface Emitter {
  on(event: string, listener: (argument: Emitter) => void): unknown;
}

const databases = new WeakMap<object, Database<unknown>>();
/**
 * The clients whose BEGIN goes out with their first statement, which saves a round trip. That statement is always hopline's:
 * no handler gets a transaction before the inbox has inserted its key.
 */
const unbegun = new WeakSet<object>();
const guarded = new WeakSet<object>();

/** One for each pool, so that all its inboxes share its connections. */
export function pgDatabase<Client>(pool: PgPool<Client>): Database<Client> {
  if (!isPgPool(pool)) {
    const message = "pool must be a Pool of the package pg. For a client of another library, use the option database.";
    throw new HoplineError("INVALID_OPTION", message);
  }
  const database = databases.get(pool) ?? {
    transaction: (work, signal) => transact(pool as PgPool<PgClient>, work, signal),
    query: (client, text, values) => query(client as PgClient, text, values),
    poolSize: guardPool(pool),
    checksCommit: true,
  };
  databases.set(pool, database);
  return database as Database<Client>;
}

/**
 * When the server ends a session, pg emits `error` on the pool or on the client that is checked out. Without a listener
 * that kills the process. Nothing is hidden, since that client's queries reject. Returns the size of any library's pool.
 */
export function guardPool(pool: unknown): number | undefined {
  const guard = (emitter: Emitter): void => {
    if (!guarded.has(emitter)) emitter.on("error", () => {});
    guarded.add(emitter);
  };
  if (isPgPool(pool) && !guarded.has(pool)) {
    guard(pool);
    pool.on("acquire", guard);
  }
  return sizeOf(Object(pool).options?.max);
}

export function sizeOf(max: unknown): number | undefined {
  return Number.isSafeInteger(Number(max)) && Number(max) > 0 ? Number(max) : undefined;
}

function isPgPool(given: unknown): given is Emitter {
  const { connect, on, idleCount } = Object(given) as Record<string, unknown>;
  return typeof connect === "function" && typeof on === "function" && typeof idleCount === "number";
}

async function query(client: PgClient, text: string, values: string[]): Promise<Row[]> {
  if (unbegun.delete(client)) {
    // Several statements can go together only without values, and then each has its own result.
    if (values.length === 0) return ((await client.query(`begin; ${text}`)) as unknown as [Result, Result])[1].rows;
    await client.query("begin");
  }
  return (await client.query(text, values)).rows;
}

async function transact<T>(
  pool: PgPool<PgClient>,
  work: (client: PgClient) => Promise<T>,
  signal: AbortSignal | undefined,
): Promise<T> {
  const client = await pool.connect();
  let isReleased = false;
  const release = (destroy: boolean): void => {
    if (!isReleased) client.release(destroy);
    isReleased = true;
  };
  // Ending the session rolls back, frees the locks, and fails whatever the work still tries.
  const abandon = (): void => release(true);
  signal?.addEventListener("abort", abandon);
  try {
    signal?.throwIfAborted();
    unbegun.add(client);
    const result = await work(client);
    // A plain COMMIT succeeds in a transaction that has failed or is over. A savepoint does not.
    await client.query("savepoint hopline; commit").catch((thrown) => Promise.reject(notCommitted(thrown)));
    return result;
  } catch (thrown) {
    if (!isReleased) await client.query("rollback").catch(abandon);
    throw thrown;
  } finally {
    unbegun.delete(client);
    signal?.removeEventListener("abort", abandon);
    release(false);
  }
}
