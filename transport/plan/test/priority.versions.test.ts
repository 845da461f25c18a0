import { listParked, PermanentError, redriveParked } from "hopline";
import { describe } from "vitest";
import { ownBus, unique } from "../../../test/bus.js";
import { countsOf, payloadOf, testsOnBus } from "../../../test/loop.js";
import { importReleased } from "../../../test/released.js";
import { isFrom } from "../../../test/version.js";

const it = testsOnBus();
const hasHighLadder = isFrom("4.0") && !isFrom("4.3");
const priorities = (messages) => messages.map((message) => [payloadOf(message), message.properties.priority]);

describe.concurrent("a priority", () => {
  it("holds up no earlier delay, and reaches the queue with its message", async ({ bus, expect }) => {
    const queue = unique("jobs");
    const channel = await bus.raw();
    await channel.assertQueue(queue);
    const arrived = [];
    await channel.consume(queue, (message) => arrived.push(message), { noAck: true });
    const service = bus.service("shop", { delayPrefix: unique("delay") });
    const publisher = service.addQueuePublisher(queue);
    await service.start();
    const send = (payload, priority?) => publisher.send({ routingKey: "Job", payload, priority, delayMs: 3200 });
    const sent = [["a"], ["b", 0], ["c", 4]];
    for (const [payload, priority] of sent) await send(payload, priority);
    // Once the first has expired, a queue that serves by priority would turn to the last.
    await new Promise((resolve) => setTimeout(resolve, 1500));
    await send("urgent", 9);
    await expect.poll(() => arrived).toHaveLength(4);
    expect(priorities(arrived.slice(0, 3)).sort()).toEqual(sent.map(([payload, priority]) => [payload, priority]));
    expect(priorities(arrived)[3]).toEqual(["urgent", 9]);
  });

  it("leaves the order of a dead queue alone, and is back after a retry and a redrive", async ({ bus, expect }) => {
    const queue = unique("jobs");
    const service = bus.service("shop");
    const publisher = service.addQueuePublisher(queue);
    const parked = [];
    const options = { queue: { type: "classic" }, retry: { delaysMs: [100] }, onParked: (each) => parked.push(each) };
    const consumer = service.addQueueConsumer(queue, "#", () => Promise.reject(new Error("no")), options);
    await service.start();
    const sent = [0, 9, undefined, 200].map((priority, n) => [n, priority]);
    for (const [payload, priority] of sent) {
      await publisher.send({ routingKey: "Job", payload, priority });
      await expect.poll(() => parked).toHaveLength(payload + 1);
    }
    await consumer.stop();
    expect((await listParked({ url: bus.url, queue })).map(({ payload }) => payload)).toEqual([0, 1, 2, 3]);
    await redriveParked({ url: bus.url, queue });
    const redriven = await bus.drain(queue);
    expect(priorities(redriven)).toEqual(sent);
    expect(redriven.filter(({ properties }) => "hopline-priority" in properties.headers)).toEqual([]);
  });
});

