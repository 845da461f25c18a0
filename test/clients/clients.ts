import { PrismaPg } from "@prisma/adapter-pg";
import { PrismaClient } from "@prisma/client";
import { sql as drizzleSql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import { drizzle as drizzleOnPostgresJs } from "drizzle-orm/postgres-js";
import {
  drizzleDatabase,
  knexDatabase,
  kyselyDatabase,
  postgresJsDatabase,
  prismaDatabase,
  typeormDatabase,
} from "hopline/postgres";
import knex from "knex";
import { CamelCasePlugin, Kysely, sql as kyselySql, PostgresDialect } from "kysely";
import pg from "pg";
import postgres from "postgres";
import { DataSource } from "typeorm";

const max = 3;
const pgPool = (url) => new pg.Pool({ connectionString: url, max });
const postgresJs = (url) => postgres(url, { max, prepare: false, onnotice: () => {}, backoff: () => 0.05 });

function onDrizzle(db) {
  return {
    choice: { database: drizzleDatabase(db, drizzleSql) },
    whole: db,
    transaction: (work) => db.transaction(work),
    run: (tx, text) => tx.execute(drizzleSql.raw(text)),
    close: () => db.$client.end(),
  };
}

/**
 * Each library as its users hold it: the `choice` that hopline gets, the `whole` client that is no transaction, the
 * library's own way to have a `transaction`, and to `run` a statement in one.
 */
export const clients = {
  pg(url) {
    const pool = pgPool(url);
    return {
      choice: { pool },
      whole: pool,
      async transaction(work) {
        const client = await pool.connect();
        try {
          await client.query("begin");
          const result = await work(client);
          await client.query("commit");
          return result;
        } catch (error) {
          await client.query("rollback").catch(() => {});
          throw error;
        } finally {
          client.release();
        }
      },
      run: (tx, text) => tx.query(text),
      close: () => pool.end(),
    };
  },
  "postgres.js"(url) {
    const sql = postgresJs(url);
    return {
      choice: { database: postgresJsDatabase(sql) },
      whole: sql,
      transaction: (work) => sql.begin(work),
      run: (tx, text) => tx.unsafe(text),
      close: () => sql.end({ timeout: 1 }),
    };
  },
  Kysely(url) {
    const pool = pgPool(url);
    const db = new Kysely({ dialect: new PostgresDialect({ pool }), plugins: [new CamelCasePlugin()] });
    return {
      choice: { database: kyselyDatabase(db, pool) },
      whole: db,
      transaction: (work) => db.transaction().execute(work),
      run: (tx, text) => kyselySql.raw(text).execute(tx),
      close: () => db.destroy(),
    };
  },
  Drizzle: (url) => onDrizzle(drizzle({ client: pgPool(url) })),
  "Drizzle on postgres.js": (url) => onDrizzle(drizzleOnPostgresJs({ client: postgresJs(url) })),
  Knex(url) {
    const log = { warn() {}, error() {} };
    const db = knex({ client: "pg", connection: url, pool: { min: 0, max, createRetryIntervalMillis: 20 }, log });
    return {
      choice: { database: knexDatabase(db) },
      whole: db,
      transaction: (work) => db.transaction(work),
      run: (tx, text) => tx.raw(text),
      close: () => db.destroy(),
    };
  },
  async TypeORM(url) {
    const source = await new DataSource({ type: "postgres", url, poolSize: max, driver: pg }).initialize();
    return {
      choice: { database: typeormDatabase(source) },
      whole: source.manager,
      transaction: (work) => source.transaction(work),
      run: (tx, text) => tx.query(text),
      close: () => source.destroy(),
    };
  },
  Prisma(url) {
    const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: url, max }) });
    return {
      choice: { database: prismaDatabase(prisma, { poolSize: max }) },
      whole: prisma,
      transaction: (work) => prisma.$transaction(work, { timeout: 30_000, maxWait: 30_000 }),
      run: (tx, text) => tx.$queryRawUnsafe(text),
      close: () => prisma.$disconnect(),
    };
  },
};
