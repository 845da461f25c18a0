import { listParked, redriveParked } from "hopline";
import { beforeAll, describe, it } from "vitest";
import { type Bus, ownBus } from "../../../test/bus.js";
import { counter, failing, subscriber, upTo } from "../../../test/failing.js";
import { importReleased } from "../../../test/released.js";

let released: typeof import("hopline");
beforeAll(async () => {
  released = await importReleased();
});

const events = "events.topic.exchange";
const deadLettering = { "dead-letter-exchange": "dlx" };
const rekeying = { ...deadLettering, "dead-letter-routing-key": "dead" };
const failingOnce = (_, { attempt }) => void (attempt === 1 && failing());
const keysOf = (runs) => runs.map(({ event }) => event.deliveryInfo.key).sort();

/** Operators with a dead-letter queue of their own, and a policy for everything else. */
async function operators(bus: Bus) {
  const channel = await bus.raw();
  await channel.assertExchange("dlx", "fanout");
  await channel.assertQueue("dlq");
  await channel.bindQueue("dlq", "dlx", "");
  return {
    set: (definition) => bus.vhost.management.putPolicy("all", { pattern: "^(?!dl[qx]$)", definition }),
    deadLetters: async () => (await channel.checkQueue("dlq")).messageCount,
  };
}

/** A plain client's queue, and the keys that have come to it. */
async function otherProgram(bus: Bus, exchange: string, pattern: string) {
  const channel = await bus.raw();
  const { queue } = await channel.assertQueue("", { exclusive: true });
  await channel.bindQueue(queue, exchange, pattern);
  const keys: string[] = [];
  await channel.consume(queue, ({ fields }) => keys.push(fields.routingKey), { noAck: true });
  return () => keys.toSorted();
}

function releasedService(bus: Bus, finished, serviceName: string, options = {}) {
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const connection = new released.Connection({ url: bus.url, serviceName, logger, ...options });
  finished(() => connection.close({ timeoutMs: 200 }));
  return connection;
}