describe.concurrent("beside the first release", { timeout: 120_000 }, () => {
  const quiet = { debug() {}, info() {}, warn() {}, error() {} };
  const released = importReleased();

  it("a high priority takes the ladder that it declared, until declare() adds the other", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = await ownBus(onTestFinished);
    const register = (service) => {
      const attempts = [];
      const handler = (_, { attempt }) => attempts.push(attempt) === 1 && Promise.reject(new Error("once"));
      service.addQueueConsumer("jobs", "#", handler, { retry: { delaysMs: [100] } });
      return { service, attempts, publisher: service.addQueuePublisher("jobs") };
    };
    const high = async () => (await bus.vhost.management.queues()).filter(({ name }) => name.includes(".high."));
    const { Connection } = await released;
    await register(new Connection({ url: bus.url, serviceName: "shop", logger: quiet })).service.declare();

    const { service, publisher, attempts } = register(bus.service("shop", { declare: false }));
    await service.start();
    await publisher.send({ routingKey: "Job", payload: 1, priority: 9, delayMs: 100 });
    await expect.poll(() => attempts).toEqual([1, 2]);
    expect(await high()).toEqual([]);

    await register(bus.service("shop")).service.declare();
    expect(await high()).toHaveLength(hasHighLadder ? 25 : 0);
    await publisher.send({ routingKey: "Job", payload: 2, priority: 9, delayMs: 300 });
    await expect.poll(() => attempts).toEqual([1, 2, 1]);
  });

  it("each handles, retries, parks and redrives what the other has left", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const old = await released;
    const today = await import("hopline");
    const options = { url: bus.url, queue: "jobs" };
    const runs = [];
    /** Runs a replica until it has failed once. */
    const failOnce = async ({ Connection }, permanently) => {
      const service = new Connection({ url: bus.url, serviceName: "worker", logger: quiet });
      const handler = ({ id, deliveryInfo }, { attempt }) => {
        runs.push([id, deliveryInfo.key, attempt]);
        void service.close();
        throw permanently ? new PermanentError("no") : new Error("again");
      };
      service.addQueueConsumer("jobs", "Job.*", handler, { retry: { delaysMs: [300, 300] } });
      const before = runs.length;
      await service.start().catch(({ code }) => expect(code).toBe("CLOSED"));
      await expect.poll(() => runs).toHaveLength(before + 1);
      await service.close();
    };
    await (await bus.raw()).assertQueue("jobs", { arguments: { "x-queue-type": "quorum" } });
    const sender = bus.service("shop");
    const publisher = sender.addQueuePublisher("jobs");
    await sender.start();
    await publisher.send({ routingKey: "Job.Sent", payload: 1, id: "one", priority: 9, delayMs: 100 });

    for (const [first, second] of [
      [old, today],
      [today, old],
    ]) {
      await failOnce(first, false);
      await failOnce(second, true);
      for (const { listParked } of [today, old]) {
        expect(await listParked(options)).toMatchObject([{ id: "one", routingKey: "Job.Sent", attempts: 2 }]);
      }
      expect(await first.redriveParked(options)).toBe(1);
    }
    expect(runs).toEqual([1, 2, 1, 2].map((attempt) => ["one", "Job.Sent", attempt]));
    await expect.poll(() => countsOf(bus, "jobs")).toMatchObject({ messages: 1 });
    expect(priorities(await bus.drain("jobs"))).toEqual([[1, 9]]);
  });

  it("a message that was renewed today keeps its key and its attempt there", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const channel = await bus.raw();
    await channel.assertQueue("jobs", { arguments: { "x-queue-type": "quorum" } });
    await channel.assertQueue("jobs.dead");
    const headers = { "hopline-exchange": "from", "hopline-key": "Job.Sent", "hopline-attempt": 3 };
    channel.sendToQueue("jobs", Buffer.from("1"), { headers });
    const crashing = await bus.raw();
    await new Promise((resolve) => crashing.consume("jobs", resolve));
    await crashing.close();

    const service = bus.service("worker");
    let runs = 0;
    service.addQueueConsumer("jobs", "#", () => Promise.reject(new PermanentError(`run ${++runs}`)));
    await service.start();
    await expect.poll(() => runs).toBe(2);
    await service.close({ timeoutMs: 500 });

    const old = new (await released).Connection({ url: bus.url, serviceName: "worker", logger: quiet });
    onTestFinished(() => old.close());
    const seen = [];
    old.addQueueConsumer("jobs", "Job.*", ({ deliveryInfo }, { attempt }) => seen.push({ ...deliveryInfo, attempt }));
    await old.start();
    const renewed = { "hopline-to-queue": "jobs" };
    await expect.poll(() => seen).toMatchObject([{ source: "from", key: "Job.Sent", attempt: 4, headers: renewed }]);
  });
});
