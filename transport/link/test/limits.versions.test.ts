import { type Broker, startBroker } from "hopline/tck";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type Bus, failureOf, ownBus, unique } from "../../../test/bus.js";
import { eager, listenTo, loop, never, range } from "../../../test/loop.js";
import { isFrom } from "../../../test/version.js";

let broker: Broker;
beforeAll(async () => {
  broker = await startBroker();
});
afterAll(() => broker?.stop());

const it = test.extend<{ bus: Bus }>({
  bus: async ({ onTestFinished }, use) => use(await ownBus(onTestFinished, broker)),
});
const classic = { queue: { type: "classic" } } as const;
const named = (reason: RegExp) => ({ code: "UNAVAILABLE", retryable: true, message: expect.stringMatching(reason) });
const userLimit = /channels opened for user .* limit of \(?\d/;

/** Each resolves to the function that lifts the limit. */
async function limit({ vhost: { management } }: Bus, path: string[], value: number) {
  await management.put(path, { value });
  return () => management.delete(path);
}
const limitUser = (bus: Bus, url: string, name: string, value: number) =>
  limit(bus, ["user-limits", new URL(url).username, name], value);
const limitVhost = (bus: Bus, name: string, value: number) => limit(bus, ["vhost-limits", bus.vhost.name, name], value);

/** With a relay queue, since a service's look for a missing one would end a channel in the midst of the test. */
async function limitChannels(bus: Bus, url: string, value: number) {
  await (await bus.raw()).assertQueue("hopline.delay.relay");
  return limitUser(bus, url, "max-channels", value);
}

/** The broker counts a user's channels a moment after it has opened them, and until then grants more. */
async function untilCounted(url: string, channels: number) {
  const count = `rabbit_channel_tracking:count_tracked_items_in({user, <<"${new URL(url).username}">>})`;
  const wait = `Wait = fun Wait() -> case ${count} of ${channels} -> ok; _ -> timer:sleep(20), Wait() end end, Wait().`;
  await broker.ctl("eval", wait);
}

async function limitNode(name: string, value: number) {
  await broker.ctl("eval", `application:set_env(rabbit, ${name}, ${value}).`);
  return () => broker.ctl("eval", `application:set_env(rabbit, ${name}, infinity).`);
}

/** A service that only consumes: a channel for each queue, and one to declare. */
function worker(bus: Bus, options) {
  const service = bus.service("worker", { ...eager, ...options });
  const handled: unknown[] = [];
  const consume = (queue: string, how: object = classic) =>
    service.addQueueConsumer(queue, "#", ({ payload }) => void handled.push(payload), how);
  const send = async (queue: string) => (await bus.raw()).sendToQueue(queue, Buffer.from(JSON.stringify(queue)));
  const statuses = () => service.health().consumers.map(({ status }) => status);
  return { service, handled, consume, send, statuses, heard: listenTo(service) };
}

describe.concurrent("a user's channel limit", () => {
  it("fails only the consumer that is beyond it, which attaches once it is lifted", async ({ bus, expect }) => {
    const proxy = await bus.proxy();
    const url = (await bus.urlWith({})).replace(/@.*\//, `@${new URL(proxy.url).host}/`);
    const lift = await limitChannels(bus, url, 3);
    const { service, handled, consume, send, statuses, heard } = worker(bus, { url });
    // It is the first to ask after each reconnect, and must not get the place of another.
    const extra = consume("extra");
    await extra.pause();
    for (const queue of ["a", "b"]) consume(queue);
    await service.start();
    await untilCounted(url, 3);
    await extra.resume();

    expect(await failureOf(extra.whenReady())).toMatchObject(named(userLimit));
    await expect.poll(statuses).toEqual(["failed", "consuming", "consuming"]);
    expect(heard.attachFailed).toMatchObject([{ queue: "extra", error: named(userLimit) }]);
    expect(service.health()).toMatchObject({ ready: false, consumers: [{ error: named(userLimit) }, {}, {}] });
    expect(bus.logs.join("\n")).toMatch(/Cannot consume queue "extra": .*channels opened for user/);
    // The first connection, its replacement, and two probes.
    await expect.poll(() => proxy.acceptedConnections).toBeGreaterThanOrEqual(4);
    await send("b");
    await expect.poll(() => handled).toEqual(["b"]);
    expect(await service.queueCounts("a")).toEqual({ messages: 0, consumers: 1 });

    await lift();
    await expect.poll(() => service.health().ready).toBe(true);
    expect(heard.disconnected).toHaveLength(1);
  });

  it("gives the place of a consumer that stops to one that waits", async ({ bus, expect }) => {
    const url = await bus.urlWith({});
    await limitChannels(bus, url, 2);
    const { service, consume, statuses, heard } = worker(bus, { url });
    const first = consume("first");
    await service.start();
    await untilCounted(url, 2);
    await failureOf(consume("second").whenReady());
    await expect.poll(statuses).toEqual(["consuming", "failed"]);
    await first.stop();
    await expect.poll(statuses).toEqual(["stopped", "consuming"]);
    expect(heard.disconnected).toHaveLength(1);
  });

  it("costs a service that just fits one reconnect, and not one for each ping", async ({ bus, expect }) => {
    const url = await bus.urlWith({});
    await limitChannels(bus, url, 2);
    const { service, consume, statuses, heard } = worker(bus, { url, stallTimeoutMs: 3000 });
    consume("idle", {});
    await service.start();
    await expect.poll(() => heard.attached).toHaveLength(2);
    expect(heard.disconnected[0].error.message).toMatch(userLimit);
    // Nothing tells of a ping that was not made.
    await new Promise((resolve) => setTimeout(resolve, 4000));
    expect([statuses(), heard.disconnected.length]).toEqual([["consuming"], 1]);
  });

  it("stalls only the publisher that is beyond it, whose message goes once it is lifted", async ({ bus, expect }) => {
    const url = await bus.urlWith({});
    const lift = await limitChannels(bus, url, 4);
    const { service, publisher, received, heard } = loop(bus, { url, consumer: classic, publishTimeoutMs: never });
    await service.start();
    await untilCounted(url, 4);
    const waiting = service.addCustomStreamPublisher("extra").publish("Key", 1);

    await expect.poll(() => heard.stalled).toMatchObject([{ role: "publisher", error: named(userLimit) }]);
    await publisher.publish("Key", "goes on");
    await expect.poll(() => received).toEqual(["goes on"]);
    await lift();
    await waiting;
    await expect.poll(() => service.health().ready).toBe(true);
    expect(heard.disconnected).toMatchObject([{ role: "publisher" }]);
  });
});

describe.concurrent("other limits", { timeout: 180_000 }, () => {
  it("channel_max fails only the consumer that is beyond it, after a reconnect too", async ({ bus, expect }) => {
    const proxy = await bus.proxy();
    const { service, consume, statuses, heard } = worker(bus, { url: `${proxy.url}?channel_max=2` });
    const extra = consume("extra");
    await extra.pause();
    consume("a");
    await service.start();
    await extra.resume();
    expect(await failureOf(extra.whenReady())).toMatchObject(named(/channel_max \(2\)/));
    expect(heard.disconnected).toEqual([]);
    proxy.cut();
    await expect.poll(() => heard.attached).toHaveLength(2);
    expect(statuses()).toEqual(["failed", "consuming"]);
  });

  it.for([
    ["a user's connections", (bus, url) => limitUser(bus, url, "max-connections", 1), /user connection limit \(1\)/],
    ["a vhost's connections", (bus) => limitVhost(bus, "max-connections", 0), /connection limit \(0\) is reached/],
    ["a vhost's queues", (bus) => limitVhost(bus, "max-queues", 0), /queue limit in vhost .* is reached/],
  ] as const)("start() names and waits out a limit on %s", async ([, impose, reason], { bus, expect }) => {
    const url = await bus.urlWith({});
    const lift = await impose(bus, url);
    if (String(reason).includes("user")) await bus.service("first", { url }).start();
    const { service } = loop(bus, { url, consumer: classic });
    const started = service.start();
    await expect.poll(() => service.health().error ?? service.health().consumers[0].error).toMatchObject(named(reason));
    await lift();
    await started;
    expect(service.health().ready).toBe(true);
  });

  it("a queue limit is known for one even where the broker cuts its text short", async ({ bus, expect }) => {
    await limitVhost(bus, "max-queues", 1);
    const { service, consume, statuses } = worker(bus, {});
    consume("a");
    await service.start();
    expect(await failureOf(consume("q".repeat(230)).whenReady())).toMatchObject(named(/Raise that limit/));
    expect(statuses()).toEqual(["consuming", "failed"]);
  });

  it("start() waits for a vhost that is down", async ({ bus, expect }) => {
    const { name } = bus.vhost;
    await broker.ctl("eval", `rabbit_vhost_sup_sup:stop_and_delete_vhost(<<"${name}">>).`);
    const { service } = loop(bus, { consumer: classic });
    const started = service.start();
    await expect.poll(() => service.health().error).toMatchObject(named(/vhost '.*' is down/));
    await broker.ctl("restart_vhost", "-p", name);
    await started;
  });
});

// Each change of a limit starts an Erlang VM, which on a busy machine takes seconds.
describe("a node's limits", { timeout: 180_000 }, () => {
  it("on channels, queues and exchanges each fail only what is beyond them", async ({ bus, expect }) => {
    const { service, consume, statuses, heard } = worker(bus, {});
    consume("a");
    await service.start();
    const limits = [
      ["channel_max_per_node", 2, /channels opened on node/],
      ["cluster_queue_limit", 1, /queue limit in cluster/],
      ...(isFrom("4.2") ? ([["cluster_exchange_limit", 1, /exchange limit of 1/]] as const) : []),
    ] as const;
    for (const [index, [name, value, reason]] of limits.entries()) {
      const lift = await limitNode(name, value);
      const extra = service.addCustomStreamConsumer(unique("stream"), "#", () => {}, classic);
      expect(await failureOf(extra.whenReady())).toMatchObject(named(reason));
      await expect.poll(statuses).toEqual([...range(index + 1).map(() => "consuming"), "failed"]);
      await lift();
      await expect.poll(() => service.health().ready).toBe(true);
    }
    expect(heard.disconnected).toHaveLength(1);
  });
});
