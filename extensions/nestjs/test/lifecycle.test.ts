import { setTimeout as sleep } from "node:timers/promises";
import { Controller, Get, Global, Injectable, Post, UseInterceptors } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { HealthCheckService, TerminusModule } from "@nestjs/terminus";
import { Connection } from "hopline";
import { timeout } from "hopline/middleware";
import {
  EventConsumer,
  HoplineHealthIndicator,
  HoplineModule,
  InjectEventPublisher,
  InjectRequestPublisher,
} from "hopline/nestjs";
import { timeout as rxTimeout } from "rxjs";
import { describe, expect, it, onTestFinished } from "vitest";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";
import { create, moduleOf, nestVersion } from "./application.js";

const newBus = sharedBus();
const queueOf = (service) => `events.topic.exchange.queue.${service}`;

/** A service of its own name, a key that only it gets, and a started publisher of that. */
async function setUp(options = {}) {
  const bus = newBus();
  const serviceName = unique("billing");
  const key = `${serviceName}.Created`;
  const shop = bus.service(unique("shop"));
  const events = shop.addEventPublisher();
  await shop.start();
  const hopline = HoplineModule.forRoot({ url: bus.url, serviceName, ...options });
  const counts = () => shop.queueCounts(queueOf(serviceName));
  return { bus, serviceName, key, shop, events, hopline, counts };
}

/** Providers wherever Nest's order of hooks could put one: in the root, deep below it, and in a global module. */
function everywhere(provider: (place: string) => unknown) {
  const global = moduleOf({ providers: [provider("global")] }, "Shared");
  Global()(global);
  const deep = moduleOf({ imports: [moduleOf({ providers: [provider("deep")] }, "Deep")] }, "Middle");
  return { imports: [global, deep], providers: [provider("root")] };
}

const placings = {
  first: (hopline, imports) => [hopline, ...imports],
  last: (hopline, imports) => [...imports, hopline],
  "deep down": (hopline, imports) => [moduleOf({ imports: [moduleOf({ imports: [hopline] })] }), ...imports],
};

it("runs on the version of Nest that it says", async () => {
  const { version } = (await import("@nestjs/core/package.json", { with: { type: "json" } })).default;
  expect(version).toMatch(new RegExp(`^${nestVersion}\\.`));
});

describe.each(Object.entries(placings))("imported %s", (_, place) => {
  it("lets every provider publish as it starts, and starts the consumers when all are ready", async () => {
    const { key, hopline, counts } = await setUp();
    const steps: string[] = [];
    const { imports, providers } = everywhere((name) => {
      @Injectable()
      class Starter {
        constructor(@InjectEventPublisher() readonly events) {}
        async onModuleInit() {
          await this.events.publish(key, name);
        }
        async onApplicationBootstrap() {
          await this.events.publish(key, name);
          steps.push(`ready with ${(await counts()).consumers} consumers`);
        }
      }
      return Starter;
    });
    @Injectable()
    class Billing {
      @EventConsumer(key)
      onOrder() {
        steps.push("handled");
      }
    }

    const { app } = await create({ imports: place(hopline, imports), providers: [Billing, ...providers] });
    await app.init();

    expect(app.get(Connection).health().consumers).toMatchObject([{ status: "consuming" }]);
    await expect.poll(() => steps).toEqual([...Array(3).fill("ready with 0 consumers"), ...Array(6).fill("handled")]);
  });

  it("ends the handlers before any provider is destroyed, and lets each publish to its last hook", async () => {
    const { key, hopline, events, counts } = await setUp();
    const steps: string[] = [];
    const [begun, mayEnd] = [latch(), latch()];
    const { imports, providers } = everywhere(() => {
      @Injectable()
      class Database {
        constructor(@InjectEventPublisher() readonly events) {}
        onModuleDestroy() {
          steps.push("destroyed");
        }
        async onApplicationShutdown() {
          // The test's end closes the application a second time.
          if (steps.length <= 4) await this.events.publish(key, "goodbye");
        }
      }
      return Database;
    });
    @Injectable()
    class Billing {
      constructor(@InjectEventPublisher() readonly events) {}
      @EventConsumer(key, { concurrency: 1 })
      async onOrder() {
        begun.open();
        await mayEnd.opened;
        await this.events.publish("Invoice.Sent", {});
        steps.push("handled");
      }
    }
    const { app } = await create({ imports: place(hopline, imports), providers: [Billing, ...providers] });
    await app.init();
    const connection = app.get(Connection);
    await events.publish(key, "running");
    await events.publish(key, "waiting");
    await begun.opened;

    const closed = app.close();
    await expect.poll(() => connection.health().consumers[0].status).toBe("stopped");
    mayEnd.open();
    await closed;

    expect(steps).toEqual(["handled", "destroyed", "destroyed", "destroyed"]);
    expect(connection.health().status).toBe("closed");
    await expect.poll(counts).toEqual({ messages: 4, consumers: 0 });
  });
});

