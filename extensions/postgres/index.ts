export {
  drizzleDatabase,
  knexDatabase,
  kyselyDatabase,
  type PrismaOptions,
  postgresJsDatabase,
  prismaDatabase,
  typeormDatabase,
} from "./database/adapters.js";
export type { DatabaseChoice } from "./database/choice.js";
export type { Database, Row, StopSignal } from "./database/database.js";
export type { PgPool } from "./database/pg.js";
export type { TableOptions } from "./database/table.js";
export {
  Inbox,
  type InboxBatchContext,
  type InboxContext,
  type InboxOptions,
  type OnceOptions,
} from "./inbox/inbox.js";
export { type MigrateOptions, migrate, migrationSql } from "./migrate.js";
export {
  inboxProvider,
  type NestProvider,
  outboxProvider,
  type ProviderOptions,
  type ProviderToken,
} from "./nest-providers.js";
export type { Backlog } from "./outbox/backlog.js";
export type { GomessagingOptions, OutboxOptions } from "./outbox/options.js";
export { Outbox } from "./outbox/outbox.js";
export { OutboxRows, type RowSelection, type SetAsideRow } from "./outbox/outbox-rows.js";
export { type CommittedMessage, TestDatabase } from "./test-database.js";
