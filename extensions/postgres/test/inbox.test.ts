import { setTimeout as sleep } from "node:timers/promises";
import { NoData } from "hopline";
import { timeout } from "hopline/middleware";
import { Inbox } from "hopline/postgres";
import pg from "pg";
import { expect, it, onTestFinished } from "vitest";
import { latch, sharedBus, unique } from "../../../test/bus.js";
import { databaseUrl, ownSchema } from "../../../test/postgres.js";
import { reader } from "./rig.js";

const newBus = sharedBus();

async function setUp(options = {}, andThen = (_event, _context) => {}) {
  const [bus, db] = [newBus(), await ownSchema()];
  const handler = async (event, context) => {
    await context.transaction.query(db.effect(event.payload));
    await andThen(event, context);
  };
  return { bus, db, handler, ...(await reader(bus, db, handler, options)) };
}

it("tells messages apart by queue, source, verified sender and id", async () => {
  const stage = {
    unpack: (message) => ({ ...message, identity: message.headers.by && { service: message.headers.by } }),
  };
  const { bus, db, handler, billing, send, seen } = await setUp({ consumer: { concurrency: 1 } });
  billing.use({ stage: { phase: "sign", ...stage } });
  const other = await reader(bus, db, handler);

  await send("a", "first");
  await send("a", "copy");
  await send("a", "source", { "ce-source": "elsewhere" });
  await send("a", "sender", { by: "mallory" });
  await send("b", "id");
  await expect.poll(() => seen.done).toBe(5);
  await other.send("a", "queue", { "ce-source": billing.serviceName });

  await expect.poll(db.effects).toEqual(["first", "source", "sender", "id", "queue"]);
});

it("parks a message without an id of its own, unless the option key knows it", async () => {
  const key = ({ payload }) => ({ known: "k", odd: {} })[payload];
  const { bus, db, stream, seen } = await setUp({
    connection: { legacySupport: true },
    once: { key },
    consumer: { concurrency: 1 },
  });
  const channel = await bus.raw();
  const send = (payload, properties = {}) =>
    channel.publish(`${stream}.topic.exchange`, "Old", Buffer.from(JSON.stringify(payload)), properties);

  for (const payload of ["unknown", "known", "known", "odd"]) send(payload);
  send("numbered", { messageId: "7" });
  send("numbered", { messageId: "7" });

  await expect
    .poll(() => seen)
    .toEqual({
      done: 4,
      parked: [
        expect.stringMatching(/^no-id: .*no id of its own/),
        expect.stringMatching(/^no-id: .*got \{\} from the option key/),
      ],
    });
  expect(await db.effects()).toEqual(["known", "numbered"]);
});

it("runs a waiting copy if the first rolls back, and none under REPEATABLE READ if it commits", async () => {
  const options = "-c default_transaction_isolation=repeatable\\ read";
  const pool = new pg.Pool({ connectionString: databaseUrl(), options });
  onTestFinished(() => pool.end());
  const [begun, free] = [latch(), latch()];
  const { db, send, seen } = await setUp({ choice: { pool }, inboxes: 3 }, async ({ payload }) => {
    begun.open();
    await free.opened;
    if (payload === "fails") throw new Error("no invoice");
  });
  await send("a", "fails");
  await begun.opened;
  await Promise.all([send("a", "copy"), send("a", "copy")]);
  const waiting = `select from pg_stat_activity where wait_event_type = 'Lock' and query like '%${db.schema}%'`;
  await expect.poll(() => db.query(waiting)).toHaveLength(2);
  free.open();

  await expect.poll(() => seen).toEqual({ done: 2, parked: [expect.stringContaining("no invoice")] });
  expect(await db.effects()).toEqual(["copy"]);
});

it("leaves a connection free, so that handlers which want a second one end", async () => {
  const [bus, db] = [newBus(), await ownSchema({ max: 3 })];
  const { send, seen } = await reader(bus, db, async () => {
    await sleep(20);
    await db.pool.query("select 1");
  });
  await Promise.all(Array.from({ length: 12 }, (_, n) => send(`${n}`)));
  await expect.poll(() => seen.done).toBe(12);
});

