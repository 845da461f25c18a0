import { listParked, PermanentError, purgeParked, redriveParked } from "hopline";
import { describe, expect, it } from "vitest";
import { failureOf, ownBus, sharedBus, unique } from "../../../test/bus.js";
import { counter, failing, subscriber, upTo } from "../../../test/failing.js";

const busFor = sharedBus();

/** A queue without a consumer, whose dead queue holds the numbers up to `count`, of type `Even` and `Odd`. */
async function stocked(count, queueArguments = {}) {
  const bus = busFor();
  const queue = unique("jobs");
  const channel = await bus.raw();
  await channel.assertQueue(queue, { arguments: queueArguments });
  await channel.assertQueue(`${queue}.dead`, { arguments: { "x-queue-type": "quorum", "x-delivery-limit": 100_000 } });
  for (const n of upTo(count)) {
    const type = n % 2 ? "Odd" : "Even";
    const headers = { "ce-id": `${n}`, "ce-type": type, "hopline-exchange": "from", "hopline-key": type };
    channel.sendToQueue(`${queue}.dead`, Buffer.from(`${n}`), { headers });
  }
  await channel.waitForConfirms();
  const options = { url: bus.url, queue };
  return {
    ...{ bus, channel, queue, options },
    numbers: async (more = {}) => (await listParked({ ...options, ...more })).map(({ payload }) => payload),
    redriven: async () => (await bus.drain(queue)).map(({ content }) => Number(content)),
  };
}

describe("listParked", () => {
  it("tells what a message is and why it is parked", async () => {
    const service = await subscriber(busFor(), failing, { retry: { delaysMs: [0] } });
    const { id } = await service.publisher.send({ routingKey: "Order.Created", payload: { n: 1 } });
    await expect.poll(() => service.parked).toHaveLength(1);

    expect(await service.listParked()).toMatchObject([
      {
        ...{ queue: service.queue, id, type: "Order.Created", source: "billing", payload: { n: 1 } },
        ...{ exchange: service.exchange, routingKey: "Order.Created", contentType: "application/json" },
        ...{ reason: "attempts-exhausted", errorMessage: "it failed", attempts: 2 },
        parkedAt: expect.stringMatching(/^\d{4}-.*Z$/),
        body: Buffer.from('{"n":1}'),
      },
    ]);
  });

  it("loses nothing and keeps the order, however much of the queue each listing reads", async () => {
    const { numbers, options } = await stocked(2100);
    expect(await numbers({ limit: 40 })).toEqual(upTo(40));
    expect(await numbers({ limit: 3 })).toEqual(upTo(3));
    expect(await numbers()).toEqual(upTo(2100));
    expect(await numbers({ filter: { type: "Odd" }, limit: 2 })).toEqual([1, 3]);

    const stop = new AbortController();
    expect(await numbers({ signal: stop.signal, onProgress: ({ done }) => done === 5 && stop.abort() })).toEqual(
      upTo(5),
    );
    await expect(listParked({ ...options, filter: failing })).rejects.toThrow("it failed");
    expect(await numbers()).toEqual(upTo(2100));
  });

  it("ends when someone else has taken what it counted", async () => {
    const { numbers, channel, queue } = await stocked(1010);
    let purged: ReturnType<typeof channel.purgeQueue> | undefined;
    const onProgress = () => {
      purged ??= channel.purgeQueue(`${queue}.dead`);
    };
    const listed = await numbers({ onProgress, assumeHighLimit: true });
    expect(listed).toEqual(upTo(1010 - (await purged).messageCount));
  });

  it("lists nothing twice when someone else holds what it counted", async () => {
    const { numbers, channel, queue } = await stocked(1010);
    const held = [];
    await channel.prefetch(10);
    const onProgress = ({ done }) =>
      done === 1 && channel.consume(`${queue}.dead`, ({ content }) => held.push(Number(content)));
    const listed = await numbers({ onProgress });
    expect(listed).toEqual(upTo(1010).filter((n) => n < 10 || !held.includes(n)));
  });

  it("takes the dead queue's name too, and tells nothing parked from a wrong name", async () => {
    const { numbers, options, channel, queue } = await stocked(2);
    expect(await numbers({ queue: `${queue}.dead` })).toEqual([0, 1]);
    await channel.deleteQueue(`${queue}.dead`);
    expect(await numbers()).toEqual([]);
    expect(await failureOf(listParked({ ...options, queue: "misspelt" }))).toMatchObject({ code: "TOPOLOGY_MISSING" });
  });

  it("reads the key and the reason of a message that the broker itself dead-lettered", async () => {
    const { channel, options, bus } = await stocked(0);
    const queue = unique("expiring");
    await channel.assertQueue(`${queue}.dead`);
    await channel.assertQueue(queue, { messageTtl: 0, deadLetterExchange: "", deadLetterRoutingKey: `${queue}.dead` });
    await channel.bindQueue(queue, "amq.topic", queue);
    channel.publish("amq.topic", queue, Buffer.from("1"));
    await expect.poll(await counter(bus, `${queue}.dead`)).toMatchObject({ ready: 1 });
    expect(await listParked({ ...options, queue })).toMatchObject([
      { exchange: "amq.topic", routingKey: queue, reason: "expired" },
    ]);
  });
});

