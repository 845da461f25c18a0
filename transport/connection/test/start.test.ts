import { describe } from "vitest";
import { failureOf, latch, unique } from "../../../test/bus.js";
import { countsOf, drainable, eager, loop, never, outage, payloadOf, testsOnBus } from "../../../test/loop.js";

const it = testsOnBus();
const quorum = { "x-queue-type": "quorum", "x-single-active-consumer": false, "x-expires": 432_000_000 };

describe.concurrent("start()", () => {
  it.for([
    ["password", (url) => url.replace(/:[^:]*@/, ":wrong@"), /Check the user name and the password/],
    ["vhost", (url) => `${url}-missing`, /vhost was refused/],
  ] as const)("fails at once over a wrong %s", async ([, spoil, reason], { bus, proxy, expect }) => {
    const { service } = loop(bus, { url: spoil(proxy.url), startTimeoutMs: never, reconnect: { initialMs: never } });
    const error = await failureOf(service.start());
    expect(error).toMatchObject({ code: "ACCESS_DENIED", retryable: false, message: expect.stringMatching(reason) });
    await expect.poll(() => proxy.openConnections).toBe(0);
  });

  it("waits for a broker that is late, and sends what was published meanwhile", async ({ bus, proxy, expect }) => {
    proxy.refuse();
    const { service, publisher, heard } = loop(bus, { url: proxy.url });
    const started = Promise.all([service.start(), service.start()]);
    const published = publisher.publish("Key", "early");
    await expect.poll(() => heard.reconnecting.length).toBeGreaterThan(10);
    expect(service.health()).toMatchObject({ ready: false, status: "starting", error: { code: "UNAVAILABLE" } });
    proxy.restore();
    await Promise.all([started, published]);
    await service.start();
    expect([service.health().ready, proxy.openConnections, heard.attached.length]).toEqual([true, 2, 1]);
  });

  it.for(["silence", "closeMidHandshake", "refuse"] as const)(
    "keeps its deadline when it meets %s, leaves nothing open, and can be called again",
    async (fault, { bus, proxy, expect }) => {
      proxy[fault]();
      const { service, publisher, received } = loop(bus, { url: proxy.url, startTimeoutMs: 1500 });
      const started = failureOf(service.start());
      const waiting = failureOf(publisher.publish("Key", "never"));
      expect(await started).toMatchObject({ code: "UNAVAILABLE", message: expect.stringContaining("startTimeoutMs") });
      expect(await waiting).toMatchObject({ code: "NOT_SENT" });
      expect(service.health()).toMatchObject({ ready: false, status: "idle", consumers: [{ status: "idle" }] });
      await expect.poll(() => proxy.openConnections).toBe(0);

      proxy.restore();
      // The deadline is too short for a busy machine to be sure of, so this also starts as often as it takes.
      await expect.poll(() => service.start(), { timeout: 50_000 }).toBeUndefined();
      await publisher.publish("Key", "second life");
      await expect.poll(() => received).toEqual(["second life"]);
    },
  );

  it("passes over a URL that says nothing, in time for the next", async ({ bus, proxy, expect }) => {
    proxy.silence();
    const service = bus.service("patient", { url: [proxy.url, bus.url], startTimeoutMs: 9000 });
    await service.start();
    expect(bus.logs[0]).toMatch(/no answer in 4500 ms/);
  });

  it("tries each URL once when reconnect is off", async ({ bus, proxy, expect }) => {
    proxy.refuse();
    const error = await failureOf(bus.service("once", { url: [proxy.url, proxy.url], reconnect: false }).start());
    expect([error.code, proxy.acceptedConnections]).toEqual(["UNAVAILABLE", 2]);
    await bus.service("once", { url: [proxy.url, bus.url], reconnect: false }).start();
  });

  it("asks again after a credentials function has failed, but not after it returned nonsense", async ({
    bus,
    expect,
  }) => {
    const { username, password } = new URL(bus.url);
    const answers = [() => Promise.reject(new Error("the vault is sealed")), () => ({ username, password })];
    await bus.service("vault", { ...eager, credentials: () => answers.shift()() }).start();
    expect(bus.logs[0]).toMatch(/the credentials function failed \(the vault is sealed\)\.$/);
    const error = await failureOf(bus.service("vault", { credentials: () => ({ username }) as never }).start());
    expect(error.message).toMatch(/must return \{ username, password \}/);
  });

  it("opens only the connections that it needs, and names them", async ({ bus, proxy, expect }) => {
    const name = unique("named");
    const service = bus.service(name, { url: proxy.url, clientProperties: { team: "payments" } });
    service.addQueueConsumer(name, "#", () => {});
    await service.start();
    expect(proxy.acceptedConnections).toBe(1);
    const ours = async () =>
      (await bus.vhost.management.connections()).filter((each) => each.user_provided_name?.startsWith(name));
    await expect.poll(ours, { interval: 250 }).toMatchObject([
      {
        user_provided_name: expect.stringMatching(/ consumer on .+/),
        timeout: 10,
        client_properties: { product: "hopline", team: "payments" },
      },
    ]);
  });

  it("must come before a publish", async ({ bus, expect }) => {
    const error = await failureOf(bus.service("hasty").addEventPublisher().publish("Key", 1));
    expect(error).toMatchObject({ code: "NOT_SENT", message: expect.stringContaining("call start() first") });
  });
});

