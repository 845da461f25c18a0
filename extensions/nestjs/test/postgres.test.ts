import { Inject, Injectable, UseInterceptors } from "@nestjs/common";
import {
  EventConsumer,
  getConnectionToken,
  HoplineModule,
  InjectEventPublisher,
  Once,
  RequestConsumer,
  topologiesOf,
} from "hopline/nestjs";
import { Inbox, inboxProvider, migrate, Outbox, outboxProvider, TestDatabase } from "hopline/postgres";
import { catchError, EMPTY } from "rxjs";
import { expect, it } from "vitest";
import { failureOf } from "../../../test/bus.js";
import { ownSchema } from "../../../test/postgres.js";
import { billing, create, moduleOf } from "./application.js";

it("runs a method in an inbox's transaction, with tables that a provider makes as it starts", async () => {
  const db = await ownSchema({ migrated: false });
  @Injectable()
  class Billing {
    constructor(
      @Inject(Outbox) readonly outbox,
      @InjectEventPublisher() readonly events,
    ) {}
    onModuleInit() {
      return migrate(db.pool, { schema: db.schema });
    }
    @Once(Inbox)
    @EventConsumer("Order.Created")
    @UseInterceptors({ intercept: (_, next) => next.handle().pipe(catchError(() => EMPTY)) })
    async onOrder({ payload }, { transaction }) {
      await transaction.query(db.effect(payload));
      await this.outbox.within(transaction, this.events).publish("Invoice.Sent", payload);
      if (payload === "fails") throw new Error("no invoice");
    }
    @RequestConsumer("Charge")
    @Once(Inbox, { key: ({ payload }) => payload })
    charge() {
      return Math.random();
    }
  }
  const options = { inject: ["pool"], useFactory: (pool) => ({ pool, schema: db.schema }) };
  const providers = [Billing, { provide: "pool", useValue: db.pool }, inboxProvider(options), outboxProvider(options)];
  const { app, broker, send, requests } = await billing({ providers });

  for (const payload of ["fails", "first", "copy"]) await send("Order.Created", payload, { "ce-id": "a" });
  expect(await requests.request("Charge", 7)).toBe(await requests.request("Charge", 7));
  await app.close();

  expect([await db.effects(), broker.published("Invoice.Sent").map(({ payload }) => payload)]).toEqual([
    ["first"],
    ["first"],
  ]);
});

it("fails the start where the inbox is missing, and names the method", async () => {
  @Injectable()
  class Billing {
    @EventConsumer("Order.Created")
    @Once(Inbox)
    onOrder() {}
  }
  expect((await failureOf(billing({ providers: [Billing] }))).message).toMatch(
    /Billing\.onOrder: @Once needs one Inbox, and no module/,
  );
});

it("provides an outbox on a named connection, and is no gap in its topology", async () => {
  const metadata = () => ({
    imports: [HoplineModule.forRoot({ name: "audit", url: "memory://audit", serviceName: "audit" })],
    providers: [
      outboxProvider({
        connection: getConnectionToken("audit"),
        provide: "outbox",
        useFactory: () => ({ database: new TestDatabase() }),
      }),
    ],
  });
  const gaps = [];
  await topologiesOf(moduleOf(metadata()), (place) => gaps.push(place));
  const { app } = await create(metadata());
  expect([gaps, app.get("outbox"), app.get(getConnectionToken("audit")).health().extensions]).toEqual([
    [],
    expect.any(Outbox),
    { outbox: { waiting: 0, oldestAgeMs: 0, setAside: 0 } },
  ]);
});
