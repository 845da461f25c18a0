import { PermanentError, RetryError, redriveParked } from "hopline";
import { describe, expect, it } from "vitest";
import { failureOf, sharedBus, unique } from "../../../../test/bus.js";
import { counter, failing, subscriber } from "../../../../test/failing.js";

const busFor = sharedBus();
const attemptsOf = ({ runs }) => runs.map(({ attempt }) => attempt);
const waitsOf = ({ retried }) => retried.map(({ afterMs }) => afterMs);

/** The broker counts whole milliseconds at each level, so a gap may fall short by a few. */
function expectSpaced(runs, waitsMs) {
  expect(runs).toHaveLength(waitsMs.length + 1);
  for (const [index, ms] of waitsMs.entries()) expect(runs[index + 1].at - runs[index].at).toBeGreaterThan(ms - 10);
}

describe("a failing handler", () => {
  it.each([
    [{ delaysMs: [300, 100] }, [300, 100]],
    [{ attempts: 4, initialMs: 100, factor: 3, maxMs: 400 }, [100, 300, 400]],
    [{ attempts: 1 }, []],
    [{ delaysMs: [] }, []],
    [false, []],
  ])("runs as %j says, and its message is then parked", async (retry, waits) => {
    const service = await subscriber(busFor(), failing, { retry });
    await service.send(1);
    await expect
      .poll(() => service.parked)
      .toMatchObject([{ reason: "attempts-exhausted", attempts: waits.length + 1 }]);
    expect(waitsOf(service)).toEqual(waits);
    expectSpaced(service.runs, waits);
  });

  it("is retried after one second and then five by default", async () => {
    const service = await subscriber(busFor(), failing);
    await service.send(1);
    await expect.poll(() => waitsOf(service)).toEqual([1000, 5000]);
  });

  it("follows its own policy, or else the connection's", async () => {
    const bus = busFor();
    const plain = await subscriber(bus, failing, {}, { retry: false });
    const own = await subscriber(bus, failing, { retry: { delaysMs: [0] } }, { retry: false });
    await Promise.all([plain.send(1), own.send(1)]);
    await expect.poll(() => [...plain.parked, ...own.parked]).toMatchObject([{ attempts: 1 }, { attempts: 2 }]);
  });

  it('outlasts the broker\'s delivery limit under "forever", since nothing is requeued', async () => {
    const bus = busFor();
    const stream = unique("forever");
    await bus.vhost.management.putPolicy(stream, { pattern: `^${stream}`, definition: { "delivery-limit": 2 } });
    const handler = (_, { attempt }) => {
      if (attempt < 9) throw new RetryError("not yet", { afterMs: 0 });
    };
    const service = await subscriber(bus, handler, { stream, retry: "forever" });
    await service.send(1);
    await expect.poll(() => attemptsOf(service)).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9]);
    expect(service.parked).toEqual([]);
  });

  it("chooses its waits with RetryError, within the policy's attempts", async () => {
    const handler = () => Promise.reject(new RetryError("busy", { afterMs: 200 }));
    const service = await subscriber(busFor(), handler, { retry: { delaysMs: [60_000, 60_000] } });
    await service.send(1);
    await expect.poll(() => service.parked).toMatchObject([{ reason: "attempts-exhausted", attempts: 3 }]);
    expectSpaced(service.runs, [200, 200]);
  });

  it.each([
    [new PermanentError("no such order"), "permanent"],
    [new PermanentError("no such order", { reason: "unknown-order" }), "unknown-order"],
    [new Error("failed to parse: no order"), "undecodable"],
  ])("has its message parked at once by %s, as %s", async (error, reason) => {
    const told = [];
    const service = await subscriber(busFor(), () => Promise.reject(error), { onParked: (one) => told.push(one) });
    await service.send(1);
    await expect.poll(() => told).toMatchObject([{ reason, attempts: 1, payload: 1, queue: service.queue }]);
    expect(told[0].error).toBe(error);
    expect(await service.listParked()).toMatchObject([{ reason, errorMessage: error.message }]);
  });

  it("gives onParked the last error, and is not hurt if that throws", async () => {
    const bus = busFor();
    const told = [];
    const onParked = async ({ error, attempts }) => failing(told.push([error.message, attempts]));
    const handler = (_, { attempt }) => Promise.reject(new Error(`error ${attempt}`));
    const service = await subscriber(bus, handler, { retry: { delaysMs: [0] }, prefetch: 1, onParked });
    await service.send(1, 2);
    await expect.poll(() => told).toEqual(Array(2).fill(["error 2", 2]));
    expect(bus.logs.join("\n")).toContain("onParked");
    expect(await service.listParked()).toHaveLength(2);
  });

  it("runs exactly five times through one delay queue, and anew when any tool moves its message back", async () => {
    const bus = busFor();
    const service = await subscriber(bus, failing, { retry: { attempts: 5, initialMs: 100, factor: 1 } });
    await service.send(1);
    await expect.poll(() => service.parked).toHaveLength(1);
    expect(attemptsOf(service)).toEqual([1, 2, 3, 4, 5]);

    const dead = await bus.drain(`${service.queue}.dead`);
    expect(dead).toHaveLength(1);
    (await bus.raw()).sendToQueue(service.queue, dead[0].content, dead[0].properties);
    await expect.poll(() => service.parked).toHaveLength(2);
    expect(attemptsOf(service)).toEqual([1, 2, 3, 4, 5, 1, 2, 3, 4, 5]);
    expect(service.runs[5].event.deliveryInfo).toMatchObject({ key: "Key", source: service.exchange });
  });

  it("sees the same event at each attempt, which other subscribers see once", async () => {
    const bus = busFor();
    const seen = [];
    const handler = ({ id, timestamp, payload, deliveryInfo: { key, source } }, { attempt }) => {
      seen.push({ id, timestamp, payload: structuredClone(payload), key, source });
      payload.lines.push("changed");
      if (attempt < 3) failing();
    };
    const service = await subscriber(bus, handler, { key: "Order.*", retry: { delaysMs: [100, 100] } });
    const other = await subscriber(bus, () => {}, { stream: service.stream, service: "audit" });
    const { id } = await service.publisher.send({ routingKey: "Order.Created", payload: { lines: [] } });
    await expect.poll(() => seen).toHaveLength(3);
    await service.send("last");
    await expect.poll(other.payloads).toEqual([{ lines: [] }, "last"]);
    const { timestamp } = other.runs[0].event;
    const first = { id, timestamp, payload: { lines: [] }, key: "Order.Created", source: service.exchange };
    expect(seen).toEqual([first, first, first]);
  });

  it("gets a short retry ahead of a long one, and fresh messages meanwhile, with a prefetch of one", async () => {
    const waits = { long: 60_000, short: 1000 };
    const handler = ({ payload }, { attempt }) => {
      if (payload in waits && attempt === 1) throw new RetryError("later", { afterMs: waits[payload] });
    };
    const service = await subscriber(busFor(), handler, { prefetch: 1 });
    await service.send("long", "short", "fresh");
    await expect.poll(service.payloads).toEqual(["long", "short", "fresh", "short"]);
    expectSpaced([service.runs[1], service.runs[3]], [1000]);
  });
});