it("treats a consumer that a provider adds by hand as it does a decorated one", async () => {
  const { key, hopline, events, counts } = await setUp();
  const steps: string[] = [];
  const mayEnd = latch();
  @Injectable()
  class Billing {
    constructor(readonly connection: Connection) {}
    async onModuleInit() {
      const handler = async () => {
        steps.push("begun");
        await mayEnd.opened;
        steps.push("ended");
      };
      await this.connection.addEventConsumer(key, handler).whenReady();
      await events.publish(key, {});
    }
    async onApplicationBootstrap() {
      steps.push(`ready with ${(await counts()).consumers} consumers`);
    }
    onModuleDestroy() {
      steps.push("destroyed");
    }
  }
  const { app } = await create({ imports: [hopline], providers: [Billing] });
  await app.init();
  await expect.poll(() => steps).toContain("begun");

  const closed = app.close();
  await expect.poll(() => app.get(Connection).health().consumers[0].status).toBe("stopped");
  mayEnd.open();
  await closed;

  expect(steps).toEqual(["ready with 0 consumers", "begun", "ended", "destroyed"]);
});

it("lets a provider make a request as it starts", async () => {
  const { bus, hopline } = await setUp();
  const prices = bus.service(unique("prices"));
  prices.addServiceRequestConsumer("Price.List", () => [1250]);
  await prices.start();
  @Injectable()
  class Cache {
    list;
    constructor(@InjectRequestPublisher(prices.serviceName) readonly toPrices) {}
    async onModuleInit() {
      this.list = await this.toPrices.request("Price.List", null);
    }
  }
  const { app } = await create({ imports: [hopline], providers: [Cache] });
  await app.init();
  expect(app.get(Cache).list).toEqual([1250]);
});

it("lets an HTTP request publish until the server has closed", async () => {
  const { key, hopline } = await setUp();
  const [begun, isClosing] = [latch(), latch()];
  @Controller()
  class Orders {
    constructor(@InjectEventPublisher() readonly events) {}
    @Post()
    async place() {
      begun.open();
      await isClosing.opened;
      await expect.poll(() => app.getHttpServer().listening).toBe(false);
      await this.events.publish(key, {});
      return "published";
    }
    beforeApplicationShutdown() {
      isClosing.open();
    }
  }
  const { app } = await create({ imports: [hopline], controllers: [Orders] });
  await app.listen(0, "127.0.0.1");
  const response = fetch(await app.getUrl(), { method: "POST", headers: { connection: "close" } });
  await begun.opened;

  const [text] = await Promise.all([response.then((answer) => answer.text()), app.close()]);

  expect(text).toBe("published");
});

it.each([
  ["an interceptor", {}, [{ intercept: (_, next) => next.handle().pipe(rxTimeout(20)) }]],
  ["middleware", { use: timeout(20) }, []],
])("waits at the shutdown for a method that %s has given up on", async (_, options, interceptors) => {
  const { key, hopline, events } = await setUp({ retry: false });
  const steps: string[] = [];
  const mayEnd = latch();
  @Injectable()
  class Billing {
    @EventConsumer(key, options)
    @UseInterceptors(...interceptors)
    async onOrder() {
      await mayEnd.opened;
      steps.push("ended");
    }
    onModuleDestroy() {
      steps.push("destroyed");
    }
  }
  const { app } = await create({ imports: [hopline], providers: [Billing] });
  await app.init();
  const parked = new Promise((resolve) => app.get(Connection).on("parked", resolve));
  await events.publish(key, {});
  await parked;

  const closed = app.close();
  // Nothing shows that the shutdown waits, except that it does not end.
  await Promise.race([closed, sleep(150)]);
  mayEnd.open();
  await closed;

  expect(steps).toEqual(["ended", "destroyed"]);
});