describe.concurrent("a queue that exists with other arguments", () => {
  it.for([
    ["x-queue-type", { ...quorum, "x-queue-type": "classic" }, {}, /"classic".*"quorum"/],
    [
      "x-dead-letter-exchange",
      { ...quorum, "x-dead-letter-exchange": "old" },
      { deadLetterExchange: "new" },
      /"old".*"new"/,
    ],
  ] as const)(
    "fails the start over %s, and is left as it is",
    async ([argument, existing, consumer, values], { bus, proxy, expect }) => {
      const { service, queue, heard } = loop(bus, {
        url: proxy.url,
        startTimeoutMs: never,
        consumer: { ...drainable, ...consumer },
      });
      const channel = await bus.raw();
      await channel.assertQueue(queue, { arguments: existing });
      channel.sendToQueue(queue, Buffer.from('"kept"'));
      await channel.waitForConfirms();

      const error = await failureOf(service.start());
      expect(error).toMatchObject({
        code: "TOPOLOGY_CONFLICT",
        retryable: false,
        message: expect.stringMatching(values),
      });
      expect(error.message).toContain(`Queue "${queue}" exists with ${argument}`);
      await expect.poll(() => proxy.openConnections).toBe(0);
      expect([heard.attachFailed.length, proxy.acceptedConnections]).toEqual([1, 2]);
      expect((await bus.drain(queue)).map(payloadOf)).toEqual(["kept"]);

      await channel.deleteQueue(queue);
      await service.start();
      expect(service.health().ready).toBe(true);
    },
  );

  it("is not what a change of the retry delays makes", async ({ bus, expect }) => {
    const first = loop(bus, { consumer: { retry: { delaysMs: [100] } } });
    await first.service.start();
    await first.service.close();
    const { service } = loop(bus, { serviceName: first.name, consumer: { retry: { delaysMs: [7000, 9000] } } });
    await expect(service.start()).resolves.toBeUndefined();
  });
});

describe.concurrent("after start()", () => {
  it("a service that began empty gains a consumer, another key and a publisher", async ({ bus, expect }) => {
    const stream = unique("late");
    const service = bus.service(stream);
    await service.start();
    const seen = [];
    const consumer = service.addCustomStreamConsumer(stream, "First", ({ type }) => void seen.push(type));
    expect(service.health()).toMatchObject({ ready: false, consumers: [{ status: "attaching" }] });
    await consumer.whenReady();
    expect(service.addCustomStreamConsumer(stream, "Second", ({ type }) => void seen.push(type))).toBe(consumer);
    await consumer.whenReady();

    const publisher = service.addCustomStreamPublisher(stream);
    await Promise.all([publisher.publish("First", 1), publisher.publish("Second", 2)]);
    await expect.poll(() => seen).toEqual(["First", "Second"]);
    expect(await countsOf(bus, consumer.queue)).toMatchObject({ consumers: 1 });
    expect(service.topology().endpoints).toHaveLength(3);
  });

  it("a first publisher keeps the service from being ready until it is connected", async ({ bus, expect }) => {
    const service = bus.service(unique("reader"));
    service.addQueueConsumer(unique("jobs"), "#", () => {});
    await service.start();
    service.addEventPublisher();
    expect(service.health().ready).toBe(false);
    await expect.poll(() => service.health().ready).toBe(true);
  });

  it("a conflicting consumer or publisher fails alone", async ({ bus, expect }) => {
    // Nothing is tried again meanwhile: the broker ignores a declaration that meets the deletion of its exchange.
    const { service, publisher, received } = loop(bus, { reconnect: { initialMs: never } });
    await service.start();
    const name = unique("taken");
    const channel = await bus.raw();
    await channel.assertQueue(name);
    await channel.assertExchange(`${name}.topic.exchange`, "fanout");

    const late = service.addCustomStreamPublisher(name);
    const consumer = service.addQueueConsumer(name, "#", () => {});
    expect(await failureOf(consumer.whenReady())).toMatchObject({ code: "TOPOLOGY_CONFLICT" });
    expect(await failureOf(late.publish("Key", 1))).toMatchObject({
      code: "TOPOLOGY_CONFLICT",
      message: expect.stringMatching(/"fanout".*"topic"/),
    });
    await publisher.publish("Key", "undisturbed");
    await expect.poll(() => received).toEqual(["undisturbed"]);
    expect(service.health().ready).toBe(false);
    await consumer.stop();
    expect(service.health()).toMatchObject({ ready: false, stalls: [{ role: "publisher" }] });
    await channel.deleteExchange(`${name}.topic.exchange`);
    await late.publish("Key", 2);
    expect(service.health().ready).toBe(true);
  });
});

