import { Injectable, Query, Scope, UseGuards } from "@nestjs/common";
import { APP_GUARD, REQUEST } from "@nestjs/core";
import { Connection } from "hopline";
import {
  EventConsumer,
  HoplineModule,
  InjectEventPublisher,
  InjectQueuePublisher,
  RequestConsumer,
  topologiesOf,
} from "hopline/nestjs";
import { TestBroker } from "hopline/testing";
import { describe, expect, it } from "vitest";
import { failureOf } from "../../../test/bus.js";
import { billing, create, moduleOf, nestVersion } from "./application.js";

const root = (options = {}) => HoplineModule.forRoot({ url: new TestBroker().url, serviceName: "billing", ...options });

/** The lines of the error with which the application does not start. It has connected to nothing. */
async function faultsOf(metadata, options = {}) {
  const broker = new TestBroker();
  const { app } = await create({
    ...metadata,
    imports: [root({ ...options, url: broker.url }), ...(metadata.imports ?? [])],
  });
  const { code, message } = await failureOf(app.init());
  expect([code, broker.queues()]).toEqual(["INVALID_OPTION", []]);
  return message.split("\n");
}

function listener() {
  @Injectable()
  class Billing {
    @EventConsumer("Order.Created")
    onOrder() {}
  }
  return Billing;
}

it("names both handlers of one key", async () => {
  @Injectable()
  class Mailer {
    @RequestConsumer("Order.Created")
    answer() {}
    @EventConsumer(["Order.Paid", "Order.Created"])
    greet() {}
  }
  expect(await faultsOf({ providers: [Mailer, listener()] })).toEqual([
    expect.stringMatching(
      /^@EventConsumer on Billing\.onOrder: .*"Order\.Created" already.* The other is Mailer\.greet\.$/,
    ),
  ]);
});

it("names the two modules that list one class", async () => {
  const providers = [listener()];
  expect(await faultsOf({ providers, imports: [moduleOf({ providers }, "Invoices")] })).toEqual([
    expect.stringMatching(/on Billing\.onOrder: .* listed in App and again in Invoices/),
  ]);
});

it("lists every fault at once, each with its class and its method or parameter", async () => {
  class Item {}
  @Injectable()
  class Billing {
    @InjectQueuePublisher("") readonly emails;
    constructor(
      @InjectEventPublisher({ connection: "audti" }) readonly audit,
      @InjectEventPublisher({ mandatroy: true }) readonly events,
    ) {}
    @EventConsumer("A", { connection: "audti" })
    a() {}
    @EventConsumer("B", { prefech: 1 })
    b() {}
    @EventConsumer(undefined)
    c() {}
    @EventConsumer("D")
    d(@Query() _query) {}
    @EventConsumer("E")
    e(_item: Item) {}
    @EventConsumer("F")
    f = () => {};
    @EventConsumer("G")
    static g() {}
  }
  const faults = await faultsOf(
    { providers: [Billing], imports: [root({ name: "audit" })] },
    { consumers: { "Billing.z": false } },
  );
  const expected = [
    /^@InjectEventPublisher on parameter 1 of Billing's constructor: There is no connection "audti"\. .*"default", "audit"/,
    /^@InjectEventPublisher on parameter 2 of Billing's constructor: .*Did you mean "mandatory"/,
    /^@InjectQueuePublisher on Billing\.emails: .*must be a name/,
    /^@EventConsumer on Billing\.a: There is no connection "audti"/,
    /^@EventConsumer on Billing\.b: .*Did you mean "prefetch"/,
    /^@EventConsumer on Billing\.c: The routing key must be a string or a contract/,
    /^@EventConsumer on Billing\.d: Its parameter 1 has a decorator for HTTP/,
    /^@EventConsumer on Billing\.e: .*has the type Item\. Put @MessagePayload\(\)/,
    /^@EventConsumer on Billing\.f: It belongs on a method/,
    /^@EventConsumer on Billing\.g: Nest calls no static method/,
    /^The option consumers names "Billing\.z", but connection "default" has .*Billing\.b/,
  ];
  expect(faults).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
});