describe("purgeParked", () => {
  it.each([
    ["a promise", async () => false],
    ["a missing value", { id: undefined }],
  ])("does not take %s in its filter for a match", async (_, filter) => {
    const { options, numbers } = await stocked(2);
    expect(await failureOf(purgeParked({ ...options, filter }))).toMatchObject({ code: "INVALID_OPTION" });
    expect(await numbers()).toEqual([0, 1]);
  });

  it("deletes what matches, up to the limit, and leaves the rest in order", async () => {
    const { numbers, options } = await stocked(100);
    expect(await purgeParked({ ...options, filter: { id: "0" } })).toBe(1);
    expect(await purgeParked({ ...options, filter: ({ payload }) => payload > 49, limit: 10 })).toBe(10);
    expect(await purgeParked({ ...options, limit: 0 })).toBe(0);
    expect(await purgeParked({ ...options, limit: 2 })).toBe(2);
    expect(await numbers()).toEqual(upTo(100).filter((n) => (n > 2 && n < 50) || n > 59));
    expect(await purgeParked(options)).toBe(87);
    expect(await numbers()).toEqual([]);
  });

  it("has deleted all that it counts, however far the queue lags behind", async () => {
    const { numbers, options } = await stocked(1500);
    expect(await purgeParked({ ...options, filter: { type: "Odd" } })).toBe(750);
    expect(await numbers()).toEqual(upTo(750).map((n) => 2 * n));
    expect(await purgeParked(options)).toBe(750);
    expect(await numbers()).toEqual([]);
  });

  it.each([{ filter: { typ: "Odd" } }, { filter: { id: 1 } }, { filter: "Odd" }, { limit: -1 }, { queue: "" }])(
    "refuses %j before it connects",
    async (slip) => {
      const error = await failureOf(purgeParked({ url: busFor().url, queue: "absent", ...slip }));
      expect(error.code).toBe("INVALID_OPTION");
    },
  );
});