describe("a message that no handler can take", () => {
  it("is parked at once if it does not decode, while a thrower is retried and a good one handled", async () => {
    const bus = busFor();
    const handler = ({ payload }) => payload === "thrower" && failing();
    const service = await subscriber(bus, handler, { retry: { delaysMs: [200, 200] }, prefetch: 1 });
    const channel = await bus.raw();
    const json = { contentType: "application/json" };
    const bodies = [Buffer.from('{"cut": '), Buffer.alloc(0), Buffer.from([0xff, 0xfe, 0])];
    channel.publish(service.exchange, "Key", bodies[0], json);
    channel.publish(service.exchange, "Key", bodies[1], json);
    channel.publish(service.exchange, "Key", bodies[2]);
    channel.publish(service.exchange, "Key", Buffer.from('"thrower"'), json);
    channel.publish(service.exchange, "Key", Buffer.from('"good"'));
    await expect.poll(() => service.parked).toHaveLength(4);

    expect(await service.listParked()).toMatchObject([
      ...bodies.map((body) => ({
        body,
        reason: "undecodable",
        attempts: 1,
        errorMessage: expect.stringContaining("parse"),
      })),
      { payload: "thrower", reason: "attempts-exhausted", attempts: 3 },
    ]);
    expect(service.payloads()).toEqual(["thrower", "good", "thrower", "thrower"]);
    expectSpaced(service.runs.toSpliced(1, 1), [200, 200]);
  });

  it("is retried and parked if no pattern matches, and can be redriven once one does", async () => {
    const bus = busFor();
    const service = await subscriber(bus, () => {}, { key: "Known" }, { retry: { delaysMs: [0] } });
    await (await bus.raw()).bindQueue(service.queue, service.exchange, "Key");
    await service.send(1);
    await expect.poll(() => service.parked).toMatchObject([{ reason: "no-handler", attempts: 2 }]);

    const seen = [];
    await service.connection.addCustomStreamConsumer(service.stream, "Key", (event) => seen.push(event)).whenReady();
    await redriveParked({ url: bus.url, queue: service.queue });
    await expect.poll(() => seen).toMatchObject([{ payload: 1 }]);
  });
});

describe("retrying in place", () => {
  it("leaves nothing on the broker for an ephemeral consumer, which drops and reports", async () => {
    const bus = busFor();
    const delayPrefix = unique("unused");
    const options = { ephemeral: true, retry: { delaysMs: [0, 150] }, onParked: failing };
    const service = await subscriber(bus, failing, options, { delayPrefix });
    await service.send(1);
    await expect.poll(() => service.dropped).toMatchObject([{ reason: "attempts-exhausted", attempts: 3 }]);
    expectSpaced(service.runs, [100, 150]);
    expect(bus.logs.filter((line) => line.startsWith("error"))).toEqual([expect.stringContaining("was dropped")]);
    expect(await failureOf((await bus.raw()).checkQueue(`${service.queue}.dead`))).toMatchObject({ code: 404 });
    expect(await failureOf((await bus.raw()).checkExchange(`${delayPrefix}.out`))).toMatchObject({ code: 404 });
  });

  it("keeps a queue that refuses when full off the ladder", async () => {
    const bus = busFor();
    const delayPrefix = unique("unused");
    const queue = { arguments: { "x-max-length": 5, "x-overflow": "reject-publish" } };
    const service = await subscriber(bus, failing, { queue, retry: { delaysMs: [0, 0] } }, { delayPrefix });
    await service.send(1);
    await expect.poll(() => service.parked).toMatchObject([{ attempts: 3 }]);
    expect(await (await counter(bus, `${service.queue}.dead`))()).toMatchObject({ ready: 1 });
    expect(await failureOf((await bus.raw()).checkExchange(`${delayPrefix}.out`))).toMatchObject({ code: 404 });
  });
});
