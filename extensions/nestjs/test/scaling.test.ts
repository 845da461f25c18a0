import { Injectable, Scope, UseGuards, UsePipes } from "@nestjs/common";
import { EventConsumer, InBatches, MessagePayload, Once } from "hopline/nestjs";
import { Inbox, inboxProvider } from "hopline/postgres";
import { expect, it } from "vitest";
import { failureOf } from "../../../test/bus.js";
import { ownSchema } from "../../../test/postgres.js";
import { billing } from "./application.js";

it("calls a method with batches from partitions, after the guards and pipes of each message", async () => {
  const batches = [];
  @Injectable()
  class Billing {
    readonly factor = 10;
    @InBatches({ size: 3 })
    @EventConsumer("Reading", { orderBy: () => "one", partitions: 2, retry: false })
    @UseGuards({ canActivate: (context) => context.getArgByIndex(0).payload !== 2 })
    @UsePipes({ transform: (payload) => payload + 0.5 })
    store(events, { fail }) {
      batches.push(events.map(({ payload }) => payload * this.factor));
      if (events.length === 1) fail(events[0], new Error("no"));
    }
  }
  const { broker, send } = await billing({ providers: [Billing] });
  for (const n of [1, 2, 3, 4, 5]) await send("Reading", n);
  await broker.advance(50);
  expect(batches).toEqual([[15, 35, 45], [55]]);
  expect(broker.parked().map(({ payload, reason }) => `${payload} ${reason}`)).toEqual([
    "2 forbidden",
    "5 attempts-exhausted",
  ]);
  expect(broker.queues().filter(({ name }) => /\.part\.\d$/.test(name))).toHaveLength(2);
});

it("runs the batch that has gathered in an inbox's transaction, as the application closes", async () => {
  const db = await ownSchema();
  @Injectable()
  class Billing {
    @Once(Inbox)
    @InBatches()
    @EventConsumer("Order.Created")
    store(events, { transaction }) {
      return transaction.query(db.effect(events.map(({ id }) => id).join("+")));
    }
  }
  const inbox = inboxProvider({ useFactory: () => ({ pool: db.pool, schema: db.schema }) });
  const { app, send } = await billing({ providers: [Billing, inbox] });
  for (const id of "aba") await send("Order.Created", 1, { "ce-id": id });
  await app.close();
  expect(await db.effects()).toEqual(["a+b"]);
});

it("fails the start over each wrong use of batches", async () => {
  @Injectable()
  class Billing {
    @EventConsumer("A")
    forgets(_events: unknown[]) {}
    @InBatches()
    @EventConsumer("B")
    decorates(@MessagePayload() _payloads) {}
    @InBatches({ size: 0 })
    @EventConsumer("C")
    empty() {}
  }
  @Injectable({ scope: Scope.REQUEST })
  class Scoped {
    @InBatches()
    @EventConsumer("D")
    store() {}
  }
  expect((await failureOf(billing({ providers: [Billing, Scoped] }))).message.split("\n")).toEqual([
    expect.stringMatching(/Billing\.forgets: .*or @InBatches\(\) on the method/),
    expect.stringMatching(/Billing\.decorates: .*Take the decorators off/),
    expect.stringMatching(/Billing\.empty: size must be/),
    expect.stringMatching(/Scoped\.store: .*needs a singleton/),
  ]);
});
