import { setTimeout as sleep } from "node:timers/promises";
import { defineEvent, NoData, Publisher } from "hopline";
import { encrypt, gzip } from "hopline/codecs";
import { drizzleDatabase, Inbox, Outbox, OutboxRows } from "hopline/postgres";
import pg from "pg";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { failureOf, latch, ownBus, sharedBus, unique } from "../../../test/bus.js";
import { ownSchema } from "../../../test/postgres.js";
import { runProgram } from "../../../test/program.js";
import { reader, writer } from "./rig.js";

const newBus = sharedBus();
const upTo = (count, from = 0) => Array.from({ length: count }, (_, n) => from + n);
const relayLocks = `select from pg_locks where locktype = 'advisory' and classid = '@.hopline_outbox'::regclass`;

async function setUp(options = {}, bus = newBus()) {
  const db = await ownSchema();
  const rig = await writer(bus, db, options);
  /** Commits one message for each payload. */
  const write = async (payloads, publisher = rig.events, members = {}) => {
    const tx = await db.begin();
    const within = rig.outbox.within(tx, publisher);
    await Promise.all(payloads.map((payload) => within.send({ routingKey: "Order.Created", payload, ...members })));
    await tx.commit();
  };
  /** Copies the one row there is, with the bodies 1 to `count`. */
  const multiply = (count) =>
    db.query(`insert into @.hopline_outbox (service, destination, message, body)
      select service, destination, message, n::text::bytea from @.hopline_outbox, generate_series(1, ${count}) n order by n + 0`);
  return { bus, db, write, multiply, rows: new OutboxRows({ pool: db.pool, schema: db.schema }), ...rig };
}

