import { Inject, Injectable, Logger } from "@nestjs/common";
import { ConfigModule, ConfigService, registerAs } from "@nestjs/config";
import { Test } from "@nestjs/testing";
import { Connection, defineEvent, defineRequest } from "hopline";
import {
  CustomStreamConsumer,
  EventConsumer,
  ExternalConsumer,
  getConnectionToken,
  getOptionsToken,
  HoplineConsumers,
  HoplineModule,
  InjectConnection,
  InjectCustomStreamPublisher,
  InjectEventPublisher,
  InjectExternalPublisher,
  InjectQueuePublisher,
  InjectRequestPublisher,
  QueueConsumer,
  RequestConsumer,
  ResponseConsumer,
  topologiesOf,
} from "hopline/nestjs";
import { TestBroker } from "hopline/testing";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { z } from "zod";
import { failureOf } from "../../../test/bus.js";
import { billing, create, moduleOf } from "./application.js";

const Created = defineEvent("Order.Created", z.object({ quantity: z.number().default(1) }));
const Quote = defineRequest("Price.Quote", { request: z.number(), response: z.number() });
const old = { exchange: "old", type: "topic" } as const;
const keysOf = ({ endpoints }) => endpoints.map(({ direction, routingKey = "any" }) => `${direction} ${routingKey}`);

function everyKind() {
  @Injectable()
  class Billing {
    readonly got = [];
    @InjectQueuePublisher("emails") readonly emails;
    constructor(
      @InjectEventPublisher({ routingKeys: [Created] }) readonly events,
      @InjectCustomStreamPublisher("audit") readonly audit,
      @InjectRequestPublisher("billing") readonly requests,
      @InjectExternalPublisher(old) readonly legacy,
    ) {}
    @EventConsumer(Created, { prefetch: 5 })
    @CustomStreamConsumer("audit", "#")
    @QueueConsumer("emails", "Email.*")
    @ResponseConsumer("billing", Quote)
    @ExternalConsumer({ queue: "old-orders", boundTo: old }, "old.#")
    note({ type, payload }) {
      this.got.push([type, payload]);
    }
    @RequestConsumer(Quote)
    quote({ payload }) {
      return payload * 1250;
    }
  }
  return Billing;
}

it("has a decorator for each kind of consumer, and an injector for each kind of publisher", async () => {
  const Billing = everyKind();
  const { app, broker, logs } = await billing({ providers: [Billing] });
  const { events, audit, emails, requests, legacy, got } = app.get(Billing);

  for (const [publisher, key, payload] of [
    [events, Created, {}],
    [audit, "Login", 1],
    [emails, "Email.Send", 2],
    [requests, Quote, 3],
    [legacy, "old.order", 4],
  ]) {
    await publisher.publish(key, payload);
    await broker.idle();
  }

  expect(got).toEqual([
    ["Order.Created", { quantity: 1 }],
    ["Login", 1],
    ["Email.Send", 2],
    ["Price.Quote", 3750],
    ["old.order", 4],
  ]);
  expect(await requests.request(Quote, 2)).toBe(2500);
  expect(await failureOf(events.publish("Order.Lost", {}))).toMatchObject({ code: "INVALID_OPTION" });
  expect(logs).toContain('log: Billing.note handles "Email.*" from queue "emails" | Hopline');
});

it("declares just what the same add… calls do, and nothing for a class that it does not provide", async () => {
  class Elsewhere {
    constructor(@InjectCustomStreamPublisher("other", { connection: "other" }) readonly events) {}
  }
  const { app } = await billing({ providers: [everyKind()] });
  const byHand = new Connection({ url: "memory://unused", serviceName: "billing" });
  byHand.addEventPublisher({ routingKeys: [Created] });
  byHand.addCustomStreamPublisher("audit");
  byHand.addServiceRequestPublisher("billing");
  byHand.addExternalPublisher(old);
  byHand.addQueuePublisher("emails");
  byHand.addEventConsumer(Created, () => Elsewhere);
  byHand.addCustomStreamConsumer("audit", "#", () => {});
  byHand.addQueueConsumer("emails", "Email.*", () => {});
  byHand.addServiceResponseConsumer("billing", Quote, () => {});
  byHand.addExternalConsumer({ queue: "old-orders", boundTo: old }, "old.#", () => {});
  byHand.addServiceRequestConsumer(Quote, () => 1);

  expect(new Set(app.get(Connection).topology().endpoints)).toEqual(new Set(byHand.topology().endpoints));
});