it("rolls back a handler that was given up on, and frees its key and its connection", async () => {
  const free = latch();
  const late = latch();
  const consumer = { use: timeout(500) };
  const { db, send, seen } = await setUp(
    { consumer, inbox: { concurrency: 1 } },
    async ({ payload }, { transaction }) => {
      if (payload !== "hangs") return;
      await free.opened;
      late.open(await transaction.query(db.effect("late")).catch(() => "refused"));
    },
  );
  await send("a", "hangs");
  await expect.poll(() => seen.parked).toHaveLength(1);
  await send("a", "again");
  await expect.poll(db.effects).toEqual(["again"]);
  free.open();
  expect([await late.opened, await db.effects()]).toEqual(["refused", ["again"]]);
});

it("ends the session of a handler that was given up on while it waits for a lock", async () => {
  const { db, send, seen } = await setUp({ consumer: { use: timeout(300) } });
  const holder = await db.begin();
  await holder.query(`lock table ${db.schema}.effects`);
  await send("a");
  await expect.poll(() => seen.parked).toHaveLength(1);
  await expect
    .poll(() => db.query("select from pg_locks where relation = '@.effects'::regclass and not granted"))
    .toEqual([]);
});

it("keeps a request's result as it was, and no result of an event", async () => {
  const [db, service] = [await ownSchema(), unique("billing")];
  const billing = newBus().service(service);
  const inbox = new Inbox(billing, { pool: db.pool, schema: db.schema });
  const results = [undefined, null, NoData, Buffer.from([0, 255]), { at: new Date(5) }];
  const returned = [];
  const use = async (message, next) => void returned.push(await next(message));
  let runs = 0;
  const handler = inbox.once(({ payload }) => ++runs && results[payload]);
  billing.addServiceRequestConsumer("Ask", handler, { use });
  billing.addQueueConsumer(service, "Tell", handler, { use });
  const [requests, jobs] = [billing.addServiceRequestPublisher(service), billing.addQueuePublisher(service)];
  await billing.start();

  for (const n of [...results.keys(), ...results.keys()])
    await requests.request("Ask", n, { headers: { "ce-id": `${n}` } });
  expect([returned, runs]).toEqual([[...results, ...results], results.length]);
  for (const _ of [1, 2]) await jobs.publish("Tell", 3, { "ce-id": "job" });
  await expect.poll(() => returned).toHaveLength(12);
  expect([runs, await db.count("hopline_inbox", "result is null")]).toEqual([6, 1]);
});

it("deletes expired keys in steps, after which a copy takes effect again", async () => {
  const { db, send, seen } = await setUp({ inbox: { keepMs: 1000 } });
  await db.query(`create table @.steps (size int);
    create function @.note() returns trigger language plpgsql as 'begin insert into @.steps select count(*) from gone; return null; end';
    create trigger note after delete on @.hopline_inbox referencing old table as gone for each statement execute function @.note();
    insert into @.hopline_inbox (key, expires_at) select n::text::bytea, now() from generate_series(1, 2500) n;
    insert into @.hopline_inbox (key, expires_at) values ('kept', now() + interval '1 hour')`);
  await send("a", "first");
  await expect.poll(() => seen.done).toBe(1);

  await expect.poll(() => db.count("hopline_inbox")).toBe(1);
  await send("a", "again");
  await expect.poll(db.effects).toEqual(["first", "again"]);
  expect(await db.query("select max(size) from @.steps")).toEqual([{ max: 1000 }]);
});

it("rolls back a quick handler that has seen its signal abort", async () => {
  const [db, aborting] = [await ownSchema(), new AbortController()];
  const handler = new Inbox(newBus().service("billing"), { pool: db.pool, schema: db.schema }).once(
    async (_, context) => {
      await context.transaction.query(db.effect("half"));
      aborting.abort(new Error("too late"));
      if (!context.signal.aborted) await context.transaction.query(db.effect("whole"));
    },
  );
  const event = { id: "a", source: "shop", deliveryInfo: { destination: "jobs", key: "Paid" } };
  await expect(handler(event, { attempt: 1, signal: aborting.signal })).rejects.toThrow("too late");
  expect([await db.effects(), await db.count("hopline_inbox")]).toEqual([[], 0]);
});
