import { check } from "hopline/extension";
import { databaseOf, isDatabase } from "./database/choice.js";
import type { Database } from "./database/database.js";
import type { PgPool } from "./database/pg.js";
import { formatVersion, Table, TableName } from "./database/table.js";
import { inboxTableName } from "./inbox/inbox-table.js";
import { outboxTableName } from "./outbox/outbox-row.js";
import { TestDatabase } from "./test-database.js";

/** The options of {@link migrate} and {@link migrationSql}. A name has at most 55 letters, digits, `_` and `-`. */
export interface MigrateOptions {
  /** It is created if it is missing. Default: the first of the `search_path`, which is usually `public`. */
  schema?: string;
  /** Default: `"hopline_outbox"`. */
  outboxTable?: string;
  /** Default: `"hopline_inbox"`. */
  inboxTable?: string;
}

interface Creation {
  readonly name: TableName;
  readonly statements: readonly string[];
}

/** "hopline" in ASCII. */
const lockKey = 0x686f706c696e65n;

/**
 * Creates the two tables where they are missing. It may run at every start, and on many replicas at once. Several
 * services can share the tables. It needs no right to create anything once they exist, and rejects with
 * `TOPOLOGY_CONFLICT` if they are newer than this code.
 */
export async function migrate<Transaction>(
  client: PgPool<Transaction> | Database<Transaction>,
  options: MigrateOptions = {},
): Promise<void> {
  const creations = creationsOf(options);
  if (client instanceof TestDatabase) return;
  const database = databaseOf(
    isDatabase(client) ? { database: client as Database<Transaction> } : { pool: client as PgPool<Transaction> },
  );
  for (const { name, statements } of creations) {
    const table = new Table(database, name);
    await table.readCommitted(async (transaction) => {
      // Two sessions that both run CREATE TABLE IF NOT EXISTS collide in the catalogue.
      await table.query(transaction, `select pg_advisory_xact_lock(${lockKey})::text`);
      if (await table.exists(transaction)) return;
      const isNew = "select 'yes' as missing where not exists (select from pg_namespace where nspname = $1::text)";
      if (name.schema && (await table.query(transaction, isNew, name.schema)).length > 0) {
        await table.query(transaction, createSchema(name.schema));
      }
      for (const statement of statements) await table.query(transaction, statement);
    });
  }
}

/**
 * What {@link migrate} runs on an empty database, for a migration tool of your own. A service then needs `SELECT`,
 * `INSERT`, `UPDATE` and `DELETE` on both tables, and `USAGE` on their schema.
 */
export function migrationSql(options: MigrateOptions = {}): string {
  const statements = creationsOf(options).flatMap((creation) => creation.statements);
  if (options.schema) statements.unshift(createSchema(options.schema));
  return statements.map((statement) => `${statement};\n`).join("\n");
}

function createSchema(schema: string): string {
  return `create schema if not exists "${schema}"`;
}

function creationsOf(options: MigrateOptions): Creation[] {
  const names = ["schema", "outboxTable", "inboxTable"] as const;
  const { schema, outboxTable, inboxTable } = check.options("The migration's options", options, names);
  const outbox = new TableName({ schema, table: outboxTable }, outboxTableName);
  const inbox = new TableName({ schema, table: inboxTable }, inboxTableName);
  const createOutbox = `create table if not exists ${outbox} (
  version smallint not null default ${formatVersion},
  service text not null,
  set_aside boolean not null default false,
  position bigint generated always as identity,
  created_at timestamptz not null default clock_timestamp(),
  destination text not null,
  message text not null,
  body bytea not null,
  error text,
  primary key (service, set_aside, position)
)`;
  const createInbox = `create table if not exists ${inbox} (
  version smallint not null default ${formatVersion},
  key bytea primary key,
  expires_at timestamptz not null,
  result text
)`;
  const indexInbox = `create index if not exists "${inbox.table}_expiry" on ${inbox} (expires_at)`;
  return [
    { name: outbox, statements: [createOutbox] },
    { name: inbox, statements: [createInbox, indexInbox] },
  ];
}