it("keeps named connections apart", async () => {
  const other = new TestBroker();
  const got = [];
  @Injectable()
  class Relay {
    constructor(
      @InjectEventPublisher({ connection: "audit" }) readonly audit,
      @InjectConnection("audit") readonly named,
      readonly usual: Connection,
    ) {}
    @EventConsumer("Order.Created")
    async pass({ payload }) {
      await this.audit.publish("Order.Created", payload + 1);
    }
    @EventConsumer("Order.Created", { connection: "audit" })
    note({ source, payload }) {
      got.push([source, payload]);
    }
  }
  const imports = [HoplineModule.forRoot({ name: "audit", url: other.url, serviceName: "auditor" })];
  const { app, send } = await billing({ imports, providers: [Relay] });

  await send("Order.Created", 1);
  await other.idle();

  const { named, usual } = app.get(Relay);
  expect(got).toEqual([["auditor", 2]]);
  expect([usual.serviceName, named.serviceName]).toEqual(["billing", "auditor"]);
  expect(app.get(getConnectionToken("audit"))).toBe(named);
});

describe("forRootAsync", () => {
  @Injectable()
  class Config {
    async createHoplineOptions() {
      return { url: new TestBroker().url, serviceName: "configured" };
    }
  }
  const imports = [moduleOf({ providers: [Config], exports: [Config] })];

  it.each([
    ["useFactory", { imports, inject: [Config], useFactory: (config) => config.createHoplineOptions() }],
    ["useClass", { useClass: Config }],
    ["useExisting", { imports, useExisting: Config }],
  ])("takes %s, at the start and for the topology", async (_, options) => {
    const metadata = { imports: [HoplineModule.forRootAsync(options)] };
    const { app } = await create(metadata);
    await app.init();
    expect(app.get(Connection)).toMatchObject({ serviceName: "configured" });
    expect(await topologiesOf(moduleOf(metadata))).toMatchObject([{ serviceName: "configured" }]);
  });
});

it("passes on use, setUp and the connection's own options", async () => {
  const steps = [];
  @Injectable()
  class Billing {
    @EventConsumer("Order.Created")
    onOrder() {
      throw new Error("no invoice");
    }
  }
  const note = (line) => steps.push(line);
  const { send, logs } = await billing(
    { providers: [Billing] },
    {
      retry: false,
      logger: { debug() {}, info() {}, warn() {}, error: () => note("logged") },
      use: { consume: (message, next) => note("middleware") && next(message) },
      setUp: (connection) => connection.on("parked", () => note("parked")),
    },
  );
  await send("Order.Created");
  expect(steps.sort()).toEqual(["logged", "middleware", "parked"]);
  expect(logs.join()).not.toContain("no invoice");
});

describe("the option consumers", () => {
  function twoHandlers() {
    @Injectable()
    class Billing {
      constructor(@InjectEventPublisher() readonly events) {}
      @EventConsumer("Order.Created", { queueSuffix: "orders", retry: false })
      onOrder() {
        throw new Error("no invoice");
      }
      @EventConsumer("Order.Paid")
      onPaid() {}
    }
    return Billing;
  }

  it("leaves all of them out, for a replica that only publishes", async () => {
    const { app, broker } = await billing({ providers: [twoHandlers()] }, { consumers: false });
    expect([keysOf(app.get(Connection).topology()), broker.queues()]).toEqual([["publish any"], []]);
  });

  it("changes the options of one, and leaves another out", async () => {
    const consumers = { "Billing.onOrder": { queueSuffix: "eu" }, "Billing.onPaid": false };
    const { app, broker, send } = await billing({ providers: [twoHandlers()] }, { consumers });
    await send("Order.Created");
    expect(keysOf(app.get(Connection).topology())).toEqual(["publish any", "consume Order.Created"]);
    expect(broker.parked()).toMatchObject([{ queue: "events.topic.exchange.queue.billing-eu" }]);
  });

  it("refuses to leave out one whose queue another reads", async () => {
    const consumers = { "Billing.onOrder": { queueSuffix: undefined }, "Billing.onPaid": false };
    expect((await failureOf(billing({ providers: [twoHandlers()] }, { consumers }))).message).toMatch(
      /leaves out Billing\.onPaid, but Billing\.onOrder reads its queue "events\.topic\.exchange\.queue\.billing"/,
    );
  });
});

it("gives the consumer behind a method, whose pause outlasts the start", async () => {
  const got = [];
  @Injectable()
  class Billing {
    constructor(readonly consumers: HoplineConsumers) {}
    async onModuleInit() {
      await this.consumers.of(Billing, "onOrder")[0].pause();
    }
    @EventConsumer("Order.Created")
    onOrder() {
      got.push("order");
    }
    @QueueConsumer("emails", "#")
    send() {}
  }
  const { app, broker, send } = await billing({ providers: [Billing] });
  const consumers = app.get(HoplineConsumers).of(Billing);
  await send("Order.Created");
  expect([got, consumers.map(({ status }) => status)]).toEqual([[], ["paused", "consuming"]]);

  await consumers[0].resume();
  await broker.idle();
  expect(got).toEqual(["order"]);
});

