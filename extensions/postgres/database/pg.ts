import { HoplineError } from "hopline";
import type { Database } from "./database.js";
import { type PgClient, PgTransaction } from "./pg-transaction.js";

/** A `Pool` of the package `pg`. */
export interface PgPool<Client> {
  connect(): Promise<Client>;
  /** The compiler matches overloads from the last, and this is pg's. */
  connect(callback: never): void;
}

interface Emitter {
  on(event: string, listener: (argument: Emitter) => void): unknown;
}

const databases = new WeakMap<object, Database<unknown>>();
const guarded = new WeakSet<object>();

/** One for each pool, so that all its inboxes share its connections. */
export function pgDatabase<Client>(pool: PgPool<Client>): Database<Client> {
  if (!isPgPool(pool)) {
    const message = "pool must be a Pool of the package pg. For a client of another library, use the option database.";
    throw new HoplineError("INVALID_OPTION", message);
  }
  const database = databases.get(pool) ?? {
    transaction: async (work, signal) => new PgTransaction((await pool.connect()) as PgClient).run(work, signal),
    // The user's own transactions come as plain clients.
    query: async (client, text, values) =>
      await (PgTransaction.behind(client)?.query(text, values) ??
        (client as PgClient).query(text, values).then(({ rows }) => rows)),
    commitAfter: async (client, text) => await PgTransaction.behind(client)?.commitAfter(text),
    poolSize: guardPool(pool),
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

export function isPgPool(given: unknown): given is Emitter & PgPool<unknown> {
  const { connect, on, idleCount } = Object(given) as Record<string, unknown>;
  return typeof connect === "function" && typeof on === "function" && typeof idleCount === "number";
}
