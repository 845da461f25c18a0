import { listParked, PermanentError } from "hopline";
import { describe } from "vitest";
import { latch, unique } from "../../../test/bus.js";
import { countsOf, listenTo, range, testsOnBus } from "../../../test/loop.js";
import { isFrom } from "../../../test/version.js";

const it = testsOnBus();
const singleActive = { queue: { singleActiveConsumer: true } };
const oneKey = { ...singleActive, orderBy: () => "key" };

/** A queue with so many numbered messages, and a way to start replicas that each handle one and close in good order. */
async function restarting(bus, count, options, connectionOptions = {}) {
  const queue = unique("jobs");
  const owner = bus.service("owner");
  const publisher = owner.addQueuePublisher(queue);
  const first = owner.addQueueConsumer(queue, "#", () => {}, options);
  await owner.start();
  await first.stop();
  await Promise.all(range(count).map((n) => publisher.publish("Job", n)));
  const handled = [];
  const live = async () => {
    const service = bus.service("worker", connectionOptions);
    const [began, closing] = [latch(), latch()];
    const handler = ({ payload, deliveryInfo }) => {
      handled.push({ payload, counted: deliveryInfo.headers["x-delivery-count"] ?? 0 });
      began.open();
      return closing.opened;
    };
    service.addQueueConsumer(queue, "#", handler, options);
    await service.start();
    await began.opened;
    const closed = service.close();
    closing.open();
    await closed;
  };
  return { queue, publisher, handled, live, payloads: () => handled.map(({ payload }) => payload) };
}

describe.concurrent("orderly restarts", { timeout: 120_000 }, () => {
  it.for([
    ["competing replicas", 24, { concurrency: 1, prefetch: 30 }],
    ["a single active consumer", 24, { concurrency: 1, prefetch: 30, ...singleActive }],
    ["a single active consumer with a backlog", 30, { concurrency: 1, prefetch: 22, ...singleActive }],
  ])("get no waiting message parked or deleted, with %s", async ([, count, options], { bus, expect }) => {
    const { queue, live, payloads } = await restarting(bus, count, options);
    while (new Set(payloads()).size < count) {
      await live();
      expect(await listParked({ url: bus.url, queue })).toEqual([]);
    }
    expect(payloads().toSorted((a, b) => a - b)).toEqual(range(count));
  });

  it("orphan nothing where operators have not bound the queue to the ladder", async ({ bus, expect }) => {
    const delayPrefix = unique("delay");
    await bus.service("operator", { delayPrefix }).declare();
    const { live, payloads } = await restarting(bus, 12, { concurrency: 1 }, { declare: false, delayPrefix });
    for (const _ of range(12)) {
      await live();
      expect(await countsOf(bus, `${delayPrefix}.orphans`)).toMatchObject({ messages: 0 });
    }
    expect(payloads().toSorted((a, b) => a - b)).toEqual(range(12));
  });

  it("keep the order under orderBy while new messages arrive", async ({ bus, expect }) => {
    const { live, payloads, publisher } = await restarting(bus, 9, { ...oneKey, prefetch: 100 });
    for (const life of range(10)) {
      await Promise.all([live(), ...range(3).map((n) => publisher.publish("Job", 9 + 3 * life + n))]);
    }
    expect(payloads()).toEqual(range(10));
  });

  it("keep the order under orderBy as well", async ({ bus, expect }) => {
    const { queue, live, payloads } = await restarting(bus, 24, { ...oneKey, prefetch: 30 });
    for (const _ of range(24)) {
      await live();
      expect(await listParked({ url: bus.url, queue })).toEqual([]);
    }
    expect(payloads()).toEqual(range(24));
  });

  it.for([
    ["competing replicas", { concurrency: 1 }],
    ["a single active consumer", { concurrency: 1, ...singleActive }],
  ])("count towards the delivery limit only before RabbitMQ 4.3, with %s", async ([, options], { bus, expect }) => {
    const { live, handled } = await restarting(bus, 3, options);
    for (const _ of range(3)) await live();
    expect(handled).toEqual(range(3).map((n) => ({ payload: n, counted: isFrom("4.3") ? 0 : n })));
  });

  it("let no standby overtake a consumer that takes one message at a time", async ({ bus, expect }) => {
    const [queue, hold, seen] = [unique("jobs"), latch(), []];
    const replica = async (handler) => {
      const service = bus.service("worker");
      const publisher = service.addQueuePublisher(queue);
      const consumer = service.addQueueConsumer(queue, "#", handler, { ...singleActive, prefetch: 1 });
      await service.start();
      return { consumer, publisher };
    };
    const { consumer } = await replica(({ payload }) => seen.push(payload) && hold.opened);
    const { publisher } = await replica(({ payload }) => seen.push(payload));
    await Promise.all(range(10).map((n) => publisher.publish("Job", n)));
    await expect.poll(() => seen.length).toBeGreaterThan(0);
    const stopped = consumer.stop();
    hold.open();
    await stopped;
    await expect.poll(() => seen).toEqual(range(10));
  });
});

