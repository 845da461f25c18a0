import { once } from "node:events";
import { createServer } from "node:net";
import { Inbox, migrate, Outbox } from "hopline/postgres";
import { type Postgres, startPostgres } from "hopline/tck";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { failureOf, latch, sharedBus } from "../../../test/bus.js";
import { clients } from "../../../test/clients/clients.js";
import { ownSchema } from "../../../test/postgres.js";
import { reader, writer } from "./rig.js";

const newBus = sharedBus();
let postgres: Postgres;
beforeAll(async () => {
  postgres = await startPostgres({ settings: { fsync: "off" } });
});
afterAll(() => postgres?.stop());

// An error that no listener takes would fail the whole run.
it.each(["crash", "shutDown"])(
  "outlives a database's %s with every library, says why, and loses nothing",
  async (how) => {
    const [bus, free] = [newBus(), latch()];
    const all = [];
    for (const [name, open] of Object.entries(clients)) {
      const db = await ownSchema({ url: postgres.url });
      const client = await open(postgres.url);
      onTestFinished(() => client.close());
      const writing = await writer(bus, db, client);
      const begun = latch();
      const handler = async (_, { transaction }) => {
        await client.run(transaction, db.effect(name));
        await writing.outbox.within(transaction, writing.events).publish("Invoice.Sent", "handled");
        begun.open();
        await free.opened;
      };
      const reading = await reader(bus, db, handler, client);
      await client.transaction((tx) => writing.outbox.within(tx, writing.events).publish("Order.Created", "before"));
      await reading.send("a");
      await begun.opened;
      all.push({ db, ...writing, ...reading, name });
    }

    await postgres[how]();
    free.open();
    await Promise.all(all.map(({ orders }) => orders.start()));
    for (const { name, orders, seen, outbox } of all) {
      await expect.poll(() => seen, { message: name }).toEqual({ done: 0, parked: [expect.any(String)] });
      await expect
        .poll(() => orders.health(), { message: name })
        .toMatchObject({
          ready: false,
          error: {
            code: "UNAVAILABLE",
            message: expect.stringMatching(/PostgreSQL, which has the table .* is out of reach: \w/),
          },
        });
      expect(outbox.backlog).toBeUndefined();
    }
    await postgres.restart();

    for (const { name, db, orders, payloads, send } of all) {
      await expect.poll(() => orders.health().ready && payloads(), { message: name }).toEqual(["before"]);
      await send("a");
      await expect.poll(payloads, { message: name }).toEqual(["before", "handled"]);
      expect(await db.effects()).toEqual([name]);
    }
  },
);

it.each([Inbox, Outbox])("fails the start of %o on a wrong password, and does not show it", async (Half) => {
  const client = clients.pg(postgres.url.replace(/:\w+@/, ":s3cret@"));
  onTestFinished(() => client.close());
  const service = newBus().service("orders");
  new Half(service, client.choice);
  expect(await failureOf(service.start())).toMatchObject({
    code: "ACCESS_DENIED",
    message: expect.stringMatching(/^(?!.*s3cret).*password authentication failed/),
  });
});

it("starts although the database says nothing, and closes in time", async () => {
  const sockets = [];
  const silent = createServer((socket) => sockets.push(socket)).listen(0, "127.0.0.1");
  await once(silent, "listening");
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    silent.close();
  });
  const service = newBus().service("orders");
  new Outbox(service, clients.pg(`postgres://ann@127.0.0.1:${silent.address().port}/shop`).choice);
  await service.start();
  expect(service.health()).toMatchObject({ status: "connected", extensions: { outbox: {} } });
  await service.close({ timeoutMs: 50 });
  expect(service.health().status).toBe("closed");
});

it("names the privileges that it lacks at the start, and sends nothing that it may not delete", async () => {
  const [bus, db] = [newBus(), await ownSchema({ url: postgres.url })];
  await db.query(`create role ann login password 'secret'; grant usage on schema ${db.schema} to ann;
    grant select, insert on @.hopline_outbox to ann`);
  const client = clients.pg(postgres.url.replace(/\/\/.*@/, "//ann:secret@"));
  onTestFinished(() => client.close());
  await migrate(client.choice.pool, { schema: db.schema });
  const { orders, outbox, events, payloads } = await writer(bus, db, client);
  expect(await failureOf(orders.start())).toMatchObject({
    code: "ACCESS_DENIED",
    message: expect.stringContaining("lacks UPDATE, DELETE"),
  });

  await db.query("grant update, delete on @.hopline_outbox to ann");
  await orders.start();
  await db.query("revoke delete on @.hopline_outbox from ann");
  await expect.poll(() => orders.health().error?.code).toBe("ACCESS_DENIED");
  await client.transaction((tx) => outbox.within(tx, events).publish("Order.Created", 1));
  await expect.poll(() => outbox.backlog?.oldestAgeMs).toBeGreaterThan(1000);
  expect(payloads()).toEqual([]);
});