describe("a handler is found", () => {
  function noting() {
    const got = [];
    @Injectable()
    class Base {
      @EventConsumer("Order.Created")
      onOrder(_event) {
        got.push(this.constructor.name);
      }
    }
    return { Base, got };
  }

  it.each([
    ["under a token", (Base) => [{ provide: "billing", useClass: Base }]],
    ["in a value", (Base) => [{ provide: "billing", useValue: new Base() }]],
    ["in what a factory makes", (Base) => [{ provide: "billing", useFactory: async () => new Base() }]],
    ["once behind an alias", (Base) => [{ provide: "alias", useExisting: Base }, Base]],
    ["once if a factory passes it on", (Base) => [{ provide: "same", inject: [Base], useFactory: (it) => it }, Base]],
  ])("%s", async (_, providersOf) => {
    const { Base, got } = noting();
    await (await billing({ providers: providersOf(Base) })).send("Order.Created");
    expect(got).toEqual(["Base"]);
  });

  it("in a class that inherits it, unless that decorates it anew", async () => {
    const { Base, got } = noting();
    class Heir extends Base {}
    class Other extends Base {
      @EventConsumer("Order.Paid")
      override onOrder(event) {
        super.onOrder(event);
      }
    }
    const { send } = await billing({ providers: [Heir, Other] });
    for (const key of ["Order.Created", "Order.Paid"]) await send(key);
    expect(got).toEqual(["Heir", "Other"]);
  });

  it("under a decorator that replaces the method, and under a spy", async () => {
    const got = [];
    const Wrapped = (_target, _name, descriptor) => ({ ...descriptor, value: () => got.push("wrapper") });
    @Injectable()
    class Billing {
      @Wrapped
      @EventConsumer("Order.Created")
      onOrder() {}
    }
    const { app, send } = await billing({ providers: [Billing] });
    await send("Order.Created");
    vi.spyOn(app.get(Billing), "onOrder").mockImplementation(() => got.push("spy"));
    await send("Order.Created");
    expect(got).toEqual(["wrapper", "spy"]);
  });
});

it("gives a publisher to a factory, and to HTTP middleware", async () => {
  const { token } = InjectCustomStreamPublisher("metrics");
  @Injectable()
  class Counter {
    constructor(@InjectCustomStreamPublisher("visits") readonly visits) {}
    async use(_, response) {
      await this.visits.publish("Page.Seen", {});
      response.end();
    }
  }
  const Web = moduleOf({ providers: [{ provide: "meter", inject: [token], useFactory: (events) => ({ events }) }] });
  Web.prototype.configure = (consumer) => consumer.apply(Counter).forRoutes("/page");
  const { app, broker } = await billing({ imports: [Web] });
  await app.listen(0, "127.0.0.1");

  await fetch(`${await app.getUrl()}/page`, { headers: { connection: "close" } });
  await app.get("meter").events.publish("Load.Taken", 1);

  expect(broker.published().map(({ type }) => type)).toEqual(["Page.Seen", "Load.Taken"]);
});

describe("in a testing module", () => {
  function application() {
    @Injectable()
    class Billing {
      constructor(@InjectEventPublisher({ routingKeys: [Created] }) readonly events) {}
      @EventConsumer("Order.Placed")
      async onOrder() {
        await this.events.publish(Created, {});
      }
    }
    const hopline = HoplineModule.forRoot({ url: "memory://configured", serviceName: "billing" });
    return { Billing, builder: Test.createTestingModule({ imports: [hopline], providers: [Billing] }) };
  }
  async function start(builder) {
    const module = await builder.compile();
    onTestFinished(() => module.close());
    return module.init();
  }

  it.each([
    ["options", getOptionsToken(), (url) => ({ url, serviceName: "tested" })],
    ["connection", Connection, (url) => new Connection({ url, serviceName: "tested" })],
  ])("the %s can be overridden", async (_, token, make) => {
    const broker = new TestBroker();
    const { Billing, builder } = application();
    const module = await start(builder.overrideProvider(token).useValue(make(broker.url)));
    await module.get(Billing).onOrder();
    expect(broker.published()).toMatchObject([{ source: "tested", type: "Order.Created" }]);
    expect(broker.queues()).toMatchObject([{ consumers: 1 }]);
  });

  it("a publisher can have a stand-in, with the module or without", async () => {
    const { token } = InjectEventPublisher({ routingKeys: [Created] });
    const publish = vi.fn();
    const { Billing, builder } = application();
    const alone = Test.createTestingModule({ providers: [Billing, { provide: token, useValue: { publish } }] });
    for (const each of [builder.overrideProvider(token).useValue({ publish }), alone]) {
      await (await start(each)).get(Billing).onOrder();
    }
    expect(publish).toHaveBeenCalledTimes(2);
  });

  it("a class with consumers can have one too", async () => {
    const { Billing, builder } = application();
    const module = await start(builder.overrideProvider(Billing).useValue({}));
    expect(module.get(Connection).topology().endpoints).toEqual([]);
  });
});