it("gives up on a handler after shutdownTimeoutMs, and leaves its message in the queue", async () => {
  const { key, hopline, events, counts } = await setUp({ shutdownTimeoutMs: 50 });
  const begun = latch<AbortSignal>();
  @Injectable()
  class Billing {
    @EventConsumer(key)
    onOrder(_, { signal }) {
      begun.open(signal);
      return new Promise(() => {});
    }
  }
  const { app } = await create({ imports: [hopline], providers: [Billing] });
  await app.init();
  await events.publish(key, {});
  const signal = await begun.opened;

  await app.close();

  expect(signal.aborted).toBe(true);
  await expect.poll(counts).toEqual({ messages: 1, consumers: 0 });
});

it("lets a handler await the shutdown, and acknowledges its message", async () => {
  const { key, hopline, events, counts } = await setUp({ shutdownTimeoutMs: 600_000 });
  @Injectable()
  class Billing {
    @EventConsumer(key)
    async onStop() {
      await context.close();
    }
  }
  const context = await NestFactory.createApplicationContext(moduleOf({ imports: [hopline], providers: [Billing] }), {
    logger: false,
  });
  const connection = context.get(Connection);
  onTestFinished(() => connection.close({ timeoutMs: 0 }));

  await events.publish(key, {});

  await expect.poll(() => connection.health().status).toBe("closed");
  expect(await counts()).toEqual({ messages: 0, consumers: 0 });
});

it("waits for its handlers in each of two shutdowns that overlap", async () => {
  const { key, hopline, events } = await setUp();
  const [begun, free] = [latch(), latch()];
  const steps = new Set();
  @Injectable()
  class Billing {
    constructor(@InjectEventPublisher() readonly events) {}
    @EventConsumer(key)
    async onOrder() {
      begun.open();
      await free.opened;
      steps.add("handled");
    }
    onModuleDestroy() {
      steps.add("destroyed");
    }
    async onApplicationShutdown() {
      if (!steps.has("published")) await this.events.publish("Billing.Gone", {}).then(() => steps.add("published"));
    }
  }
  const { app } = await create({ imports: [hopline], providers: [Billing] });
  await app.init();
  await events.publish(key, {});
  await begun.opened;

  const closed = Promise.all([app.close(), app.close()]);
  await Promise.race([closed, sleep(200)]);
  free.open();
  await closed;

  expect([...steps]).toEqual(["handled", "destroyed", "published"]);
  expect(app.get(Connection).health().status).toBe("closed");
});

it("starts once, although Nest may run the hooks twice", async () => {
  const { key, hopline, counts } = await setUp();
  @Injectable()
  class Billing {
    @EventConsumer(key)
    onOrder() {}
  }
  const { app } = await create({ imports: [hopline], providers: [Billing] });
  await app.init();
  await app.callInitHook();
  await app.callBootstrapHook();
  expect([(await counts()).consumers, app.get(Connection).health().ready]).toEqual([1, true]);
});

it("keeps two applications of one process apart", async () => {
  const [one, two] = [await setUp(), await setUp()];
  const got: string[] = [];
  const apps = [];
  const modules = [one, two].map(({ key, hopline, serviceName }) => {
    @Injectable()
    class Billing {
      @EventConsumer(key)
      onOrder() {
        got.push(serviceName);
      }
    }
    return { imports: [hopline], providers: [Billing] };
  });
  for (const module of modules) apps.push(await (await create(module)).app.init());

  await apps[0].close();
  await one.events.publish(one.key, {});
  await two.events.publish(two.key, {});

  await expect.poll(() => got).toEqual([two.serviceName]);
  await expect.poll(one.counts).toEqual({ messages: 1, consumers: 0 });
});

it("fails to start if one connection does, and leaves no other open", async () => {
  const { bus, hopline } = await setUp();
  const url = bus.url.replace(/:[^:@]*@/, ":wrong@");
  const audit = HoplineModule.forRoot({ name: "audit", url, serviceName: "audit" });
  const { app } = await create({ imports: [hopline, audit] });

  expect(await failureOf(app.init())).toMatchObject({ code: "ACCESS_DENIED" });
  expect(app.get(Connection).health().status).toBe("closed");
});