describe.concurrent("under a policy on every queue and exchange", () => {
  it("no healthy message is dead-lettered, and no level stalls", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const { set, deadLetters } = await operators(bus);
    const limits = { "max-length": 1000, "message-ttl": 600_000, expires: 600_000, "delivery-limit": 50 };
    await set({ ...deadLettering, ...limits, "dead-letter-strategy": "at-least-once", overflow: "reject-publish" });
    const service = await subscriber(bus, failingOnce, { key: "Wanted", retry: { delaysMs: [100] } });
    const send = (routingKey) => service.publisher.send({ routingKey, payload: 1, delayMs: 100 });
    await Promise.all([...upTo(100).map(() => send("Unwanted")), send("Wanted")]);

    await expect.poll(() => service.runs.map(({ attempt }) => attempt)).toEqual([1, 2]);
    await expect.poll(await counter(bus, "hopline.delay.discard")).toMatchObject({ ready: 0 });
    expect(await deadLetters()).toBe(0);
    expect(await (await counter(bus, "hopline.delay.relay"))()).toEqual({ ready: 0, consumers: 0 });
  });

  it("retries, queue messages and orphans keep their key", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const { set, deadLetters } = await operators(bus);
    await set(rekeying);
    const service = bus.service("mailer");
    const seen = [];
    const handler = ({ payload, deliveryInfo }, { attempt }) => {
      seen.push(`${payload} ${deliveryInfo.key} ${attempt}`);
      failing();
    };
    service.addQueueConsumer("mail", "Mail.Send", handler, { retry: { delaysMs: [200] } });
    const channel = await bus.raw();
    await channel.assertQueue("gone");
    const [mail, gone] = [service.addQueuePublisher("mail"), service.addQueuePublisher("gone")];
    await service.start();
    for (const priority of [0, 9])
      await mail.send({ routingKey: "Mail.Send", payload: priority, delayMs: 300, priority });
    await gone.send({ routingKey: "Mail.Lost", payload: 1, delayMs: 3200 });
    await channel.deleteQueue("gone");

    await expect
      .poll(() => seen.toSorted())
      .toEqual(["0 Mail.Send 1", "0 Mail.Send 2", "9 Mail.Send 1", "9 Mail.Send 2"]);
    const parked = { routingKey: "Mail.Send", reason: "attempts-exhausted" };
    await expect.poll(() => listParked({ url: bus.url, queue: "mail" })).toMatchObject([parked, parked]);
    await expect.poll(await counter(bus, "hopline.delay.orphans")).toMatchObject({ ready: 1 });
    await channel.assertQueue("gone");
    expect(await redriveParked({ url: bus.url, queue: "hopline.delay.orphans" })).toBe(1);
    expect(await bus.drain("gone")).toMatchObject([{ fields: { routingKey: "Mail.Lost" } }]);
    expect(await deadLetters()).toBe(0);
  });

  it("a delayed event reaches its subscribers alone, if the policy comes while it waits", async (context) => {
    const { expect, onTestFinished } = context;
    const bus = await ownBus(onTestFinished);
    const { set, deadLetters } = await operators(bus);
    const service = await subscriber(bus, () => {}, { stream: "events", key: "Order.Due" });
    const direct = service.connection.addExternalPublisher({ exchange: "legacy", type: "direct" });
    await direct.publish("unheard", 1);
    const patterns = ["#", "Order.*.Due", "*", "dead", "Copy.To"];
    const [all, byId, oneWord, dead, copied] = await Promise.all(
      patterns.map((each) => otherProgram(bus, events, each)),
    );
    const legacy = await otherProgram(bus, "legacy", "");
    const ids = upTo(50).map((id) => `Order.${id}.Due`);
    const delayed = { payload: 1, delayMs: 3200 };
    await service.publisher.send({ ...delayed, routingKey: "Order.Due", priority: 9, headers: { CC: ["Copy.To"] } });
    await Promise.all(ids.map((routingKey) => service.publisher.send({ ...delayed, routingKey })));
    await direct.send({ ...delayed, routingKey: "" });
    await set(rekeying);

    await expect.poll(all).toEqual([...ids, "Order.Due"].sort());
    await expect.poll(byId).toEqual(ids.toSorted());
    await expect.poll(() => [copied(), legacy(), keysOf(service.runs)]).toEqual([["Order.Due"], [""], ["Order.Due"]]);
    expect(service.runs[0].event.deliveryInfo.source).toBe(events);
    expect([oneWord(), dead(), await deadLetters()]).toEqual([[], [], 0]);
    expect(bus.logs.filter((line) => line.includes("dead-letter-routing-key"))).toHaveLength(1);
    const { management } = bus.vhost;
    expect(JSON.stringify([await management.queues(), await management.bindings()])).not.toContain("Order.7");
  });

  it("a delayed event outlives its sender, and waits for a service that may pass it on", async (context) => {
    const { expect, onTestFinished } = context;
    const bus = await ownBus(onTestFinished);
    await (await operators(bus)).set(rekeying);
    const sender = bus.service("sender");
    const publisher = sender.addEventPublisher();
    await sender.start();
    const heard = await otherProgram(bus, events, "Order.Due");
    await publisher.send({ routingKey: "Order.Due", payload: 1, delayMs: 100 });
    await sender.close();
    const restricted = bus.service("restricted", { url: await bus.urlWith({ read: "^$" }) });
    restricted.addEventPublisher();
    await restricted.start();
    await expect.poll(() => bus.logs.join()).toMatch(/warn: .*"hopline.delay.relay", and this service cannot pass/);
    expect(heard()).toEqual([]);

    const bystander = bus.service("bystander");
    bystander.addQueueConsumer("jobs", "Job", () => {});
    await bystander.start();
    await expect.poll(heard).toEqual(["Order.Due"]);
  });

  it("an event whose gate leads nowhere is orphaned, and does not go round", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const { publisher } = await subscriber(bus, () => {}, { stream: "events" });
    await publisher.send({ routingKey: "Order.Due", payload: 1, delayMs: 3200 });
    const channel = await bus.raw();
    await Promise.all([channel.deleteExchange(events), channel.deleteQueue("hopline.delay.discard")]);
    await expect.poll(await counter(bus, "hopline.delay.orphans")).toMatchObject({ ready: 1 });
  });

  it("the first release hears delayed events, retries them alone, and its sink gets none", async (context) => {
    const { expect, onTestFinished } = context;
    const bus = await ownBus(onTestFinished);
    const { set, deadLetters } = await operators(bus);
    const old = releasedService(bus, onTestFinished, "old", { retry: { delaysMs: [100] } });
    const seen = [];
    old.addEventConsumer("Order.*", ({ deliveryInfo: { key, source } }, { attempt }) => {
      seen.push(`${key} ${source} ${attempt}`);
      if (key === "Order.New" && attempt === 1) failing();
    });
    const oldPublisher = old.addEventPublisher();
    await old.start();
    const service = await subscriber(bus, () => {}, { stream: "events" });
    await oldPublisher.send({ routingKey: "Order.Old", payload: 1, delayMs: 100 });
    await expect.poll(() => [seen.length, service.runs.length]).toEqual([1, 1]);
    await set(deadLettering);
    await service.publisher.send({ routingKey: "Order.New", payload: 1, delayMs: 100 });
    await expect.poll(() => seen).toHaveLength(3);
    await set(rekeying);
    await service.publisher.send({ routingKey: "Order.Relayed", payload: 1, delayMs: 100 });

    const from = (key: string, attempt: number) => `Order.${key} ${events} ${attempt}`;
    await expect.poll(() => seen).toEqual([from("Old", 1), from("New", 1), from("New", 2), from("Relayed", 1)]);
    await expect.poll(() => keysOf(service.runs)).toEqual(["Order.New", "Order.Old", "Order.Relayed"]);
    expect(await deadLetters()).toBe(0);
  });

  it("declare: false works on either release's topology, and uses a gate that is there", async (context) => {
    const { expect, onTestFinished } = context;
    const bus = await ownBus(onTestFinished);
    const { set, deadLetters } = await operators(bus);
    const [old, current] = [releasedService(bus, onTestFinished, "old"), bus.service("current")];
    // Level 0 stands for the whole ladder, which takes long to declare.
    for (const [stream, operator] of Object.entries({ old, current })) {
      const publisher = operator.addCustomStreamPublisher(stream);
      await operator.start();
      await publisher.send({ routingKey: "Unheard", payload: 1, delayMs: 100 });
    }
    const [onOld, onCurrent] = await Promise.all(
      ["old", "current"].map((stream) => otherProgram(bus, `${stream}.topic.exchange`, "Order.*")),
    );
    const service = bus.service("billing", { declare: false });
    const oldService = releasedService(bus, onTestFinished, "shop", { declare: false });
    const [toOld, toCurrent] = ["old", "current"].map((stream) => service.addCustomStreamPublisher(stream));
    const fromOld = oldService.addCustomStreamPublisher("current");
    await Promise.all([service.start(), oldService.start()]);
    await toOld.send({ routingKey: "Order.A", payload: 1, delayMs: 100 });
    await fromOld.send({ routingKey: "Order.B", payload: 1, delayMs: 100 });
    await expect.poll(() => [onOld(), onCurrent()]).toEqual([["Order.A"], ["Order.B"]]);

    await set(rekeying);
    await toCurrent.send({ routingKey: "Order.C", payload: 1, delayMs: 100 });
    await expect.poll(onCurrent).toEqual(["Order.B", "Order.C"]);
    expect(await deadLetters()).toBe(0);
  });

  it("an alternate exchange gets only the delayed events that nobody subscribes to", async (context) => {
    const { expect, onTestFinished } = context;
    const bus = await ownBus(onTestFinished);
    const { set, deadLetters } = await operators(bus);
    await set({ "alternate-exchange": "dlx" });
    const service = await subscriber(bus, failingOnce, { key: "Wanted", retry: { delaysMs: [100] } });
    for (const routingKey of ["Unwanted", "Wanted"])
      await service.publisher.send({ routingKey, payload: 1, delayMs: 200 });
    await expect.poll(() => service.runs).toHaveLength(2);
    await expect.poll(deadLetters).toBe(1);
    expect(await bus.drain("dlq")).toMatchObject([{ fields: { routingKey: "Unwanted" } }]);
  });
});
