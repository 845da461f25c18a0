import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { ConsumableEvent, Handler } from "hopline";
import { Inbox, Outbox } from "hopline/postgres";
import type { PoolClient } from "pg";
import { spreadOf } from "../results.js";
import { type Order, routingKey } from "../workload.js";
import { order, publish, type Stage, timed } from "./stage.js";

/** Each resolves to a rate a second, or for a latency to its median in milliseconds. */
export const postgresTrials = {
  direct,
  relay: async (stage: Stage, count: number) => {
    const rate = await relay(stage, count);
    await stage.expectQueued(count);
    return rate;
  },
  backlog: relay,
  byHand: (stage: Stage, count: number) => consume(stage, count, false),
  inbox: (stage: Stage, count: number) => consume(stage, count, true),
  ownRelay: (stage: Stage, count: number) => latency(stage, count, true),
  otherRelay: (stage: Stage, count: number) => latency(stage, count, false),
};

async function direct(stage: Stage, count: number): Promise<number> {
  const { connection, publisher } = stage.connection();
  await connection.start();
  const rate = await timed(count, () => publish(publisher, count));
  await stage.expectQueued(count);
  return rate;
}

/** Works off a backlog, which is one written row and its copies. */
async function relay(stage: Stage, count: number): Promise<number> {
  const { pool } = stage;
  const { connection, publisher } = stage.connection();
  const outbox = new Outbox(connection, { pool });
  await stage.transact((client) => outbox.within(client, publisher).publish(routingKey, order(0)));
  const columns = "service, destination, message, body";
  await pool.query(
    `insert into hopline_outbox (${columns}) select ${columns} from hopline_outbox, generate_series(2, ${count})`,
  );
  await pool.query("checkpoint");
  const last = `select from hopline_outbox where (service, set_aside, position) = ($1, false, ${count})`;
  await connection.start();
  const rate = await timed(count, async () => {
    while ((await pool.query(last, [connection.serviceName])).rowCount) await sleep(25);
  });
  await stage.expect("select count(*) from hopline_outbox", 0);
  return rate;
}

async function consume(stage: Stage, count: number, hasInbox: boolean): Promise<number> {
  const filler = stage.connection();
  await filler.connection.start();
  await publish(filler.publisher, count);

  const { connection } = stage.connection();
  const invoice = (client: PoolClient, { payload }: ConsumableEvent<Order>): Promise<unknown> =>
    client.query("insert into invoices (n) values ($1)", [payload.n]);
  const remember = "insert into hopline_inbox (key, expires_at) values ($1, now() + '7 days') on conflict do nothing";
  const byHand: Handler<Order> = (event) =>
    stage.transact(async (client) => {
      const key = createHash("sha256").update(`${event.source} ${event.id}`).digest();
      if ((await client.query(remember, [key])).rowCount) await invoice(client, event);
    });
  const handle: Handler<Order> = hasInbox
    ? new Inbox(connection, { pool: stage.pool }).once((event, { transaction }) => invoice(transaction, event))
    : byHand;
  let handled = 0;
  const done = new Promise<void>((resolve) => {
    const counting: Handler<Order> = async (event, context) => {
      await handle(event, context);
      if (++handled === count) resolve();
    };
    connection.addEventConsumer(routingKey, counting, { prefetch: 50 });
  });
  await connection.start();
  const rate = await timed(count - handled, () => done);
  await stage.expect("select count(distinct n) from invoices", count);
  return rate;
}

/** The pauses between the commits are long enough for the relay to have slowed its polling. */
async function latency(stage: Stage, count: number, relaysItself: boolean): Promise<number> {
  const [writer, other] = [stage.connection(), stage.connection()];
  const outbox = new Outbox(writer.connection, { pool: stage.pool, relay: relaysItself });
  if (!relaysItself) new Outbox(other.connection, { pool: stage.secondPool });
  let onHandled = (): void => {};
  other.connection.addEventConsumer(routingKey, () => onHandled());
  await Promise.all([writer.connection.start(), other.connection.start()]);
  const latencies: number[] = [];
  for (let n = 0; n < count; n++) {
    await sleep((n * 337) % 1000);
    const handled = new Promise<void>((resolve) => {
      onHandled = resolve;
    });
    await stage.transact((client) => outbox.within(client, writer.publisher).publish(routingKey, order(n)));
    const committedAt = performance.now();
    await handled;
    latencies.push(performance.now() - committedAt);
  }
  return spreadOf(latencies).median;
}
