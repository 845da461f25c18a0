// Compiled and never run, by types.test.ts.
import type { PrismaClient } from "@prisma/client";
import { sql } from "drizzle-orm";
import type { NodePgDatabase } from "drizzle-orm/node-postgres";
import { type Connection, type ConsumableEvent, defineEvent, defineRequest, inBatches } from "hopline";
import {
  drizzleDatabase,
  Inbox,
  inboxProvider,
  knexDatabase,
  kyselyDatabase,
  migrate,
  Outbox,
  postgresJsDatabase,
  prismaDatabase,
  TestDatabase,
  typeormDatabase,
} from "hopline/postgres";
import type { Knex } from "knex";
import type { Kysely, Transaction } from "kysely";
import type { Pool, PoolClient } from "pg";
import type { Sql, TransactionSql } from "postgres";
import type { DataSource, EntityManager } from "typeorm";
import { z } from "zod";

type Tables = { invoices: { id: string } };
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare const given: {
  pool: Pool;
  sql: Sql;
  kysely: Kysely<Tables>;
  drizzle: NodePgDatabase;
  knex: Knex;
  typeorm: DataSource;
  prisma: PrismaClient;
};
declare const connection: Connection;
declare function transactionIs<Expected>(): <Actual>(inbox: Inbox<Actual>, same: Same<Actual, Expected>) => void;
const { pool } = given;

transactionIs<PoolClient>()(new Inbox(connection, { pool }), true);
transactionIs<TransactionSql>()(new Inbox(connection, { database: postgresJsDatabase(given.sql) }), true);
transactionIs<Transaction<Tables>>()(new Inbox(connection, { database: kyselyDatabase(given.kysely, pool) }), true);
transactionIs<Knex.Transaction>()(new Inbox(connection, { database: knexDatabase(given.knex) }), true);
transactionIs<EntityManager>()(new Inbox(connection, { database: typeormDatabase(given.typeorm) }), true);
transactionIs<PoolClient>()(new Inbox(connection, { database: new TestDatabase<PoolClient>() }), true);
type DrizzleTransaction = Parameters<Parameters<NodePgDatabase["transaction"]>[0]>[0];
transactionIs<DrizzleTransaction>()(new Inbox(connection, { database: drizzleDatabase(given.drizzle, sql) }), true);
new Inbox(connection, { database: prismaDatabase(given.prisma) }).once(async (_, { transaction }) => {
  await transaction.invoice.create({ data: { id: "a" } });
  // @ts-expect-error
  await transaction.invoice.create({ data: { id: 1 } });
});

const Created = defineEvent("Order.Created", z.object({ orderId: z.string() }));
const Cancelled = defineEvent("Order.Cancelled", z.object({ reason: z.string() }));
const Quote = defineRequest("Price.Quote", { request: z.string(), response: z.number() });
const inbox = new Inbox(connection, { pool });
const outbox = new Outbox(connection, { pool });
const events = connection.addEventPublisher({ routingKeys: [Created] });
await migrate(pool);
await migrate(knexDatabase(given.knex));
inboxProvider({ inject: ["pool"], useFactory: (pool: Pool) => ({ pool }) });

connection.addEventConsumer(
  Created,
  inbox.once(
    async ({ payload }, { transaction }) => {
      await outbox.within(transaction, events).publish("Order.Created", payload);
      // @ts-expect-error
      await outbox.within(transaction, events).publish("Order.Created", { orderId: payload.orderId.length });
      // @ts-expect-error
      await outbox.within(transaction, events).publish("Order.Lost", payload);
      // @ts-expect-error
      outbox.within(pool, events);
    },
    { key: ({ payload }) => payload.orderId },
  ),
  { orderBy: ({ payload }) => payload.orderId },
);
connection.addEventConsumer(
  [Created, Cancelled],
  inbox.once((event) => (event.type === "Order.Created" ? event.payload.orderId : event.payload.reason)),
);
connection.addEventConsumer<{ n: number }>(
  "Counted",
  inbox.once(({ payload }) => payload.n),
);
connection.addServiceRequestConsumer(
  Quote,
  inbox.once(async ({ payload }) => payload.length),
);
connection.addServiceRequestConsumer(
  Quote,
  // @ts-expect-error
  inbox.once(async ({ payload }) => payload),
);

connection.addEventConsumer(
  "Untyped",
  inbox.once((_, { transaction }) => transaction.query("select 1")),
);
connection.addEventConsumer(
  "Untyped",
  inbox.once(({ payload }) => {
    // @ts-expect-error
    const _text: string = payload;
  }),
);
connection.addEventConsumer(
  "Annotated",
  inbox.once(({ payload }: ConsumableEvent<number>) => payload + 1),
  { orderBy: ({ payload }) => payload.toFixed() },
);
connection.addServiceRequestConsumer(
  ["A", "B"],
  inbox.once(({ id }) => id.length),
);
const apart = inbox.once(({ payload }: ConsumableEvent<{ orderId: string }>) => payload.orderId);
connection.addEventConsumer(Created, apart);
connection.addQueueConsumer("jobs", "#", apart);
// @ts-expect-error
connection.addEventConsumer(Cancelled, apart);

connection.addEventConsumer(
  Created,
  inbox.inBatches(
    (events, { transaction, fail }) => {
      for (const event of events) if (!event.payload.orderId.trim()) fail(event, new Error("empty"));
      // @ts-expect-error
      fail(events[0]?.payload, "no event");
      return transaction.query("select 1");
    },
    { size: 10, key: ({ payload }) => payload.orderId },
  ),
  { orderBy: ({ payload }) => payload.orderId, partitions: 4 },
);
connection.addEventConsumer<{ n: number }>(
  "Typed",
  inBatches((events) => events.map(({ payload }) => payload.n + 1)),
);
connection.addEventConsumer(
  "Untyped",
  // @ts-expect-error
  inBatches((events) => events.map(({ payload }): string => payload)),
);
connection.addEventConsumer(
  Cancelled,
  // @ts-expect-error
  inBatches((_: ConsumableEvent<{ orderId: string }>[]) => {}),
);