describe("redriveParked", () => {
  it("sends a message to its own queue alone, under its key, with its attempts reset", async () => {
    const bus = busFor();
    let isMended = false;
    const service = await subscriber(bus, () => isMended || failing(), { retry: { delaysMs: [0] } });
    const other = await subscriber(bus, () => {}, { stream: service.stream, service: "audit" });
    const { id } = await service.publisher.send({ routingKey: "Order.Created", payload: "first" });
    await expect.poll(() => service.parked).toHaveLength(1);

    isMended = true;
    expect(await redriveParked({ url: bus.url, queue: service.queue })).toBe(1);
    await expect.poll(() => service.runs.map(({ attempt }) => attempt)).toEqual([1, 2, 1]);
    expect(service.runs[2].event).toMatchObject({
      id,
      deliveryInfo: { source: service.exchange, key: "Order.Created" },
    });
    await service.send("last");
    await expect.poll(other.payloads).toEqual(["first", "last"]);
    expect(await service.listParked()).toEqual([]);
  });

  it("keeps the order of what it moves and of what it leaves", async () => {
    const { numbers, options, redriven } = await stocked(300);
    const progress = [];
    const onProgress = (step) => progress.push(step);
    expect(await redriveParked({ ...options, filter: { type: "Even" }, limit: 120, onProgress })).toBe(120);
    expect(await redriven()).toEqual(upTo(120).map((n) => 2 * n));
    expect(await numbers()).toEqual(upTo(300).filter((n) => n % 2 || n >= 240));
    expect(progress.at(-1)).toEqual({ total: 300, examined: 239, done: 120 });
  });

  it("does not meet a message again that is parked anew meanwhile", async () => {
    const bus = busFor();
    const service = await subscriber(bus, () => Promise.reject(new PermanentError("no")));
    await service.send(...upTo(150));
    await expect.poll(() => service.parked).toHaveLength(150);
    expect(await redriveParked({ url: bus.url, queue: service.queue })).toBe(150);
    await expect.poll(() => service.parked).toHaveLength(300);
    expect(await service.listParked()).toHaveLength(150);
  });

  it("leaves each message in exactly one queue when it is aborted", async () => {
    const { numbers, options, redriven } = await stocked(250);
    const stop = new AbortController();
    const done = await redriveParked({ ...options, signal: stop.signal, onProgress: () => stop.abort() });
    expect(done).toBeLessThan(250);
    expect(await redriven()).toEqual(upTo(done));
    expect(await numbers()).toEqual(upTo(250).slice(done));
  });

  it("loses nothing when its connection is cut", async () => {
    const { bus, numbers, options, redriven } = await stocked(250);
    const proxy = await bus.proxy();
    const onProgress = ({ done }) => done === 100 && proxy.cut();
    expect(await failureOf(redriveParked({ ...options, url: proxy.url, onProgress }))).toMatchObject({
      code: "UNAVAILABLE",
    });
    const moved = await redriven();
    await expect.poll(async () => new Set([...moved, ...(await numbers())]).size).toBe(250);
  });

  it("stops at a full queue, and keeps what was refused", async () => {
    const { numbers, options, redriven } = await stocked(20, { "x-max-length": 5, "x-overflow": "reject-publish" });
    expect(await failureOf(redriveParked(options))).toMatchObject({ code: "REFUSED" });
    expect(await redriven()).toEqual(upTo(5));
    expect(await numbers()).toEqual(upTo(20).slice(5));
  });

  it("keeps everything if the queue is gone", async () => {
    const { numbers, options, channel, queue } = await stocked(3);
    await channel.deleteQueue(queue);
    expect(await failureOf(redriveParked(options))).toMatchObject({ code: "TOPOLOGY_MISSING" });
    expect(await numbers()).toEqual([0, 1, 2]);
  });
});

it("with declare: false, a redrive stops at the first message that has no way back, and counts no orphan", async () => {
  const bus = await ownBus();
  const [owner, channel] = [bus.service("owner"), await bus.raw()];
  owner.addQueueConsumer("jobs", "#", failing);
  await owner.declare();
  const exit = { "x-match": "all", "hopline-to-queue": "jobs" };
  await channel.unbindQueue("jobs", "hopline.delay.out", "", exit);
  for (const n of upTo(3)) channel.sendToQueue("jobs.dead", Buffer.from(`${n}`));
  await channel.waitForConfirms();
  const [dead, orphans] = ["jobs", "hopline.delay.orphans"].map((queue) => ({ url: bus.url, queue, declare: false }));

  expect(await failureOf(redriveParked(dead))).toMatchObject({ code: "TOPOLOGY_MISSING" });
  expect(await redriveParked(orphans)).toBe(0);

  await owner.declare();
  expect([await redriveParked(orphans), await redriveParked(dead)]).toEqual([1, 2]);
  expect((await bus.drain("jobs")).map(({ content }) => Number(content))).toEqual([0, 1, 2]);
});