describe("writing", () => {
  it("gives the message that a direct publish gives, through middleware, contract and byte stages", async () => {
    const stages = [gzip({ thresholdBytes: 0 }), encrypt({ keys: { one: Buffer.alloc(32, 1) } })];
    const tenant = { publish: (message, next) => next({ ...message, headers: { ...message.headers, tenant: "a" } }) };
    const { bus, db, orders, outbox, events, sent, stream } = await setUp({ publisher: { use: [tenant, ...stages] } });
    const Created = defineEvent("Order.Created", z.object({ secret: z.string() }));
    const got = [];
    const billing = bus.service("billing").use(...stages);
    billing.addCustomStreamConsumer(stream, Created, ({ payload }) => void got.push(payload));
    const headers = { "ce-id": "one", "ce-time": "2026-01-01T00:00:00Z", at: new Date(0), large: 2n ** 62n };
    const message = { routingKey: Created, payload: { secret: "sesame" }, headers, priority: 7 };

    const tx = await db.begin();
    await outbox.within(tx, events).send(message);
    await tx.commit();
    expect(await db.count("hopline_outbox", "position('sesame' in body) = 0")).toBe(1);
    await billing.start();
    await orders.start();
    await events.send(message);

    await expect.poll(() => [got, sent.length]).toEqual([[message.payload, message.payload], 2]);
    expect(sent[0].properties).toEqual(sent[1].properties);
    expect(sent[0].properties.headers.tenant).toBe("a");
  });

  it("keeps the order of the calls, although a schema takes longer for the first", async () => {
    const { db, orders, outbox, events, payloads, sent } = await setUp();
    const Slow = defineEvent(
      "Order.Created",
      z.number().refine((n) => sleep(30 - 10 * n, true)),
    );
    const tx = await db.begin();
    await Promise.all([0, 1, 2].map((n) => outbox.within(tx, events).publish(Slow, n)));
    await tx.commit();
    await orders.start();
    await expect.poll(payloads).toEqual([0, 1, 2]);

    await tx.query("begin");
    await outbox.within(tx, events).publish("Order.Empty", NoData);
    await tx.commit();
    await expect.poll(() => sent[3]?.content).toHaveLength(0);
  });

  it("writes nothing through a client that has committed, even once it is in its next transaction", async () => {
    const { db, outbox, events } = await setUp();
    const tx = await db.begin();
    const kept = outbox.within(tx, events);
    await kept.publish("Order.Created", 1);
    await tx.commit();
    const refused = [await failureOf(outbox.within(tx, events).publish("Order.Created", 2))];
    await tx.query(`begin; ${db.effect("next")}`);
    refused.push(await failureOf(kept.publish("Order.Created", 3)));
    await tx.commit();

    expect(refused.map(({ code }) => code)).toEqual(["INVALID_OPTION", "INVALID_OPTION"]);
    expect([await db.count("hopline_outbox"), await db.effects()]).toEqual([1, ["next"]]);
  });

  it("lets a transaction go on from a savepoint after a payload that is too large", async () => {
    const { db, orders, outbox, events, payloads } = await setUp({ connection: { maxMessageBytes: 1000 } });
    const tx = await db.begin();
    await tx.query("savepoint before");
    expect(await failureOf(outbox.within(tx, events).publish("Order.Created", "x".repeat(1000)))).toMatchObject({
      code: "TOO_LARGE",
    });
    await tx.query("rollback to before");
    await outbox.within(tx, events).publish("Order.Created", "x");
    await tx.commit();
    await orders.start();
    await expect.poll(payloads).toEqual(["x"]);
  });

  it("commits with the handler a publish that it did not await", async () => {
    const { bus, db, orders, outbox, events, payloads } = await setUp();
    await orders.start();
    const { send } = await reader(
      bus,
      db,
      (_, { transaction }) => void outbox.within(transaction, events).publish("Sent", 1),
    );
    await send("a");
    await expect.poll(payloads).toEqual([1]);
  });

  it.each([
    [({ orders }) => new Outbox(orders, {}), "Pass either pool"],
    [({ orders }) => new Outbox(orders, "postgres://ann:s3cret@db"), "such as { pool }"],
    [({ orders }) => new Outbox(orders, { pool: "postgres://ann:s3cret@db" }), "must be a Pool of the package pg"],
    [({ orders, db }) => new Outbox(orders, { database: db.pool }), "must come from an adapter"],
    [({ orders, db }) => new Outbox(orders, { pool: db.pool, table: 'a"; drop' }), "at most 55 letters"],
    [({ orders, db }) => new Outbox(orders, { pool: db.pool, shema: "a" }), 'Did you mean "schema"'],
    [({ orders, db }) => new Outbox(orders, { pool: db.pool, gomessaging: {} }), "add…Publisher has made"],
    [({ orders, db }) => new Inbox(orders, { pool: db.pool, keepMs: "7d" }), "keepMs"],
    [
      () =>
        drizzleDatabase(
          { transaction() {}, execute() {}, $client: new pg.Client() },
          { raw() {}, param() {}, join() {} },
        ),
      "on a pool",
    ],
    [({ db }) => new Outbox({}, { pool: db.pool }), "must be a Connection"],
    [({ outbox, events }) => outbox.within(undefined, events), "needs a transaction"],
    [({ outbox, events }) => outbox.within(Promise.resolve(), events), "needs a transaction"],
    [({ outbox, events }) => outbox.within(events, events).publish("Order.Created", 1), "needs a transaction"],
    [({ outbox, db }) => outbox.within(db.pool, new Publisher()), "add…Publisher has made"],
  ])("refuses the wrong call %#", async (call, said) => {
    const rig = await setUp();
    const { code, message } = await failureOf(() => call(rig));
    expect([code, message, message.includes("s3cret")]).toEqual([
      "INVALID_OPTION",
      expect.stringContaining(said),
      false,
    ]);
  });
});