it("fails to start if a consumer may not read its queue", async () => {
  const bus = newBus();
  const url = await bus.urlWith({ configure: ".*", write: ".*", read: "^events\\.topic\\.exchange$" });
  @Injectable()
  class Billing {
    @EventConsumer("Order.Created")
    onOrder() {}
  }
  const hopline = HoplineModule.forRoot({ url, serviceName: unique("billing") });
  const { app } = await create({ imports: [hopline], providers: [Billing] });

  expect(await failureOf(app.init())).toMatchObject({ code: "ACCESS_DENIED" });
  expect(app.get(Connection).health().status).toBe("closed");
});

describe("behind Terminus", () => {
  async function probed(options = {}, prepare = (_proxy) => {}) {
    const bus = newBus();
    const proxy = await bus.proxy();
    const serviceName = unique("billing");
    const [begun, mayEnd] = [latch(), latch()];
    prepare(proxy);
    @Controller()
    class Probes {
      constructor(
        readonly checks: HealthCheckService,
        readonly hopline: HoplineHealthIndicator,
        @InjectEventPublisher() readonly events,
      ) {}
      @Get("ready")
      ready() {
        return this.checks.check([() => this.hopline.isReady("rabbitmq")]);
      }
      @Get("alive")
      alive() {
        return this.checks.check([() => this.hopline.isAlive("rabbitmq")]);
      }
      @EventConsumer(serviceName)
      onOrder() {
        begun.open();
        return mayEnd.opened;
      }
    }
    const hopline = HoplineModule.forRoot({ url: proxy.url, serviceName, ...options });
    const { app, logs } = await create({ imports: [hopline, TerminusModule], controllers: [Probes] });
    onTestFinished(() => mayEnd.open());
    await app.listen(0, "127.0.0.1");
    const base = await app.getUrl();
    const get = (path) => fetch(`${base}/${path}`, { headers: { connection: "close" } });
    const statuses = async () => [(await get("ready")).status, (await get("alive")).status];
    const report = async () => (await (await get("ready")).json()).details.rabbitmq;
    const publish = () => app.get(Probes).events.publish(serviceName, {});
    return { app, logs, proxy, serviceName, statuses, report, publish, begun, mayEnd };
  }

  it("is not ready during an outage, says why, and stays alive", async () => {
    const { proxy, serviceName, statuses, report } = await probed();
    const consumers = { [queueOf(serviceName)]: "consuming" };
    expect(await report()).toEqual({ status: "up", connections: { default: { status: "connected", consumers } } });

    proxy.refuse();
    proxy.cut();
    await expect.poll(statuses).toEqual([503, 200]);
    expect((await report()).connections.default).toMatchObject({ status: "reconnecting", error: expect.any(String) });

    proxy.restore();
    await expect.poll(statuses).toEqual([200, 200]);
  });

  it("is not alive once it has given up", async () => {
    const { proxy, statuses } = await probed({ reconnect: false });
    proxy.cut();
    await expect.poll(statuses).toEqual([503, 503]);
  });

  it("is not ready while handlers finish at the shutdown", async () => {
    const { app, statuses, publish, begun, mayEnd } = await probed();
    await publish();
    await begun.opened;
    const closed = app.close();
    await expect.poll(statuses).toEqual([503, 200]);
    mayEnd.open();
    await closed;
  });

  it("starts without a broker if it need not wait, says so, and catches up", async () => {
    const options = { waitForBroker: false, startTimeoutMs: 400 };
    const { logs, proxy, statuses, report, publish, begun } = await probed(options, (closed) => closed.refuse());
    expect(await statuses()).toEqual([503, 200]);
    await expect.poll(() => logs.join("\n")).toMatch(/error: hopline: connection "default" has not started/);
    expect((await report()).connections.default.error).toEqual(expect.any(String));

    proxy.restore();
    await expect.poll(statuses).toEqual([200, 200]);
    await publish();
    await begun.opened;
  });

  it("shuts down while it still looks for a broker", async () => {
    const { app, proxy } = await probed({ waitForBroker: false }, (closed) => closed.silence());
    await expect.poll(() => proxy.acceptedConnections).toBeGreaterThan(0);
    await app.close();
    await expect.poll(() => proxy.openConnections).toBe(0);
  });
});
