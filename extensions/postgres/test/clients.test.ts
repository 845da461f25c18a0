import { defineEvent } from "hopline";
import { Inbox, migrate, Outbox, OutboxRows } from "hopline/postgres";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { z } from "zod";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";
import { clients } from "../../../test/clients/clients.js";
import { databaseUrl, ownSchema, startPgBouncer } from "../../../test/postgres.js";
import { reader, writer } from "./rig.js";

const newBus = sharedBus();
const Created = defineEvent("Order.Created", z.number());
let bouncer: Awaited<ReturnType<typeof startPgBouncer>>;
beforeAll(async () => {
  bouncer = await startPgBouncer();
});
afterAll(() => bouncer?.stop());

const ways = { "on its own": databaseUrl, "behind PgBouncer": () => bouncer.url };
const cases = Object.keys(clients).flatMap((name) => Object.keys(ways).map((way) => [name, way]));

describe.each(cases)("%s %s", (name, way) => {
  let client: Awaited<ReturnType<typeof clients.pg>>;
  beforeAll(async () => {
    client = await clients[name](ways[way]());
  });
  afterAll(() => client.close());
  const migrateThrough = (schema) => migrate(client.choice.pool ?? client.choice.database, { schema });

  it("makes the tables, and publishes what commits and nothing else, byte for byte", async () => {
    const db = await ownSchema({ migrated: false });
    await Promise.all([migrateThrough(db.schema), migrateThrough(db.schema)]);
    const { orders, outbox, events, sent } = await writer(newBus(), db, client);
    await orders.start();
    const body = Buffer.from(Array.from({ length: 256 }, (_, n) => n));
    const headers = { text: "'; $1 ? \\ \u0000 ü", bytes: body, $bytes: { deep: [1.5, null] } };

    const rollingBack = client.transaction(async (tx) => {
      await outbox.within(tx, events).publish("Order.Created", 1);
      throw new Error("no stock");
    });
    expect((await failureOf(rollingBack)).message).toBe("no stock");
    const { id } = await client.transaction(async (tx) => {
      await client.run(tx, db.effect("order"));
      return await outbox.within(tx, events).send({ routingKey: "Order.$1?", payload: body, headers });
    });

    await expect.poll(() => db.count("hopline_outbox")).toBe(0);
    await expect
      .poll(() => sent)
      .toMatchObject([
        {
          content: body,
          fields: { routingKey: "Order.$1?" },
          properties: { headers: { ...headers, "cloudEvents:id": id } },
        },
      ]);
    expect(await db.effects()).toEqual(["order"]);
  });

  it("refuses a pool, fails a transaction whose publish has failed, and names a missing table", async () => {
    const db = await ownSchema();
    const { orders, outbox, events } = await writer(newBus(), db, client);
    expect(await failureOf(() => outbox.within(client.whole, events).publish("Order.Created", 1))).toMatchObject({
      code: "INVALID_OPTION",
      message: expect.stringContaining("needs a transaction that is open"),
    });

    let caught: unknown;
    const swallowing = client.transaction(async (tx) => {
      await client.run(tx, db.effect("order"));
      caught = await failureOf(outbox.within(tx, events).publish(Created, "one"));
    });
    await swallowing.catch(() => {});
    expect(caught).toMatchObject({ code: "INVALID_PAYLOAD" });
    expect([await db.effects(), await db.count("hopline_outbox")]).toEqual([[], 0]);

    const elsewhere = new Outbox(orders, { ...client.choice, schema: db.schema, table: "absent" });
    const missing = { code: "TOPOLOGY_MISSING", message: expect.stringMatching(/"absent" does not exist.*migrate/) };
    const writing = client.transaction((tx) => elsewhere.within(tx, events).publish("Order.Created", 1));
    expect([await failureOf(writing), await failureOf(orders.start())]).toMatchObject([missing, missing]);
  });

  it("handles copies once, also at the same time, and acknowledges nothing that did not commit", async () => {
    const db = await ownSchema();
    const [begun, free] = [latch(), latch()];
    const handler = async ({ payload }, { transaction }) => {
      await client.run(transaction, db.effect(payload));
      if (payload === "throws") throw new Error("no invoice");
      if (payload === "swallows") await Promise.resolve(client.run(transaction, "select 1 / 0")).catch(() => {});
      if (payload === "rolls back") await client.run(transaction, "rollback");
      if (payload !== "slow") return;
      begun.open();
      await free.opened;
    };
    const { send, seen } = await reader(newBus(), db, handler, { ...client, inboxes: 2 });

    await send("a", "slow");
    await begun.opened;
    await send("a", "copy");
    const waiting = `select from pg_stat_activity where wait_event_type = 'Lock' and query like '%${db.schema}%'`;
    await expect.poll(() => db.query(waiting)).toHaveLength(1);
    free.open();
    for (const payload of ["throws", "swallows", "rolls back"]) await send(payload);
    await expect.poll(() => seen.parked).toHaveLength(3);
    await send("throws", "mended");

    await expect.poll(() => seen.done).toBe(3);
    expect(await db.effects()).toEqual(["slow", "mended"]);
    expect(seen.parked.toSorted()).toEqual([
      expect.stringContaining("The handler has ended its transaction"),
      expect.stringContaining("one of its statements or publishes has failed"),
      expect.stringContaining("no invoice"),
    ]);
  });

  it("handles a batch without its copies, and splits it around a statement that fails", async () => {
    const db = await ownSchema();
    const handler = async (events, { transaction }) => {
      for (const { payload } of events)
        await client.run(transaction, payload === "bad" ? "select 1 / 0" : db.effect(payload));
    };
    const { send, seen } = await reader(newBus(), db, handler, { ...client, batch: { size: 4, waitMs: 60_000 } });
    for (const id of ["a", "bad", "a", "b"]) await send(id);
    await expect.poll(() => [seen.done, seen.parked.length]).toEqual([3, 1]);
    expect(await db.effects()).toEqual(["a", "b"]);
  });

  it("parks a handler that commits by itself, and fails one that begins anew", async () => {
    const db = await ownSchema();
    const handler = async ({ payload }, { transaction }) => {
      for (const statement of payload) await client.run(transaction, statement);
      if (payload.length === 0) await transaction.rollback?.();
      if (payload.length < 2) await client.run(transaction, payload.length ? "select 1 / 0" : "rollback");
    };
    const { send, seen } = await reader(newBus(), db, handler, { ...client, consumer: { concurrency: 1 } });
    for (const [n, statements] of [["commit"], ["rollback", "begin", db.effect("anew")], []].entries())
      await send(`${n}`, statements);

    await expect.poll(() => seen.parked).toHaveLength(3);
    expect([seen.done, await db.effects(), seen.parked.toSorted().map((text) => text.split(":")[0])]).toEqual([
      0,
      [],
      ["attempts-exhausted", "attempts-exhausted", "committed-early"],
    ]);
  });

  it("runs nothing of what a failed handler has left unfinished, and goes on beside one that hangs", async () => {
    const db = await ownSchema();
    const [leftover, free] = [latch(), latch()];
    const handler = async ({ payload }, { transaction }) => {
      if (payload === "hangs") return await free.opened;
      if (payload !== "fails") return await client.run(transaction, db.effect(payload));
      leftover.open(() => client.run(transaction, db.effect("late")));
      throw new Error("no invoice");
    };
    const { send, seen } = await reader(newBus(), db, handler, client);
    await send("a", "fails");
    await expect.poll(() => seen.parked).toHaveLength(1);
    await failureOf(await leftover.opened);

    for (const payload of ["hangs", "copy", "copy"]) await send("b", payload);
    await send("c", "innocent");
    await expect.poll(db.effects).toEqual(["innocent"]);
    free.open();
    await expect.poll(() => seen.done).toBe(4);
  });

  it("answers a copy of a request with the first result, and sets aside what has no queue", async () => {
    const [db, bus, service] = [await ownSchema(), newBus(), unique("billing")];
    const billing = bus.service(service);
    const options = { ...client.choice, schema: db.schema };
    const [inbox, outbox, rows] = [new Inbox(billing, options), new Outbox(billing, options), new OutboxRows(options)];
    const nowhere = billing.addQueuePublisher(unique("absent"));
    let runs = 0;
    const charge = async (_, { transaction }) => {
      await outbox.within(transaction, nowhere).publish("Receipt", {});
      return [++runs, "\u0000"];
    };
    billing.addServiceRequestConsumer("Charge", inbox.once(charge));
    const requests = billing.addServiceRequestPublisher(service);
    await billing.start();
    const ask = (id) => requests.request("Charge", {}, { headers: { "ce-id": id } });

    expect([await ask("a"), await ask("a"), await ask("b")].map(String)).toEqual(["1,\0", "1,\0", "2,\0"]);
    await expect.poll(() => rows.backlogs()).toEqual([{ service, waiting: 0, oldestAgeMs: 0, setAside: 2 }]);
    const [{ position }] = await rows.list();
    expect([await rows.discard({ positions: [position] }), await rows.retry({ service })]).toEqual([1, 1]);
  });
});