describe("the relay", () => {
  it("counts a delay and a time to live from the write, and sends to queues", async () => {
    const { bus, db, orders, write, sent, payloads } = await setUp();
    const [jobs, got] = [unique("jobs"), []];
    const worker = bus.service("worker");
    worker.addQueueConsumer(jobs, "#", ({ payload }) => void got.push(payload));
    await worker.start();
    await write(["hour"], undefined, { ttlMs: 3_700_000 });
    await write(["due"], undefined, { delayMs: 3_600_000 });
    await write(["later"], undefined, { delayMs: 7_200_000 });
    await write(["soon"], orders.addQueuePublisher(jobs), { delayMs: 3_601_000 });
    await write(["now"], orders.addQueuePublisher(jobs));
    await db.query("update @.hopline_outbox set created_at = now() - interval '1 hour'");
    await orders.start();

    await expect.poll(() => got.toSorted()).toEqual(["now", "soon"]);
    expect([payloads(), await db.count("hopline_outbox")]).toEqual([["hour", "due"], 0]);
    expect(Number(sent[0].properties.expiration)).toBeLessThanOrEqual(100_000);
  });

  it("waits at the first start until the service's own queues are there", async () => {
    const { orders, write, stream } = await setUp();
    const [jobs, got] = [unique("jobs"), []];
    orders.addQueueConsumer(jobs, "#", ({ payload }) => void got.push(payload));
    orders.addCustomStreamConsumer(stream, "#", ({ payload }) => void got.push(payload));
    await write(["event"]);
    await write(["job"], orders.addQueuePublisher(jobs));
    await orders.start();
    await expect.poll(() => got.toSorted()).toEqual(["event", "job"]);
  });

  it("sends a row that commits late, ahead of what is written after that commit", async () => {
    const { db, orders, outbox, events, write, multiply, payloads } = await setUp();
    const late = await db.begin();
    await outbox.within(late, events).publish("Order.Created", "late");
    await write([0]);
    await multiply(4500);
    // The relay is held at its second batch, and so past the late row.
    const holder = await db.begin();
    await holder.query(`select from ${db.schema}.hopline_outbox where body = '1500' for update`);
    await orders.start();
    await expect.poll(() => payloads().length).toBeGreaterThanOrEqual(2000);

    await late.commit();
    await write(["after"]);
    await holder.rollback();

    await expect.poll(() => payloads().length).toBe(4503);
    expect(payloads().filter((payload) => payload !== "late")).toEqual([...upTo(4501), "after"]);
    // A relay that has been at a backlog for five seconds looks from the start again, and so meets the row sooner.
    expect(payloads().slice(2000, -1)).toContain("late");
  });

  it("keeps the order among replicas, and leaves the rows of another service alone", async () => {
    const { bus, db, orders, write, multiply, payloads } = await setUp();
    await write([0]);
    await multiply(3000);
    await db.query("update @.hopline_outbox set service = 'other' where body = '3000'");
    const replicas = [bus.service("orders"), bus.service("orders")];
    for (const replica of replicas) new Outbox(replica, { pool: db.pool, schema: db.schema });
    await Promise.all([orders, ...replicas].map((replica) => replica.start()));

    await expect.poll(() => db.count("hopline_outbox")).toBe(1);
    await expect.poll(() => payloads().length).toBe(3000);
    expect(payloads()).toEqual(upTo(3000));
    expect(bus.logs.join()).toContain('two connections share the rows of "orders"');
  });

  it("reads large bodies a few at a time", async () => {
    const { db, orders, write, sent } = await setUp();
    await write(upTo(10).map(() => Buffer.alloc(1 << 20)));
    const holder = await db.begin();
    await holder.query(`select from ${db.schema}.hopline_outbox where position = 1 for update`);
    await orders.start();
    await expect
      .poll(() =>
        db.query("select from pg_stat_activity where wait_event_type = 'Lock' and query like $1", [`%${db.schema}%`]),
      )
      .toHaveLength(1);
    await expect.poll(() => sent.length).toBeOneOf([4, 8]);
    await holder.rollback();
    await expect.poll(() => sent.length).toBe(10);
  });

  it("sets aside what is refused for good or spoilt, sends the rest, and tries again when told", async () => {
    const { bus, db, orders, write, payloads, rows, channel } = await setUp();
    const queue = unique("absent");
    await write(["lost"], orders.addQueuePublisher(queue));
    await write(["spoilt", "astray", "fine"]);
    await db.query(`update @.hopline_outbox set message = '{' where position = 2`);
    await db.query(`update @.hopline_outbox set destination = '{}' where position = 3`);
    await orders.start();

    await expect
      .poll(() => orders.health())
      .toMatchObject({ ready: true, extensions: { outbox: { waiting: 0, setAside: 3 } } });
    expect(payloads()).toEqual(["fine"]);
    expect(await rows.list()).toMatchObject([
      {
        position: "1",
        destination: queue,
        routingKey: "Order.Created",
        bytes: 6,
        error: expect.stringContaining(queue),
      },
      { position: "2", routingKey: "", error: expect.stringContaining("cannot be read") },
      { position: "3", destination: "", error: expect.stringContaining("The exchange must be") },
    ]);
    expect(bus.logs.join()).toContain("error: hopline: the outbox has set aside 3 messages");

    await channel.assertQueue(queue, { exclusive: true });
    expect(await rows.retry({ positions: ["1"] })).toBe(1);
    await expect.poll(async () => (await channel.checkQueue(queue)).messageCount).toBe(1);
  });

  it("waits for a full queue, says so, and holds up no other destination", async () => {
    const { db, orders, write, payloads, channel } = await setUp({ outbox: { stallTimeoutMs: 200 } });
    const queue = unique("full");
    await channel.assertQueue(queue, { arguments: { "x-max-length": 2, "x-overflow": "reject-publish" } });
    await write(upTo(5), orders.addQueuePublisher(queue));
    await orders.start();
    await expect
      .poll(() => orders.health())
      .toMatchObject({
        ready: true,
        stalls: [{ error: { message: expect.stringMatching(/first of the outbox's 3 messages has waited.*full-/) } }],
      });
    await write(["other"]);
    await expect.poll(payloads).toEqual(["other"]);

    const got = [];
    await channel.consume(queue, (message) => got.push(JSON.parse(message.content)), { noAck: true });
    await expect.poll(() => [got, orders.health().stalls]).toEqual([upTo(5), undefined]);
    expect(await db.count("hopline_outbox")).toBe(0);
  });

  it("sets nothing aside in an outage, and keeps no transaction open", async () => {
    const bus = newBus();
    const proxy = await bus.proxy();
    const connection = { url: proxy.url, reconnect: { initialMs: 20, maxMs: 100 } };
    const { db, orders, write, payloads } = await setUp({ connection }, bus);
    await orders.start();
    proxy.stall();
    await write([1, 2]);
    await expect.poll(() => db.query(relayLocks)).toHaveLength(1);
    proxy.refuse();
    proxy.cut();
    await expect.poll(() => db.query(relayLocks)).toHaveLength(0);
    await write([3]);
    expect(await db.count("hopline_outbox", "not set_aside")).toBe(3);

    proxy.restore();
    await expect.poll(payloads).toEqual([1, 2, 3]);
  });

  it("sets nothing aside when its login is refused", async () => {
    const bus = await ownBus();
    const url = await bus.urlWith({ configure: ".*", write: ".*", read: ".*" });
    const { db, write, payloads } = await setUp({}, bus);
    const { management } = bus.vhost;
    const proxy = await bus.proxy();
    const relay = bus.service("orders", {
      url: url.replace(new URL(url).host, new URL(proxy.url).host),
      reconnect: { initialMs: 20, maxMs: 100 },
    });
    new Outbox(relay, { pool: db.pool, schema: db.schema });
    await relay.start();
    proxy.stall();
    await write([1]);
    await expect.poll(() => db.query(relayLocks)).toHaveLength(1);
    await management.putUser(new URL(url).username, "changed");
    proxy.cut();
    await expect.poll(() => db.query(relayLocks)).toHaveLength(0);
    await expect.poll(() => relay.health().error?.code).toBe("ACCESS_DENIED");
    expect(await db.count("hopline_outbox", "not set_aside")).toBe(1);

    await management.putUser(new URL(url).username, "secret");
    await expect.poll(payloads).toEqual([1]);
  });

  it("sends at the close what the last handler has written", async () => {
    const { bus, db, orders, outbox, events, payloads } = await setUp();
    const [begun, free, stream] = [latch(), latch(), unique("stream")];
    const inbox = new Inbox(orders, { pool: db.pool, schema: db.schema });
    const handler = inbox.once(async (_, { transaction }) => {
      begun.open();
      await free.opened;
      await outbox.within(transaction, events).publish("Order.Closed", "last");
    });
    orders.addCustomStreamConsumer(stream, "#", handler);
    const trigger = orders.addCustomStreamPublisher(stream);
    await orders.start();
    await trigger.publish("Go", {});
    await begun.opened;
    const closed = orders.close();
    free.open();
    await closed;

    expect([await db.count("hopline_outbox"), bus.logs.filter((line) => /^(warn|error)/.test(line))]).toEqual([0, []]);
    await expect.poll(payloads).toEqual(["last"]);
  });

  it("runs in a process of its own, for a writer that says when none does", async ({ onTestFinished }) => {
    const { bus, db, orders, write, payloads } = await setUp({ outbox: { relay: false, stallTimeoutMs: 100 } });
    await orders.start();
    await write([1]);
    await expect.poll(() => orders.health().error?.message).toMatch(/No relay of the service "orders" is sending it/);

    const relay = runProgram(
      onTestFinished,
      { url: bus.url, serviceName: "orders" },
      `import pg from "pg";
       import { Outbox } from "hopline/postgres";
       const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
       const connection = connect();
       new Outbox(connection, { pool, schema: "${db.schema}" });
       await connection.start();
       await nudged;
       await connection.close();
       await pool.end();`,
    );
    await expect.poll(() => [payloads(), orders.health().error]).toEqual([[1], undefined]);
    relay.nudge();
    expect(await relay.ended).toEqual({ code: 0, stderr: "" });
  });

  it("does not start without gomessaging's table, if it is to drain that", async () => {
    const { bus, db } = await setUp();
    const service = bus.service("old");
    new Outbox(service, {
      pool: db.pool,
      schema: db.schema,
      gomessaging: { publisher: service.addEventPublisher(), schema: db.schema },
    });
    expect((await failureOf(service.start())).message).toMatch(
      /"messaging_outbox" does not exist. Leave out the option/,
    );
  });

  it("drains gomessaging's table under that one's lock, and no bad row holds it up", async () => {
    const { bus, db, stream, sent, rows } = await setUp();
    await db.query(`create table @.messaging_outbox (id uuid primary key default gen_random_uuid(), event_type text,
      routing_key text, payload jsonb, headers jsonb, created_at timestamptz default clock_timestamp())`);
    const insert = "insert into @.messaging_outbox (routing_key, payload, headers) values ($1, $2, $3)";
    await db.query(insert, ["x".repeat(300), "{}", "{}"]);
    await db.query(insert, ["Order.Created", '{"n": 12345678901234567890}', { "ce-id": "one", "ce-source": "old" }]);
    await db.query(insert, ["Order.Paid", "2", "{}"]);
    const theirs = await db.begin();
    await theirs.query("select pg_advisory_xact_lock(hashtext('messaging_outbox'))");
    const service = bus.service("orders");
    const gomessaging = { publisher: service.addCustomStreamPublisher(stream), schema: db.schema };
    const outbox = new Outbox(service, { pool: db.pool, schema: db.schema, gomessaging });
    await service.start();
    await expect.poll(() => outbox.backlog).toBeDefined();
    await sleep(100);
    expect(sent).toEqual([]);

    await theirs.commit();
    await expect.poll(() => sent.map(({ content }) => `${content}`)).toEqual(['{"n": 12345678901234567890}', "2"]);
    expect(sent[0].properties).toMatchObject({
      contentType: "application/json",
      headers: { "cloudEvents:id": "one", "cloudEvents:source": "old" },
    });
    await expect.poll(() => db.count("messaging_outbox")).toBe(1);
    await expect
      .poll(() => service.health().error?.message)
      .toMatch(/row [-\w]{36} of .* stays there: The routing key/);

    await service.close();
    const next = bus.service("orders");
    await db.query("update @.messaging_outbox set routing_key = 'Order.Lost'");
    const publisher = next.addQueuePublisher(unique("absent"));
    new Outbox(next, { pool: db.pool, schema: db.schema, gomessaging: { ...gomessaging, publisher } });
    await next.start();
    await expect.poll(() => rows.list()).toMatchObject([{ routingKey: "Order.Lost" }]);
    expect(await db.count("messaging_outbox")).toBe(0);
  });
});
