import { HoplineError } from "hopline";
import { check } from "hopline/extension";
import type { Database } from "./database.js";
import { type PgPool, pgDatabase } from "./pg.js";

/**
 * Where the tables are: behind a `pool` of `pg`, or behind any other client, as a `database` such as
 * `knexDatabase(knex)`. Close the connection before the pool, which the last handlers and the relay still need.
 *
 * hopline listens for `error` on a `pg` pool and its clients. Without a listener, `pg` ends the process when the server
 * ends a session.
 */
export type DatabaseChoice<Transaction> =
  | { readonly pool: PgPool<Transaction>; readonly database?: undefined }
  | { readonly database: Database<Transaction>; readonly pool?: undefined };

export function databaseOf<Transaction>({ pool, database }: DatabaseChoice<Transaction>): Database<Transaction> {
  if ((pool === undefined) === (database === undefined)) {
    const message = "Pass either pool, which takes a Pool of pg, or database, such as kyselyDatabase(db, pool).";
    throw new HoplineError("INVALID_OPTION", message);
  }
  return database === undefined ? pgDatabase(pool) : checkDatabase(database);
}

/** A library's own client has `transaction` and may have `query`, but they mean something else. */
export function isDatabase(given: unknown): boolean {
  const { transaction, query, manager, $client } = Object(given) as Record<string, unknown>;
  return typeof transaction === "function" && typeof query === "function" && !manager && !$client;
}

function checkDatabase<Transaction>(database: Database<Transaction>): Database<Transaction> {
  if (!isDatabase(database)) {
    // The value is not shown, since a client or a URL holds the password.
    const message = "database must come from an adapter such as knexDatabase(knex), or have transaction and query.";
    throw new HoplineError("INVALID_OPTION", message);
  }
  check.optional(check.integer, "database.poolSize", database.poolSize, 1);
  return database;
}

/** Checks options that hold a client. A URL or a client in their place is a likely slip, and has the password in it. */
export function checkSecretly<Options>(
  what: string,
  options: Options,
  names: readonly (keyof Options & string)[],
): Options {
  return check.options(what, check.secretObject(what, options, "{ pool }"), names);
}
