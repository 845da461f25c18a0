import { setTimeout as sleep } from "node:timers/promises";
import { Connection, defineEvent, inBatches, listParked, PermanentError, redriveParked } from "hopline";
import { encrypt, gzip } from "hopline/codecs";
import { TestBroker } from "hopline/testing";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";
import { upTo } from "../../../test/failing.js";
import { ledger, shares } from "../../../test/replicas.js";
import { partitionOf } from "../assignment.js";

const busFor = sharedBus();
const orderBy = ({ payload }) => payload.key;
const ignore = () => {};

describe.concurrent("the intake", () => {
  it("keeps the body, the origin and the queue's name, and lets no CC or priority act again", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 2, prefetch: 1 });
    const { consumer } = await system.start();
    const release = consumer.hold();
    const raw = await bus.raw();
    for (const n of upTo(4)) {
      const properties = { contentType: "application/json", priority: n * 3, headers: { CC: [system.queue], mine: n } };
      raw.publish(system.exchange, "Account.Opened", Buffer.from(`{"key": "a", "n": ${n}}`), properties);
      await expect
        .poll(async () => (await raw.checkQueue(`${system.queue}.part.${partitionOf("a", 2)}`)).messageCount)
        .toBe(n);
    }
    release();
    await expect.poll(() => system.runs.map(({ n }) => n)).toEqual([0, 1, 2, 3]);
    const origin = { destination: system.queue, source: system.exchange, key: "Account.Opened", headers: { mine: 0 } };
    expect(system.runs[0].event.deliveryInfo).toMatchObject(origin);
    expect(await raw.checkQueue(system.queue)).toMatchObject({ messageCount: 0 });
  });

  it("lets no key advance past a forward that a partition refuses, and says that it is stalled", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 1, prefetch: 4 });
    const definition = { "max-length": 2, overflow: "reject-publish" };
    await bus.vhost.management.putPolicy(system.stream, { pattern: `^${system.stream}.*part\\.0$`, definition });
    const slow = latch();
    const { service } = await system.start({
      handler: () => slow.opened.then(() => sleep(5)),
      connection: { stallTimeoutMs: 1000 },
    });
    await system.sendMany(24, 2);
    await expect
      .poll(() => service.health().consumers[0].error?.message)
      .toMatch(/stalled: it cannot forward a message.*refused/);
    slow.open();
    await expect.poll(system.unseen, { timeout: 50_000 }).toBe(0);
    expect([system.disorder(), service.health().ready]).toEqual([[], true]);
  });

  it("sends nothing again once its own channel has ended", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 1 });
    const proxy = await bus.proxy();
    const first = await system.start({ connection: { url: proxy.url } });
    await system.start();
    proxy.stall("toBroker");
    await system.sendMany(6, 2);
    await sleep(200);
    proxy.cut();
    proxy.restore();
    await expect.poll(system.unseen).toBe(0);
    await expect.poll(() => first.service.health().ready).toBe(true);
    await system.sendMany(2, 2);
    await expect.poll(system.unseen).toBe(0);
    expect([system.runs.length, system.disorder()]).toEqual([8, []]);
  });

  it("loses nothing and keeps order while its connections are cut again and again", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 4 });
    const proxy = await bus.proxy();
    const first = await system.start({ connection: { url: proxy.url } });
    const stop = system.trickle(10);
    for (const _ of upTo(4)) {
      const before = system.runs.length;
      await expect.poll(() => first.service.health().ready && system.runs.length > before + 100).toBe(true);
      proxy.cut();
    }
    await stop();
    await expect.poll(system.unseen).toBe(0);
    expect(system.disorder()).toEqual([]);
  });

  it("declares a deleted partition again", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 2 });
    await system.start();
    for (const n of upTo(2)) await bus.vhost.management.deleteQueue(`${system.queue}.part.${n}`);
    await system.sendMany(20, 10);
    await expect.poll(system.unseen).toBe(0);
  });

  it("has a message without a handler wait in place for newer code, ahead of later ones", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 2 });
    const old = await system.start({ key: "Account.Changed" });
    const retried = latch();
    old.consumer.on("retried", retried.open);
    await system.start({ key: "Account.*" });
    await system.send("a", "Account.Closed");
    await system.send("a");
    await retried.opened;
    expect(system.runs).toEqual([]);
    await old.service.close();
    await expect.poll(() => system.runs.map(({ n }) => n)).toEqual([0, 1]);
  });

  it("has it wait in its partition too, where only the intake has newer code", async ({ expect, onTestFinished }) => {
    const system = await ledger(busFor(onTestFinished), { partitions: 2 });
    const newer = await system.start({ key: "Account.*" });
    const old = await system.start({ key: "Account.Changed" });
    await expect.poll(() => shares([old, newer])).toEqual([1, 1]);
    const key = upTo(20)
      .map(String)
      .find((each) => old.owned().includes(partitionOf(each, 2)));
    const retried = latch();
    old.consumer.on("retried", retried.open);
    await system.send(key, "Account.Closed");
    await system.send(key);
    await retried.opened;
    await old.service.close();
    await expect
      .poll(() => system.runs.map(({ n, name }) => [n, name]))
      .toEqual([
        [0, newer.name],
        [1, newer.name],
      ]);
  });

  it("waits only once for the messages of a stale binding", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 2 });
    await system.start({ key: "Account.Changed", connection: { retry: { delaysMs: [100, 100] } } });
    await (await bus.raw()).bindQueue(system.queue, system.exchange, "Stale");
    for (const n of upTo(3)) await system.publisher.publish("Stale", n);
    await system.send("a");
    await expect.poll(system.unseen).toBe(0);
    expect(system.parked.map(({ reason, attempts }) => `${reason} ${attempts}`)).toEqual([
      "no-handler 3",
      "no-handler 1",
      "no-handler 1",
    ]);
  });
});

