import { startBroker } from "hopline/tck";
import { describe, expect, it, onTestFinished } from "vitest";
import { ownBus, sharedBus, unique } from "../../../../test/bus.js";
import { counter, failing, subscriber, upTo } from "../../../../test/failing.js";

const busFor = sharedBus();
const failsOnce = (_, { attempt }) => attempt === 1 && failing();

describe("the way of a failed message", () => {
  it("is rebuilt when its dead queue and its delay queue have been deleted", async () => {
    const bus = busFor();
    const delayPrefix = unique("delay");
    const service = await subscriber(bus, failing, { retry: { delaysMs: [200] } }, { delayPrefix });
    await service.send("before");
    await expect.poll(() => service.parked).toHaveLength(1);

    const channel = await bus.raw();
    await channel.deleteQueue(`${service.queue}.dead`);
    await channel.deleteQueue(`${delayPrefix}.1`);
    await service.send("after");
    await expect.poll(() => service.parked).toHaveLength(2);
    expect(await service.listParked()).toMatchObject([{ payload: "after", attempts: 2 }]);
    expect(service.payloads()).toEqual(["before", "before", "after", "after"]);
    expect(service.runs[3].at - service.runs[2].at).toBeGreaterThan(190);
  });

  it("is rebuilt when the ladder's exchanges have been deleted", async () => {
    const bus = busFor();
    const delayPrefix = unique("delay");
    const service = await subscriber(bus, failsOnce, { retry: { delaysMs: [200] } }, { delayPrefix });
    await service.send("before");
    await expect.poll(() => service.runs).toHaveLength(2);
    const channel = await bus.raw();
    for (const name of ["1", "0", "out"]) await channel.deleteExchange(`${delayPrefix}.${name}`);
    await service.send("after");
    await expect.poll(() => service.payloads().filter((payload) => payload === "after")).toHaveLength(2);
  });

  it.each([
    ["park", false, (queue) => `${queue}.dead`],
    ["delay", { delaysMs: [100] }, (_, delayPrefix) => `${delayPrefix}.0`],
  ])("holds the message, and runs no handler, while it cannot %s it", async (verb, retry, blocked) => {
    const bus = busFor();
    const delayPrefix = unique("delay");
    const service = await subscriber(bus, failing, { retry }, { delayPrefix });
    const channel = await bus.raw();
    const { queue: obstacle } = await channel.assertQueue(blocked(service.queue, delayPrefix));
    await service.send(1);
    await expect.poll(() => bus.logs.join("\n")).toMatch(new RegExp(`cannot ${verb} .* stays unacknowledged`));
    expect([service.runs.length, service.retried, service.parked]).toEqual([1, [], []]);

    await channel.deleteQueue(obstacle);
    await expect.poll(() => service.parked).toHaveLength(1);
    expect(await service.listParked()).toMatchObject([{ payload: 1 }]);
    expect(service.runs).toHaveLength(retry ? 2 : 1);
  });

  it("leaves the message in its queue if the consumer stops before it could be parked", async () => {
    const bus = busFor();
    const service = await subscriber(bus, failing, { retry: false });
    await (await bus.raw()).assertQueue(`${service.queue}.dead`);
    await service.send(1);
    await expect.poll(() => bus.logs.join("\n")).toContain("cannot park");
    await service.connection.close({ timeoutMs: 50 });
    await expect.poll(await counter(bus, service.queue)).toEqual({ ready: 1, consumers: 0 });
  });

  it("has the message twice after a cut between its copy and its ack", async () => {
    const bus = busFor();
    const proxy = await bus.proxy();
    const service = await subscriber(bus, failsOnce, { retry: { delaysMs: [100] } }, { url: proxy.url });
    service.consumer.on("retried", () => service.retried.length === 1 && proxy.cut());
    await (await bus.raw()).publish(service.exchange, "Key", Buffer.from("1"));
    await expect.poll(() => service.runs.map(({ attempt }) => attempt).sort()).toEqual([1, 1, 2, 2]);
  });

  it("survives the broker being killed during a delay", { timeout: 240_000 }, async () => {
    const broker = await startBroker();
    onTestFinished(() => broker.stop());
    const bus = await ownBus(onTestFinished, broker);
    const retry = { delaysMs: [3300] };
    const service = await subscriber(bus, failsOnce, { retry }, { reconnect: { maxMs: 500 } });
    const handled = () => new Set(service.runs.filter(({ attempt }) => attempt === 2).map(({ payload }) => payload));
    // A lone RabbitMQ 3.10 loses a queue that was created just before the kill, so a first message creates them all.
    await service.publisher.send({ routingKey: "Key", payload: 0, delayMs: 100 });
    await expect.poll(handled).toEqual(new Set([0]));

    await service.send(1, 2, 3);
    await service.publisher.send({ routingKey: "Key", payload: 4, delayMs: 3300 });
    await expect.poll(() => service.retried.length).toBeGreaterThanOrEqual(4);
    await broker.kill();
    await broker.restart();
    await expect.poll(handled, { timeout: 60_000 }).toEqual(new Set(upTo(5)));
    expect(service.runs.length).toBeLessThanOrEqual(5 * 4);
  });
});