describe.concurrent("a message that cannot be parked", { timeout: 120_000 }, () => {
  const refuse = () => Promise.reject(new PermanentError("no"));

  it.for([
    ["the delay ladder", "hopline\\.delay\\..*", "hopline\\.delay\\..*"],
    ["the default exchange", "nothing", "amq\\.default"],
    ["nothing but its queue", "nothing", "nothing"],
  ])("outlasts more restarts than its limit, for a user who may use %s", async ([, ladder, write], { bus, expect }) => {
    const queue = unique("jobs");
    const [own, writable] = [`^(${queue}|${ladder})$`, `^(${queue}|${write})$`];
    const url = await bus.urlWith({ configure: own, write: writable, read: own });
    const options = { queue: { arguments: { "x-delivery-limit": 4 } } };
    const sender = bus.service("sender");
    const publisher = sender.addQueuePublisher(queue);
    await sender.start();
    for (const life of range(8)) {
      const service = bus.service("worker", { url });
      const seen = [];
      service.addQueueConsumer(queue, "Job.*", (event) => seen.push(event) && refuse(), options);
      await service.start();
      if (life === 0) await publisher.send({ routingKey: "Job.Sent", payload: 1, id: "kept" });
      // A message that has been counted is renewed at its first failure, and so fails twice.
      await expect.poll(() => seen).toHaveLength(life === 0 || isFrom("4.3") ? 1 : 2);
      await expect.poll(() => service.health().ready).toBe(false);
      expect(seen.at(-1)).toMatchObject({ id: "kept", deliveryInfo: { key: "Job.Sent" } });
      await service.close({ timeoutMs: 500 });
      await expect.poll(() => countsOf(bus, queue)).toEqual({ messages: 1, consumers: 0 });
    }
  });

  it("shows in health(), an event and the log, until parking works again", async ({ bus, expect }) => {
    const queue = unique("jobs");
    const service = bus.service("worker");
    const heard = listenTo(service);
    service.addQueueConsumer(queue, "#", refuse);
    await service.start();
    const channel = await bus.raw();
    await channel.assertQueue(`${queue}.dead`);
    channel.sendToQueue(queue, Buffer.from("1"));

    await expect.poll(() => heard.stalled).toMatchObject([{ role: "consumer", queue }]);
    const [{ error }] = heard.stalled;
    expect(error).toMatchObject({
      code: "TOPOLOGY_CONFLICT",
      message: expect.stringMatching(/stalled: it cannot park/),
    });
    expect(service.health()).toMatchObject({ ready: false, error, consumers: [{ error }], stalls: heard.stalled });
    expect(bus.logs).toContain(`error: hopline: ${error.message}`);

    await channel.deleteQueue(`${queue}.dead`);
    await expect.poll(() => heard.parked).toHaveLength(1);
    expect(heard.unstalled).toEqual(heard.stalled);
    expect(service.health()).toEqual({ ready: true, status: "connected", consumers: [{ queue, status: "consuming" }] });
  });
});
