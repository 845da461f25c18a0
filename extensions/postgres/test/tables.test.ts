import { Inbox, migrate, migrationSql, Outbox, OutboxRows } from "hopline/postgres";
import { expect, it, onTestFinished } from "vitest";
import { failureOf, sharedBus, unique } from "../../../test/bus.js";
import { read } from "../../../test/manual.js";
import { ownSchema } from "../../../test/postgres.js";
import { reader, writer } from "./rig.js";

const newBus = sharedBus();
const conflict = (text) => ({ code: "TOPOLOGY_CONFLICT", message: expect.stringContaining(text) });

it("makes the same tables by migrate, on replicas that race, as by the SQL", async () => {
  const { pool, query } = await ownSchema({ migrated: false, max: 6 });
  const [called, printed] = [unique("Called"), unique("Printed")];
  onTestFinished(() => query(`drop schema if exists "${called}", "${printed}" cascade`).then(() => {}));
  const names = { outboxTable: "order", inboxTable: "Seen-1" };
  await Promise.all([1, 2, 3, 4, 5, 6].map(() => migrate(pool, { schema: called, ...names })));
  await query(migrationSql({ schema: printed, ...names }));
  await migrate(pool, { schema: printed, ...names });

  const shapeOf = (schema) =>
    query(
      `select table_name || column_name || data_type || coalesce(column_default, '') from information_schema.columns
       where table_schema = $1 union all select indexname from pg_indexes where schemaname = $1 order by 1`,
      [schema],
    );
  expect(await shapeOf(called)).toHaveLength(16);
  expect(await shapeOf(called)).toEqual(await shapeOf(printed));
});

it("has its SQL in the wire format's page", () => {
  expect(read("docs/wire-format.md")).toContain(migrationSql());
});

it("sends a row and knows a key as version 1 stores them", async () => {
  const [bus, db] = [newBus(), await ownSchema()];
  const { orders, exchange, sent } = await writer(bus, db);
  await db.query("insert into @.hopline_outbox (service, destination, message, body) values ('orders', $1, $2, '7')", [
    `{"exchange":"${exchange}","type":"topic","external":false,"mandatory":false}`,
    '{"id":"a","routingKey":"Paid","contentType":"application/json","headers":{"ce-id":"a","b":{"$bytes":"AP8="},"$$c":1},"priority":5}',
  ]);
  const hashed = '["jobs",null,null,"id","shop","a"]';
  await db.query("insert into @.hopline_inbox (key, expires_at) values (sha256($1), now() + '1 hour')", [hashed]);
  const handler = new Inbox(orders, { pool: db.pool, schema: db.schema }).once(() => "ran");
  const eventOf = (id) => ({ id, source: "shop", deliveryInfo: { destination: "jobs", key: "Paid" } });
  await orders.start();

  expect([await handler(eventOf("a")), await handler(eventOf("b"))]).toEqual([undefined, "ran"]);
  const headers = { "ce-id": "a", b: Buffer.from([0, 255]), $c: 1 };
  await expect.poll(() => sent).toMatchObject([{ content: Buffer.from("7"), properties: { headers, priority: 5 } }]);
});

it("refuses tables of a newer version everywhere, also when they become so while it runs", async () => {
  const [bus, db] = [newBus(), await ownSchema()];
  const options = { pool: db.pool, schema: db.schema };
  const { orders, outbox, events } = await writer(bus, db);
  const { send, seen } = await reader(bus, db, () => {});
  await orders.start();
  for (const table of ["outbox", "inbox"]) await db.query(`alter table @.hopline_${table} alter version set default 2`);
  const startWith = (Half) => {
    const service = bus.service("orders");
    new Half(service, options);
    return service.start();
  };
  const tx = await db.begin();

  const calls = [
    () => migrate(db.pool, { schema: db.schema }),
    () => startWith(Outbox),
    () => startWith(Inbox),
    () => new OutboxRows(options).discard({}),
    () => outbox.within(tx, events).publish("Order.Created", 1),
  ];
  for (const call of calls)
    expect(await failureOf(call)).toMatchObject(conflict("has version 2, and this hopline knows 1"));
  await tx.commit();
  await send("a");
  await expect
    .poll(() => [seen.parked, orders.health().error])
    .toMatchObject([[expect.stringContaining("version 2")], conflict("version 2")]);
  expect([await db.count("hopline_outbox"), await db.count("hopline_inbox")]).toEqual([0, 0]);
});

it("leaves a row of a newer version as it is, and says so", async () => {
  const db = await ownSchema();
  const { orders } = await writer(newBus(), db);
  await db.query(
    "insert into @.hopline_outbox (version, service, destination, message, body) values (2, 'orders', '', '', '')",
  );
  await orders.start();
  await expect.poll(() => orders.health().error).toMatchObject(conflict("version 2"));
  expect(await db.count("hopline_outbox", "not set_aside")).toBe(1);
});

it("does not take another's table for its own", async () => {
  const { pool, schema } = await ownSchema({ migrated: false });
  expect(await failureOf(migrate(pool, { schema, outboxTable: "effects" }))).toMatchObject(
    conflict("is not hopline's"),
  );
});

it("changes no row for a selection in which a value has gone missing", async () => {
  const { pool, query, schema } = await ownSchema();
  await query(
    `insert into @.hopline_outbox (service, set_aside, destination, message, body) values ('a', true, '', '', '')`,
  );
  const rows = new OutboxRows({ pool, schema });
  const refusal = (name) => ({ code: "INVALID_OPTION", message: expect.stringContaining(`${name} must be given`) });
  expect(await failureOf(rows.discard({ positions: undefined }))).toMatchObject(refusal("positions"));
  expect(await failureOf(rows.retry({ service: undefined }))).toMatchObject(refusal("service"));
  expect(await rows.discard({})).toBe(1);
});
