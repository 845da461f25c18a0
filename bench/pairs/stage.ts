import { connect } from "amqplib";
import { Connection, type Publisher } from "hopline";
import { migrate } from "hopline/postgres";
import pg from "pg";
import { keepInFlight } from "../load.js";
import { events, orders, queueArguments, routingKey, service } from "../workload.js";

/** The servers of a run. */
export type Servers = { readonly amqpUrl: string; readonly databaseUrl: string };

export const order = orders(256);

/** What one trial works on: empty tables, and a fresh quorum queue unless it wants none. */
export class Stage {
  readonly pool: pg.Pool;
  /** For a relay that stands for another process. */
  readonly secondPool: pg.Pool;
  readonly amqpUrl: string;
  readonly #connections: Connection[] = [];

  static async create(servers: Servers, hasQueue = true): Promise<Stage> {
    const stage = new Stage(servers);
    await stage.pool.query(
      "drop table if exists hopline_outbox, hopline_inbox, invoices; create table invoices (n int)",
    );
    await migrate(stage.pool);
    const client = await connect(servers.amqpUrl);
    const channel = await client.createChannel();
    await channel.assertExchange(events.exchange, "topic");
    await channel.deleteQueue(events.queue);
    for (let partition = 0; partition < 16; partition++) await channel.deleteQueue(`${events.queue}.part.${partition}`);
    if (hasQueue) await channel.assertQueue(events.queue, { arguments: queueArguments });
    if (hasQueue) await channel.bindQueue(events.queue, events.exchange, routingKey);
    await client.close();
    return stage;
  }

  private constructor({ amqpUrl, databaseUrl }: Servers) {
    this.amqpUrl = amqpUrl;
    this.pool = new pg.Pool({ connectionString: databaseUrl });
    this.secondPool = new pg.Pool({ connectionString: databaseUrl });
  }

  /** One that has not started. */
  connection(): { connection: Connection; publisher: Publisher } {
    const connection = new Connection({ url: this.amqpUrl, serviceName: service });
    this.#connections.push(connection);
    return { connection, publisher: connection.addEventPublisher() };
  }

  async transact(work: (client: pg.PoolClient) => Promise<unknown>): Promise<void> {
    const client = await this.pool.connect();
    await client.query("begin");
    await work(client);
    await client.query("commit");
    client.release();
  }

  /** Throws unless the query's one number is as expected. */
  async expect(query: string, expected: number): Promise<void> {
    const found = Number(Object.values((await this.pool.query(query)).rows[0])[0]);
    if (found !== expected) throw new Error(`"${query}" gives ${found}, not ${expected}.`);
  }

  /** Throws unless so many messages are in the queue. */
  async expectQueued(expected: number): Promise<void> {
    const { messages } = await (this.#connections[0] as Connection).queueCounts(events.queue);
    if (messages !== expected) throw new Error(`The queue holds ${messages} messages, not ${expected}.`);
  }

  async closeConnections(): Promise<void> {
    await Promise.all(this.#connections.map((connection) => connection.close()));
  }

  async close(): Promise<void> {
    await this.closeConnections();
    await Promise.all([this.pool.end(), this.secondPool.end()]);
  }
}

/** The rate a second. */
export async function timed(count: number, work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return (1000 * count) / (performance.now() - startedAt);
}

export function publish(publisher: Publisher, count: number): Promise<unknown> {
  return keepInFlight({ count, inFlight: 500 }, (n) => publisher.publish(routingKey, order(n)));
}