describe.concurrent("a partitioned consumer", () => {
  it("retries in place, parks in the one dead queue, and takes a redrive at the intake", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 4, retry: { delaysMs: [100] } });
    let isMended = false;
    await system.start({
      handler: ({ key, n }) => key === "a" && n === 0 && !isMended && Promise.reject(new Error("no")),
    });
    await Promise.all(["a", "a"].map((key) => system.send(key)));
    await expect.poll(() => system.runs.map(({ n, attempt }) => `${n}.${attempt}`)).toEqual(["0.1", "0.2", "1.1"]);
    const where = { url: bus.url, queue: system.queue };
    expect(await listParked(where)).toMatchObject([
      { routingKey: "Account.Changed", exchange: system.exchange, attempts: 2 },
    ]);
    expect((await failureOf(listParked({ ...where, queue: `${system.queue}.part.1` }))).message).toContain(
      "is a partition",
    );
    isMended = true;
    await redriveParked(where);
    await expect
      .poll(() => system.runs[3])
      .toMatchObject({ n: 0, attempt: 1, event: { deliveryInfo: { headers: { "hopline-redrives": 1 } } } });
  });

  it("spreads what has no key, and retries a handler without orderBy through the ladder", async ({
    expect,
    onTestFinished,
  }) => {
    const system = await ledger(busFor(onTestFinished), { partitions: 2 });
    const seen = [];
    const replicas = upTo(2).map(() => system.replica({ key: "Account.*" }));
    for (const { name, service } of replicas) {
      const handler = ({ payload }, { attempt }) =>
        seen.push({ name, payload, attempt }) && attempt < 3 && Promise.reject(new Error("no"));
      service.addCustomStreamConsumer(system.stream, "Mail", handler, { retry: { delaysMs: [100, 100] } });
      await service.start();
    }
    await expect.poll(() => shares(replicas)).toEqual([1, 1]);
    for (const n of upTo(4)) await system.publisher.publish("Mail", n);
    await expect.poll(() => seen.filter(({ attempt }) => attempt === 3)).toHaveLength(4);
    expect([seen.length, new Set(seen.map(({ name }) => name)).size]).toEqual([12, 2]);
  });

  it("finds the key behind byte stages and a contract, and parks a bad payload once", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const stream = unique("s");
    const Booked = defineEvent("Booked", z.object({ key: z.string(), n: z.coerce.number() }));
    const service = bus
      .service("ledger")
      .use(gzip({ thresholdBytes: 0 }), encrypt({ keys: { one: Buffer.alloc(32, 1) } }));
    const [seen, parked] = [[], []];
    const onParked = ({ reason }) => parked.push(reason);
    service.addCustomStreamConsumer(stream, Booked, ({ payload }) => seen.push(payload.n), {
      orderBy,
      partitions: 3,
      onParked,
    });
    const publisher = service.addCustomStreamPublisher(stream);
    await service.start();
    for (const payload of [{ key: "a", n: "1" }, { key: 7 }, { key: "a", n: "2" }])
      await publisher.publish("Booked", payload);
    await expect.poll(() => [seen, parked]).toEqual([[1, 2], ["invalid-payload"]]);
  });

  it("bounds a handler's concurrency across its partitions", async ({ expect, onTestFinished }) => {
    const system = await ledger(busFor(onTestFinished), { partitions: 8, concurrency: 3 });
    let [now, most] = [0, 0];
    const handler = async () => {
      most = Math.max(most, ++now);
      await sleep(10);
      now--;
    };
    await system.start({ handler });
    await system.sendMany(90, 30);
    await expect.poll(system.unseen).toBe(0);
    expect(most).toBe(3);
  });

  it("keeps its partitions through a pause, forwards for the others, and counts what waits as one queue", async ({
    expect,
    onTestFinished,
  }) => {
    const system = await ledger(busFor(onTestFinished), { partitions: 2, prefetch: 1 });
    const [paused, other] = [await system.start(), await system.start()];
    await expect.poll(() => shares([paused, other])).toEqual([1, 1]);
    await paused.consumer.pause();
    await system.sendMany(40, 20);
    const waiting = 2 * upTo(20).filter((n) => paused.owned().includes(partitionOf(`k${n}`, 2))).length;
    await expect.poll(system.unseen).toBe(waiting);
    await expect.poll(() => other.service.queueCounts(system.queue)).toEqual({ messages: waiting - 1, consumers: 1 });
    expect([paused.consumer.status, system.runs.filter(({ name }) => name === paused.name)]).toEqual(["paused", []]);
    await paused.consumer.resume();
    await expect.poll(system.unseen).toBe(0);
    expect(system.disorder()).toEqual([]);
  });

  it("gives no share to a replica that is held from its start, or has stopped", async ({ expect, onTestFinished }) => {
    const system = await ledger(busFor(onTestFinished), { partitions: 2 });
    const working = await system.start();
    const held = system.replica();
    const release = held.service.hold();
    await held.service.start();
    await system.sendMany(20, 10);
    await expect.poll(system.unseen).toBe(0);
    await release();
    await expect.poll(() => shares([working, held])).toEqual([1, 1]);
    await working.consumer.stop();
    await expect.poll(held.owned).toEqual([0, 1]);
  });

  it("keeps order and reads everything when the replicas cannot reach each other, and says so", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 4 });
    const replicas = [await system.start(), await system.start()];
    await expect.poll(() => shares(replicas)).toEqual([2, 2]);
    await bus.vhost.management.deleteExchange(`${system.queue}.part.of-4`);
    const stop = system.trickle(8);
    await expect.poll(() => bus.logs.join()).toContain("cannot reach the others");
    await expect
      .poll(() => replicas.map(({ service }) => service.health().consumers[0].partitions.others.length))
      .toEqual([1, 1]);
    await expect.poll(() => shares(replicas)).toEqual([2, 2]);
    await stop();
    await expect.poll(system.unseen).toBe(0);
    expect([system.disorder(), system.overlaps]).toEqual([[], []]);
  });
});

