import { Connection } from "hopline";
import { Inbox, Outbox, TestDatabase } from "hopline/postgres";
import { TestBroker } from "hopline/testing";
import { expect, it, onTestFinished } from "vitest";
import { latch, sharedBus, unique } from "../../../test/bus.js";
import { upTo } from "../../../test/failing.js";
import { ownSchema } from "../../../test/postgres.js";
import { reader } from "./rig.js";

const newBus = sharedBus();

/** Each batch of four writes its payloads, and then does `andThen`. */
async function setUp(andThen = (_events, _context) => {}, options = {}) {
  const [bus, db] = [newBus(), await ownSchema()];
  const batches = [];
  const handler = async (events, context) => {
    batches.push(events.map(({ payload }) => payload));
    for (const { payload } of events) await context.transaction.query(db.effect(payload));
    await andThen(events, context);
  };
  const service = await reader(bus, db, handler, { batch: { size: 4, waitMs: 60_000 }, ...options });
  return { db, batches, ...service, sendAll: (...ids) => Promise.all(ids.map((id) => service.send(id))) };
}

it("runs a batch in one transaction, without the copies in it or before it", async () => {
  const { db, batches, seen, sendAll } = await setUp();
  await sendAll("a", "b", "a", "c");
  await expect.poll(() => seen.done).toBe(4);
  await sendAll("a", "b", "c", "c", "d", "b", "e", "a");
  await expect.poll(() => seen.done).toBe(12);
  expect(batches).toEqual([
    ["a", "b", "c"],
    ["d", "e"],
  ]);
  expect(await db.query("select count(distinct xmin::text)::int as n from @.effects")).toEqual([{ n: 2 }]);
});

it.each([
  ["throws", () => Promise.reject(new Error("no")), 7],
  ["fails it", (event, fail) => fail(event, new Error("no")), 2],
])("commits nothing of a message when the handler %s, and the others once", async (_, refuse, calls) => {
  const refusing = (events, { fail }) =>
    Promise.all(events.map((event) => event.payload === "b" && refuse(event, fail)));
  const { db, batches, seen, sendAll } = await setUp(refusing);
  await sendAll("a", "b", "c", "d");
  await expect.poll(() => [seen.done, seen.parked]).toEqual([3, ["attempts-exhausted: no"]]);
  expect([await db.effects(), await db.count("hopline_inbox")]).toEqual([["a", "c", "d"], 3]);
  expect(batches).toHaveLength(calls);
});

it("stores a key in order and once when the handler fails a message in its midst", async () => {
  let hasFailed = false;
  const failOnce = (events, { fail }) => {
    if (!hasFailed) fail(events[1], new Error("once"));
    hasFailed = true;
  };
  const consumer = { orderBy: () => "one", retry: { delaysMs: [100] }, prefetch: 4 };
  const { db, seen, sendAll } = await setUp(failOnce, { consumer, batch: { size: 4, waitMs: 300 } });
  await sendAll("a", "b", "c", "d");
  await expect.poll(() => seen.done).toBe(4);
  expect(await db.effects()).toEqual(["a", "b", "c", "d"]);
});

it("lets two batches with the same messages in opposite order wait for each other, and not deadlock", async () => {
  const finish = latch();
  const { db, batches, seen, sendAll } = await setUp(() => finish.opened);
  await sendAll("a", "b", "c", "d", "d", "c", "b", "e");
  await expect
    .poll(() => db.query("select from pg_locks where not granted and locktype = 'transactionid'"))
    .not.toEqual([]);
  finish.open();
  await expect.poll(() => seen.done).toBe(8);
  expect([batches.flat().sort(), seen.parked]).toEqual([["a", "b", "c", "d", "e"], []]);
});

it("parks only the message that has no key, and a whole batch whose handler commits by itself", async () => {
  const commit = (events, { transaction }) => events[0].payload === "w" && transaction.query("commit");
  const once = { key: ({ payload }) => (payload === "b" ? "" : payload) };
  const { db, seen, sendAll } = await setUp(commit, { once });
  await sendAll("a", "b", "c", "d");
  await expect.poll(db.effects).toEqual(["a", "c", "d"]);
  await sendAll("w", "x", "y", "z");
  const reasons = () => seen.parked.map((each) => each.split(":")[0]);
  await expect.poll(reasons).toEqual(["no-id", ...upTo(4).map(() => "committed-early")]);
});

it("knows a message again after partitions are turned on", async () => {
  const [bus, db] = [newBus(), await ownSchema()];
  const stream = unique("stream");
  let done = 0;
  for (const partitions of [undefined, 3]) {
    const billing = bus.service("billing");
    const handler = new Inbox(billing, { pool: db.pool, schema: db.schema }).once(({ id }, { transaction }) =>
      transaction.query(db.effect(id)),
    );
    billing.addCustomStreamConsumer(stream, "#", (...args) => handler(...args).then(() => done++), {
      orderBy: () => 1,
      partitions,
    });
    const events = billing.addCustomStreamPublisher(stream);
    await billing.start();
    for (const id of ["a", `with ${partitions}`]) await events.publish("Order.Created", 1, { "ce-id": id });
    await expect.poll(() => done).toBe(partitions ? 4 : 2);
    await billing.close();
  }
  expect(await db.effects()).toEqual(["a", "with undefined", "with 3"]);
});

it("works on a TestDatabase, where only a batch that commits publishes", async () => {
  const [broker, database] = [new TestBroker(), new TestDatabase()];
  const billing = new Connection({
    url: broker.url,
    serviceName: "billing",
    retry: false,
    logger: { ...console, error() {} },
  });
  onTestFinished(() => billing.close());
  const [inbox, outbox] = [new Inbox(billing, { database }), new Outbox(billing, { database })];
  const publisher = billing.addEventPublisher();
  const invoice = async (events, { transaction, fail }) => {
    await outbox.within(transaction, publisher).publish(
      "Invoices.Sent",
      events.map(({ payload }) => payload),
    );
    for (const event of events) if (event.payload === "b") fail(event, new Error("no"));
  };
  billing.addEventConsumer("Order.Created", inbox.inBatches(invoice));
  await billing.start();
  for (const ids of ["abca", "cd"]) {
    for (const id of ids) await publisher.publish("Order.Created", id, { "ce-id": id });
    await broker.advance(50);
  }
  expect(database.committed.map(({ payload }) => payload)).toEqual([["a", "c"], ["d"]]);
});
