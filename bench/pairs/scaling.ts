import { setTimeout as sleep } from "node:timers/promises";
import { type Connection, type ConsumableEvent, type ConsumerOptions, type Handler, inBatches } from "hopline";
import { Inbox } from "hopline/postgres";
import type { Pool, PoolClient } from "pg";
import { Contestant } from "../contestant.js";
import { spreadOf } from "../results.js";
import { type Order, routingKey } from "../workload.js";
import type { Progress, Request } from "./replica.js";
import { order, publish, type Stage, timed } from "./stage.js";

type Events = readonly ConsumableEvent<Order>[];

const byKey = (keys: number): ConsumerOptions<Order> => ({ orderBy: ({ payload }) => payload.n % keys, prefetch: 200 });
const partitioned = (keys: number): ConsumerOptions<Order> => ({ ...byKey(keys), partitions: 16 });
const size = 500;

/** Each resolves to a rate a second, or for a latency to its median in microseconds. */
export const scalingTrials = {
  oneReplica: (stage: Stage, count: number) => replicas(stage, count, 1),
  fourReplicas: (stage: Stage, count: number) => replicas(stage, count, 4),
  ordered: (stage: Stage, count: number) => quick(stage, count, byKey(1000)),
  partitioned: (stage: Stage, count: number) => quick(stage, count, partitioned(1000)),
  oneKey: (stage: Stage, count: number) => quick(stage, count, partitioned(1)),
  orderedLatency: (stage: Stage, count: number) => latency(stage, count, byKey(1000)),
  partitionedLatency: (stage: Stage, count: number) => latency(stage, count, partitioned(1000)),
  insertEach: (stage: Stage, count: number) => inserts(stage, count, "each"),
  insertBatches: (stage: Stage, count: number) => inserts(stage, count, "batches"),
  inboxEach: (stage: Stage, count: number) => inserts(stage, count, "inbox"),
  inboxBatches: (stage: Stage, count: number) => inserts(stage, count, "inbox in batches"),
};

/** From the first publish to the last handler, with each replica in a process of its own. */
async function replicas(stage: Stage, count: number, howMany: number): Promise<number> {
  const program = new URL("replica.js", import.meta.url);
  const all = Array.from({ length: howMany }, () => new Contestant<"replica", Request>("replica", [], program));
  const until = async (isReached: (progress: Progress[]) => boolean): Promise<void> => {
    while (!isReached(await Promise.all(all.map((each) => each.ask<Progress>({}))))) await sleep(20);
  };
  const { connection, publisher } = stage.connection();
  await connection.start();
  await Promise.all(all.map(async (each) => (await each.loaded()).ask({ url: stage.amqpUrl })));
  await until((progress) => progress.every(({ owned }) => owned === 16 / howMany));
  let sent = 0;
  const work = async (events: number): Promise<void> => {
    sent += events;
    await publish(publisher, events);
    await until((progress) => progress.reduce((sum, { handled }) => sum + handled, 0) >= sent);
  };
  // The processes are new in each round.
  await work(Math.ceil(count / 2));
  const rate = await timed(count, () => work(count));
  await Promise.all(all.map((each) => each.dismiss()));
  return rate;
}

/** Works off a backlog that waits in the service's queue. `add` makes the handler, which reports what it has done. */
async function backlog(
  stage: Stage,
  count: number,
  add: (connection: Connection, done: (count: number) => void) => void,
): Promise<number> {
  const filler = stage.connection();
  await filler.connection.start();
  await publish(filler.publisher, count);
  const { connection } = stage.connection();
  let handled = 0;
  const finished = new Promise<void>((resolve) =>
    add(connection, (more) => {
      handled += more;
      if (handled >= count) resolve();
    }),
  );
  await connection.start();
  return timed(count - handled, () => finished);
}

function quick(stage: Stage, count: number, options: ConsumerOptions<Order>): Promise<number> {
  return backlog(stage, count, (connection, done) =>
    connection.addEventConsumer<Order>(routingKey, () => done(1), options),
  );
}

async function inserts(
  stage: Stage,
  count: number,
  how: "each" | "batches" | "inbox" | "inbox in batches",
): Promise<number> {
  const { pool } = stage;
  const rate = await backlog(stage, count, (connection, done) => {
    const insert = async (client: Pool | PoolClient, events: Events): Promise<void> => {
      const numbers = events.map(({ payload }) => payload.n);
      if (numbers.length === 1) await client.query("insert into invoices (n) values ($1)", numbers);
      else await client.query("insert into invoices (n) select unnest($1::int[])", [numbers]);
      done(events.length);
    };
    const inbox = (): Inbox<PoolClient> => new Inbox(connection, { pool });
    const handlers: Record<typeof how, () => Handler<Order>> = {
      each: () => (event) => insert(pool, [event]),
      batches: () => inBatches<ConsumableEvent<Order>>((events) => insert(pool, events), { size }),
      inbox: () =>
        inbox().once<ConsumableEvent<Order>, unknown>((event, { transaction }) => insert(transaction, [event])),
      "inbox in batches": () =>
        inbox().inBatches<ConsumableEvent<Order>>((events, { transaction }) => insert(transaction, events), { size }),
    };
    connection.addEventConsumer<Order>(routingKey, handlers[how](), { prefetch: 2 * size });
  });
  await stage.closeConnections();
  await stage.expect("select count(distinct n) from invoices", count);
  return rate;
}

/** From the publish to the handler, one event at a time. */
async function latency(stage: Stage, count: number, options: ConsumerOptions<Order>): Promise<number> {
  const { connection, publisher } = stage.connection();
  let onHandled = (_at: number): void => {};
  connection.addEventConsumer<Order>(routingKey, () => onHandled(performance.now()), options);
  await connection.start();
  const latencies: number[] = [];
  for (let n = 0; n < count; n++) {
    const handled = new Promise<number>((resolve) => {
      onHandled = resolve;
    });
    const startedAt = performance.now();
    await publisher.publish(routingKey, order(n));
    latencies.push((await handled) - startedAt);
    await sleep(3);
  }
  return 1000 * spreadOf(latencies).median;
}