describe("a decorator on a class that is no provider", () => {
  const unprovided =
    /^@EventConsumer on Billing\.onOrder: No module of this application has Billing among its providers/;

  it("fails the start", async () => {
    listener();
    expect(await faultsOf({})).toEqual([expect.stringMatching(unprovided)]);
  });

  it("fails the export too", async () => {
    listener();
    expect((await failureOf(topologiesOf(moduleOf({ imports: [root()] })))).message).toMatch(unprovided);
  });

  it("can be allowed", async () => {
    const Billing = listener();
    const { app } = await billing({}, { allowUnprovidedConsumers: true });
    expect(app.get(Connection).health().ready).toBe(true);
    await billing({ providers: [Billing] });
  });

  it("only draws a warning while another application may yet provide it", async () => {
    const other = { imports: [root()], providers: [listener()] };
    const first = await billing({});
    const second = await create(other);
    await second.app.init();
    expect(first.logs).toContainEqual(
      expect.stringMatching(/^warn: hopline: @EventConsumer on Billing\.onOrder: No module/),
    );
    expect(second.logs.join()).not.toContain("warn");
  });
});

describe("a guard that Nest would pass over", () => {
  @Injectable()
  class Closed {
    canActivate() {
      return false;
    }
  }
  function guarded() {
    @Injectable()
    class Billing {
      @EventConsumer("Order.Created")
      @UseGuards(Closed)
      onOrder() {}
    }
    return Billing;
  }
  const passedOver = [expect.stringMatching(/\.onOrder: Nest has not made Closed for it, and would run it without/)];

  it("is noticed on what a factory makes", async () => {
    const Billing = guarded();
    expect(await faultsOf({ providers: [{ provide: "billing", useFactory: () => new Billing() }] })).toEqual(
      passedOver,
    );
  });

  it("is noticed on a class under a token, until Nest 11 applies it", async () => {
    const providers = [{ provide: "billing", useClass: guarded() }];
    if (nestVersion < 11) return expect(await faultsOf({ providers })).toEqual(passedOver);
    const { send, broker } = await billing({ providers });
    await send("Order.Created");
    expect(broker.parked()).toMatchObject([{ reason: "forbidden" }]);
  });

  it("is noticed on a method that is overridden", async () => {
    class Heir extends guarded() {
      override onOrder() {}
    }
    expect(await faultsOf({ providers: [Heir] })).toEqual(passedOver);
  });

  it("is noticed if it is global and has a scope", async () => {
    const guard = { provide: APP_GUARD, useClass: Closed, scope: Scope.REQUEST };
    const providers = [guard, { provide: "billing", useValue: new (listener())() }];
    expect(await faultsOf({ providers })).toEqual(passedOver);
  });
});

describe("the module refuses", () => {
  it("two connections of one name", async () => {
    expect(await faultsOf({ imports: [root()] })).toEqual([expect.stringContaining('"default" is set up twice')]);
  });

  it("options with a scope", async () => {
    const imports = [HoplineModule.forRootAsync({ name: "audit", inject: [REQUEST], useFactory: () => ({}) })];
    expect(await faultsOf({ imports })).toEqual([expect.stringContaining("depend on a request-scoped provider")]);
  });

  it.each([
    [{ prefetchLimt: 1 }, 'Did you mean "prefetchLimit"'],
    [{ waitForBroker: "no" }, "waitForBroker must be true or false"],
    [{ consumers: { "Billing.onOrder": true } }, 'consumers["Billing.onOrder"], unless it is false, must be an object'],
    [{ setUp: 1 }, "setUp must be a function"],
  ])("the option %j", async (options, message) => {
    expect((await failureOf(create({ imports: [root(options)] }))).message).toContain(message);
  });

  it("a URL in place of its options, without repeating it", () => {
    expect(() => HoplineModule.forRoot("amqp://user:secret@host")).toThrow(/^(?!.*secret).*must be a plain object/);
  });

  it("async options without a source", () => {
    expect(() => HoplineModule.forRootAsync({})).toThrow("one of useFactory, useClass and useExisting");
  });
});
