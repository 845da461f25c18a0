import { Connection, defineEvent } from "hopline";
import { Inbox, migrate, Outbox, TestDatabase } from "hopline/postgres";
import { TestBroker } from "hopline/testing";
import { expect, it, onTestFinished, vi } from "vitest";
import { z } from "zod";
import { failureOf } from "../../../test/bus.js";

const Sent = defineEvent("Invoice.Sent", z.number());

async function setUp(handle) {
  const [broker, query] = [new TestBroker(), vi.fn()];
  const database = new TestDatabase({ query });
  await migrate(database);
  const billing = new Connection({
    url: broker.url,
    serviceName: "billing",
    retry: false,
    logger: { debug() {}, info() {}, warn() {}, error() {} },
  });
  onTestFinished(() => billing.close());
  const [inbox, outbox] = [new Inbox(billing, { database }), new Outbox(billing, { database })];
  const events = billing.addEventPublisher();
  const got = [];
  billing.addEventConsumer(Sent, ({ payload }) => void got.push(payload));
  billing.addEventConsumer(
    "Order.Created",
    inbox.once(({ payload }, { transaction }) => handle(payload, transaction, outbox.within(transaction, events))),
  );
  const send = async (id, payload) => {
    await events.publish("Order.Created", payload, { "ce-id": id });
    await broker.idle();
  };
  return { broker, database, billing, outbox, events, query, got, send };
}

it("runs a handler once, hands it the stand-in, and has its events handled by the time the broker is idle", async () => {
  const { billing, database, query, got, send } = await setUp(async (payload, transaction, within) => {
    transaction.query("insert", [payload]);
    await within.publish(Sent, payload);
  });
  await billing.start();
  await Promise.all([send("a", 1), send("a", 2)]);
  expect([query.mock.calls, got]).toEqual([[["insert", [1]]], [1]]);
  expect(database.committed).toMatchObject([{ routingKey: "Invoice.Sent", payload: 1 }]);
});

it("forgets the events and the key of a handler that throws, or swallows a failed publish", async () => {
  const { billing, broker, got, send } = await setUp(async (payload, _, within) => {
    await within.publish(Sent, 1);
    if (payload === "throws") throw new Error("no invoice");
    if (payload === "swallows") await within.publish(Sent, "one").catch(() => {});
  });
  await billing.start();
  for (const payload of ["throws", "swallows", "works"]) await send("a", payload);
  expect(got).toEqual([1]);
  expect(broker.parked().map(({ errorMessage }) => errorMessage)).toEqual([
    "no invoice",
    expect.stringContaining("cannot commit"),
  ]);
});

it("keeps what is committed before the start, and refuses what is no open transaction", async () => {
  const { billing, broker, database, outbox, events, got } = await setUp(() => {});
  const over = await database.transaction(async (transaction) => {
    await outbox.within(transaction, events).publish(Sent, 1);
    return transaction;
  });
  expect(await failureOf(outbox.within(over, events).publish(Sent, 2))).toMatchObject({ code: "INVALID_OPTION" });
  expect(outbox.backlog).toMatchObject({ waiting: 1 });
  await billing.start();
  await broker.idle();
  expect([got, database.committed.length]).toEqual([[1], 1]);
});
