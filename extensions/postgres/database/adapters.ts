/*
 * Each library is described by the few members that are used, so none is imported, and the type of its transaction is
 * inferred from the client that is passed.
 */

import { HoplineError } from "hopline";
import { check } from "hopline/extension";
import type { Database, Row } from "./database.js";
import { guardPool, isPgPool, pgDatabase, sizeOf } from "./pg.js";

type Work<Transaction> = (transaction: Transaction) => Promise<unknown>;

/** Calls a method that the types leave out. */
function call<Result>(target: unknown, method: string, ...args: unknown[]): Promise<Result> {
  return Reflect.apply(Object(target)[method], target, args);
}

function checkClient(adapter: string, client: unknown, expected: string, ...members: string[]): void {
  if (members.every((member) => Object(client)[member])) return;
  // The value is not shown, since a client or a URL holds the password.
  throw new HoplineError("INVALID_OPTION", `${adapter} takes ${expected}.`);
}

/** Splits a statement at each `$1`, for libraries that number their values themselves. */
function weave<Part>(
  statement: string,
  values: readonly string[],
  text: (text: string) => Part,
  value: (value: string) => Part,
): Part[] {
  return statement.split(/\$(\d+)/).map((part, n) => (n % 2 ? value(values[Number(part) - 1] ?? "") : text(part)));
}

/** For postgres.js. Behind PgBouncer's transaction mode, give that library `prepare: false`. */
export function postgresJsDatabase<Transaction>(sql: {
  begin(options: string, work: (transaction: Transaction) => never): unknown;
}): Database<Transaction> {
  checkClient("postgresJsDatabase", sql, "what postgres() returns", "begin", "unsafe");
  return {
    // It would run each member of a returned array as a query.
    transaction: async <T>(work: Work<Transaction>) =>
      (await call<{ result: T }>(sql, "begin", async (tx: Transaction) => ({ result: await work(tx) }))).result,
    query: (tx, text, values) => call(tx, "unsafe", text, values),
    poolSize: guardPool(sql),
  };
}

/** For Kysely. `pool` is the one that its dialect has. hopline listens for its errors, since Kysely does not. */
export function kyselyDatabase<Transaction>(
  db: { transaction(): { execute(work: (transaction: Transaction) => Promise<never>): unknown } },
  pool: object,
): Database<Transaction> {
  checkClient("kyselyDatabase", db, "a Kysely", "transaction", "executeQuery");
  checkClient("kyselyDatabase", pool, "the dialect's pool as its second argument", "options");
  return {
    transaction: (work) => call(db.transaction(), "execute", work),
    async query(tx, sql, parameters): Promise<Row[]> {
      const query = { kind: "RawNode", sqlFragments: [sql], parameters: [] };
      return (await call<{ rows: Row[] }>(tx, "executeQuery", { sql, parameters, query, queryId: {} })).rows;
    },
    poolSize: guardPool(pool),
  };
}

/** For Drizzle, on a pool of `pg` or on postgres.js. `sql` is the one that `drizzle-orm` exports. */
export function drizzleDatabase<Transaction>(
  db: { transaction(work: (transaction: Transaction) => Promise<never>): unknown },
  sql: { raw(text: string): unknown; param(value: string): unknown; join(parts: never[]): unknown },
): Database<Transaction> {
  checkClient("drizzleDatabase", db, "what drizzle() returns", "transaction", "execute");
  checkClient("drizzleDatabase", sql, "drizzle-orm's sql as its second argument", "raw", "param", "join");
  const { $client: client, session } = Object(db);
  if (typeof client?.connect === "function" && !isPgPool(client)) {
    const message =
      "drizzleDatabase needs a Drizzle on a pool. On one Client, all transactions would run into each other.";
    throw new HoplineError("INVALID_OPTION", message);
  }
  const query: Database<Transaction>["query"] = async (tx, text, values) => {
    const statement = sql.join(weave(text, values, sql.raw, sql.param) as never[]);
    const result = await call<Row[] | { rows: Row[] }>(tx, "execute", statement);
    return "rows" in result ? result.rows : result;
  };
  if (isPgPool(client) && session?.client === client) return drizzleOnPg(session, pgDatabase(client), query);
  return { transaction: (work) => call(db, "transaction", work), query, poolSize: guardPool(client) };
}