describe.concurrent("declare()", () => {
  it("declares all but ephemeral queues, consumes nothing, and leaves nothing open", async ({ bus, proxy, expect }) => {
    const { name, service, queue, exchange } = loop(bus, { url: proxy.url });
    service.addCustomStreamConsumer(name, "#", () => {}, { ephemeral: true });
    await service.declare();
    await expect.poll(() => proxy.openConnections).toBe(0);

    const queues = (await bus.vhost.management.queues()).map((each) => each.name);
    expect(queues.filter((each) => each.startsWith(name)).sort()).toEqual([queue, `${queue}.dead`]);
    expect(queues.filter((each) => /^hopline\.delay\.\d+$/.test(each))).toHaveLength(25);
    const channel = await bus.raw();
    channel.publish(exchange, "Key", Buffer.from("1"));
    await expect.poll(() => countsOf(bus, queue)).toEqual({ messages: 1, consumers: 0 });
    expect(service.health().status).toBe("idle");
  });

  it("waits for a broker no longer than start() would", async ({ bus, proxy, expect }) => {
    proxy.silence();
    const error = await failureOf(bus.service("ops", { url: proxy.url, startTimeoutMs: 200 }).declare());
    expect(error).toMatchObject({ code: "UNAVAILABLE", message: expect.stringContaining("no answer in 200 ms") });
    await expect.poll(() => proxy.openConnections).toBe(0);
  });

  it("ends with close()", async ({ bus, proxy, expect }) => {
    outage(proxy);
    const service = bus.service("ops", { url: proxy.url, startTimeoutMs: never });
    const declared = failureOf(service.declare());
    await expect.poll(() => proxy.acceptedConnections).toBeGreaterThan(0);
    await service.close();
    expect([(await declared).code, (await failureOf(service.declare())).code]).toEqual(["CLOSED", "CLOSED"]);
  });
});

describe.concurrent("declare: false", () => {
  it("names a missing queue or exchange, and creates neither", async ({ bus, expect }) => {
    const { name, service, queue, exchange } = loop(bus, { declare: false, startTimeoutMs: never });
    expect(await failureOf(service.start())).toMatchObject({
      code: "TOPOLOGY_MISSING",
      retryable: false,
      message: expect.stringContaining(`"${queue}"`),
    });
    const sender = bus.service("sender", { declare: false });
    const publisher = sender.addCustomStreamPublisher(name);
    await sender.start();
    expect(await failureOf(publisher.publish("Key", 1))).toMatchObject({
      code: "TOPOLOGY_MISSING",
      message: expect.stringContaining(`"${exchange}"`),
    });
    const { management } = bus.vhost;
    const all = [...(await management.queues()), ...(await management.exchanges())];
    expect(all.filter((each) => each.name.startsWith(name))).toEqual([]);
  });

  it("still declares an ephemeral queue", async ({ bus, expect }) => {
    const seen = latch();
    const handler = ({ payload }) => seen.open(payload);
    const { service, publisher, exchange } = loop(bus, { declare: false, consumer: { ephemeral: true }, handler });
    await (await bus.raw()).assertExchange(exchange, "topic");
    await service.start();
    await publisher.publish("Key", "passing");
    expect(await seen.opened).toBe("passing");
  });
});