describe("the option partitions", () => {
  const service = () => new Connection({ url: "memory://partitions", serviceName: "ledger" });
  const options = { orderBy, partitions: 4 };

  it.each([
    ["a request queue", (c) => c.addServiceRequestConsumer("Ask", ignore, options), "it holds requests"],
    ["competing replicas", (c) => c.addQueueConsumer("jobs", "#", ignore, options), "singleActiveConsumer: true"],
    [
      "an ephemeral queue",
      (c) => c.addEventConsumer("A", ignore, { ...options, ephemeral: true }),
      "belongs to one replica",
    ],
    ["no orderBy", (c) => c.addEventConsumer("A", ignore, { partitions: 4 }), "Pass orderBy"],
    ["too many", (c) => c.addEventConsumer("A", ignore, { orderBy, partitions: 257 }), "from 1 to 256"],
    [
      "too long a name",
      (c) => c.addEventConsumer("A", ignore, { ...options, queueSuffix: "x".repeat(205) }),
      "at most 255 bytes",
    ],
    [
      "two counts",
      (c) => c.addEventConsumer("A", ignore, options) && c.addEventConsumer("B", ignore, { orderBy, partitions: 2 }),
      "disagree on partitions: 4 and 2",
    ],
  ])("is refused with %s", async (_, add, why) => {
    expect(await failureOf(() => add(service()))).toMatchObject({
      code: "INVALID_OPTION",
      message: expect.stringContaining(why),
    });
  });

  it("is the whole queue's in the topology, and comes too late once the queue is read", async () => {
    await using connection = service();
    connection.addEventConsumer("A", ignore);
    connection.addEventConsumer("B", ignore, options);
    connection.addEventConsumer("C", ignore, { queueSuffix: "plain" });
    expect(connection.topology().endpoints.map(({ partitions }) => partitions)).toEqual([4, 4, undefined]);
    await connection.start();
    const late = await failureOf(() => connection.addEventConsumer("D", ignore, { ...options, queueSuffix: "plain" }));
    expect(late.message).toContain("is being read without partitions");
  });

  it("leaves no replica's queue behind, at whichever step of attaching it is stopped", async () => {
    const broker = new TestBroker();
    await using connection = new Connection({ url: broker.url, serviceName: "ledger" });
    connection.addEventConsumer("A", ignore);
    await connection.start();
    for (const turns of upTo(30)) {
      const consumer = connection.addEventConsumer("B", ignore, { ...options, queueSuffix: "brief" });
      for (const _ of upTo(turns)) await new Promise(setImmediate);
      await consumer.stop();
    }
    await broker.idle();
    expect(broker.queues().filter(({ name }) => name.includes("replica-"))).toEqual([]);
  });

  it("works on memory://, with batches, and shows a test none of its own messages", async () => {
    const broker = new TestBroker();
    const seen = [];
    const replicas = upTo(2).map((name) => {
      const connection = new Connection({ url: broker.url, serviceName: "ledger" });
      const handler = inBatches((events, { fail }) => {
        for (const event of events)
          event.payload.n === 39 ? fail(event, new PermanentError("no")) : seen.push({ name, ...event.payload });
      });
      connection.addQueueConsumer("jobs", "#", handler, { ...options, queue: { singleActiveConsumer: true } });
      return connection;
    });
    const publisher = replicas[0].addQueuePublisher("jobs");
    for (const each of replicas) await each.start();
    await broker.idle();
    for (const n of upTo(40)) await publisher.publish("Job", { key: `k${n % 8}`, n });
    await broker.advance(50);
    expect([seen.length, new Set(seen.map(({ name }) => name)).size]).toEqual([39, 2]);
    expect(seen.filter(({ key }) => key === "k0").map(({ n }) => n)).toEqual([0, 8, 16, 24, 32]);
    expect([broker.published().length, broker.parked("jobs").length]).toEqual([40, 1]);
    await Promise.all(replicas.map((each) => each.close()));
  });
});