/**
 * Drizzle's own transaction on pg runs late statements on a client that it has given back, and never gives back one whose
 * BEGIN has failed. So hopline runs the transaction, and only has Drizzle make the object that stands for it.
 */
function drizzleOnPg<Transaction>(
  session: object,
  pg: Database<unknown>,
  query: Database<Transaction>["query"],
): Database<Transaction> {
  const clients = new WeakMap<object, unknown>();
  const transactionOn = async (client: unknown): Promise<Transaction> => {
    const own = Object.assign(Object.create(session), { client: { query: async () => ({ rows: [] }) } });
    const tx = await call<{ session?: unknown }>(own, "transaction", async (made: object) => made);
    if (tx.session !== own)
      throw new HoplineError("INVALID_OPTION", "drizzleDatabase does not know this version of Drizzle.");
    own.client = client;
    clients.set(tx, client);
    return tx as Transaction;
  };
  const clientOf = (tx: Transaction): unknown => clients.get(tx as object);
  return {
    transaction: (work, signal) => pg.transaction(async (client) => work(await transactionOn(client)), signal),
    query: (tx, text, values) => (clientOf(tx) ? pg.query(clientOf(tx), text, values) : query(tx, text, values)),
    commitAfter: async (tx, text) => await pg.commitAfter?.(clientOf(tx), text),
    poolSize: pg.poolSize,
  };
}

/** For Knex. */
export function knexDatabase<Transaction>(knex: {
  transaction(work: (transaction: Transaction) => Promise<never>): unknown;
}): Database<Transaction> {
  checkClient("knexDatabase", knex, "what knex() returns", "transaction", "raw");
  return {
    transaction: (work) => call(knex, "transaction", work),
    async query(tx, text, values): Promise<Row[]> {
      const inOrder: string[] = [];
      const mark = (value: string): string => {
        inOrder.push(value);
        return "?";
      };
      return (await call<{ rows: Row[] }>(tx, "raw", weave(text, values, String, mark).join(""), inOrder)).rows;
    },
    poolSize: sizeOf(Object(knex).client?.pool?.max),
  };
}

/** For TypeORM. A transaction is its `EntityManager`. */
export function typeormDatabase<Transaction>(dataSource: {
  readonly manager: Transaction;
  readonly options: object;
}): Database<Transaction> {
  checkClient("typeormDatabase", dataSource, "a DataSource", "transaction", "manager", "options");
  const { poolSize, extra } = dataSource.options as { poolSize?: number; extra?: { max?: number } };
  return {
    transaction: (work) => call(dataSource, "transaction", work),
    async query(tx, text, values): Promise<Row[]> {
      const result = await call<Row[] | [Row[], number]>(tx, "query", text, values);
      // UPDATE and DELETE answer with the rows and their count.
      return Array.isArray(result[0]) ? result[0] : (result as Row[]);
    },
    poolSize: sizeOf(extra?.max ?? poolSize),
  };
}

/** The options of {@link prismaDatabase}. */
export interface PrismaOptions {
  /** The `max` of its driver adapter, which Prisma does not tell. Default: 10. */
  poolSize?: number;
  /** How long a transaction may wait for a connection, and then take. Prisma's own is 5 s. Default: 60,000. */
  timeoutMs?: number;
}

/** For Prisma 7, on `@prisma/adapter-pg`. */
export function prismaDatabase<Transaction>(
  prisma: { $transaction(work: (transaction: Transaction) => Promise<never>, options?: never): unknown },
  options: PrismaOptions = {},
): Database<Transaction> {
  checkClient("prismaDatabase", prisma, "a PrismaClient", "$transaction", "$queryRawUnsafe");
  const { poolSize, timeoutMs = 60_000 } = check.options("prismaDatabase's options", options, [
    "poolSize",
    "timeoutMs",
  ]);
  const timeout = check.duration("timeoutMs", timeoutMs, 1);
  return {
    transaction: (work) => call(prisma, "$transaction", work, { timeout, maxWait: timeout }),
    query: (tx, text, values) => call(tx, "$queryRawUnsafe", text, ...values),
    poolSize,
  };
}