describe("topologiesOf", () => {
  it("gives what the started application has", async () => {
    const Billing = everyKind();
    const { app } = await billing({ providers: [Billing] });
    const hopline = HoplineModule.forRoot({ url: undefined, serviceName: "billing", tls: { ca: "" } });
    expect(await topologiesOf(moduleOf({ imports: [hopline], providers: [Billing] }))).toEqual([
      app.get(Connection).topology(),
    ]);
  });

  it("makes only the providers that the options need, runs no hook, and tells what it cannot see", async () => {
    const made = [];
    const noting = (name, value = name) => ({ provide: name, useFactory: async () => made.push(name) && value });
    @Injectable()
    class Config {
      @Inject("suffix") readonly suffix;
      constructor(@Inject("prefix") readonly prefix) {}
      onModuleInit() {
        made.push("hook");
      }
    }
    @Injectable()
    class ByHand {
      constructor(readonly connection: Connection) {
        made.push("by hand");
      }
    }
    const providers = [Config, noting("prefix", "bill"), { provide: "suffix", useValue: "ing" }, noting("database")];
    const hopline = HoplineModule.forRootAsync({
      imports: [moduleOf({ providers, exports: [Config] })],
      inject: [{ token: "absent", optional: true }, Config],
      useFactory: (_, { prefix, suffix }) => ({
        serviceName: prefix + suffix,
        setUp: (connection) => connection.addEventConsumer("Order.Lost", () => {}),
      }),
    });
    const unseen = [];
    const { logs } = await create({});

    const [topology] = await topologiesOf(moduleOf({ imports: [hopline], providers: [ByHand] }), (at) =>
      unseen.push(at),
    );

    expect([topology.serviceName, keysOf(topology), made]).toEqual(["billing", ["consume Order.Lost"], ["prefix"]]);
    expect(unseen).toEqual(["parameter 1 of ByHand's constructor"]);
    Logger.log("still heard");
    expect(logs.join()).toMatch(/^(?!.*PREVIEW).*still heard/s);
  });

  it.each([
    ["forRoot", (bus) => [[ConfigModule.forRoot({ isGlobal: true, load: [bus] })], []]],
    ["forFeature", (bus) => [[ConfigModule.forRoot()], [ConfigModule.forFeature(bus)]]],
  ])("reads what @nestjs/config loads in %s", async (_, modules) => {
    const [global, imports] = modules(registerAs("bus", () => ({ name: "billing" })));
    const hopline = HoplineModule.forRootAsync({
      imports,
      inject: [ConfigService],
      useFactory: (config) => ({ serviceName: config.get("bus.name", "unnamed") }),
    });
    expect(await topologiesOf(moduleOf({ imports: [...global, hopline] }))).toMatchObject([{ serviceName: "billing" }]);
  });
});

it("gives injectors with equal arguments one token, however deep those go", () => {
  const tokenOf = (routingKeys, length) =>
    InjectExternalPublisher({ queue: "old", arguments: { "x-max-length": length } }, { routingKeys }).token;
  const twin = defineEvent("Order.Created", z.string());
  const tokens = [tokenOf([Created], 1), tokenOf([Created], 1), tokenOf([Created], 2), tokenOf([twin], 1)];
  expect(tokens.map((token) => tokens.indexOf(token))).toEqual([0, 0, 2, 3]);
});

it("lets a plain Connection take Nest's Logger", async () => {
  const { logs } = await create({});
  const broker = new TestBroker();
  const retry = { delaysMs: [100] };
  const connection = new Connection({ url: broker.url, serviceName: "billing", logger: new Logger("Bus"), retry });
  onTestFinished(() => connection.close());
  const use = ({ logger }) => {
    logger.info("hello");
    logger.debug("this logger has no debug");
    throw new Error("no invoice");
  };
  connection.addEventConsumer("Order.Created", () => {}, { use });
  await connection.start();
  logs.length = 0;

  await connection.addEventPublisher().publish("Order.Created", {});
  await broker.advance(100);

  expect(logs).toEqual([
    "log: hello | Bus",
    expect.stringMatching(/^warn: hopline: .*attempt 1.* \| Error: no invoice \| at .* \| Bus$/),
    "log: hello | Bus",
    expect.stringMatching(/^error: hopline: .*parked.* \| Error: no invoice\n +at .* \| Bus$/s),
  ]);
});
