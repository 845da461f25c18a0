import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { listParked } from "hopline";
import { describe, expect, it } from "vitest";
import { sharedBus, unique } from "../../../test/bus.js";
import { counter, failing, subscriber, upTo } from "../../../test/failing.js";
import { CrashGuard } from "../crash-guard.js";

const busFor = sharedBus();

/** A stream whose queues have the limit that RabbitMQ 4 gives every quorum queue. */
async function limitedStream(bus) {
  const stream = unique("limited");
  await bus.vhost.management.putPolicy(stream, {
    pattern: `^${stream}.*billing$`,
    definition: { "delivery-limit": 20 },
  });
  return stream;
}

/** A queue with these payloads and no consumer. */
async function backlog(bus, payloads) {
  const service = await subscriber(bus, failing, { stream: await limitedStream(bus) });
  await service.consumer.stop();
  await service.send(...payloads);
  return service;
}

/** Hands the queue to a raw consumer that dies with all of it. */
async function giveBack(bus, queue, times) {
  for (const _ of upTo(times)) {
    const channel = await bus.raw();
    await new Promise((resolve) => channel.consume(queue, resolve));
    await channel.close();
  }
}

/** In a busy process a timer can fire before the client has heard of a cut, and that handler's signal is not aborted yet. */
function crashes(proxy) {
  let cutAt = 0;
  const crash = () => {
    cutAt = proxy.acceptedConnections;
    proxy.cut();
  };
  return { crash, isAlive: (signal) => !signal.aborted && proxy.acceptedConnections > cutAt };
}

describe("under RabbitMQ 4's delivery limit", () => {
  it("the broker deletes a message that an unguarded consumer keeps giving back", async () => {
    const bus = busFor();
    const { queue } = await backlog(bus, ["poison"]);
    await giveBack(bus, queue, 21);
    await expect.poll(await counter(bus, queue)).toEqual({ ready: 0, consumers: 0 });
  });

  it("a handler that always fails gets its attempts, beyond that limit, and its message is parked", async () => {
    const bus = busFor();
    const options = { stream: await limitedStream(bus), retry: { attempts: 23, initialMs: 0 } };
    const service = await subscriber(bus, failing, options);
    await service.send(1);
    await expect.poll(() => service.parked, { timeout: 50_000 }).toMatchObject([{ attempts: 23 }]);
    expect([service.runs.length, (await service.listParked()).length]).toEqual([23, 1]);
  });

  it("a message that kills the process is parked, and those behind it are handled", { timeout: 180_000 }, async () => {
    const bus = busFor();
    const good = ["a", "b", "c", "d", "last"];
    const { stream, queue } = await backlog(bus, ["poison", ...good]);
    const script = fileURLToPath(new URL("crashing-service.mjs", import.meta.url));
    const run = () =>
      new Promise((resolve) => {
        execFile(process.execPath, [script, bus.url, stream], (error, stdout) => resolve([error?.signal, stdout]));
      });
    const runs = [await run()];
    while (runs.length < 25 && runs.at(-1)[0]) runs.push(await run());

    expect(runs).toEqual([...Array(10).fill(["SIGKILL", ""]), [undefined, `${good.join("\n")}\n`]]);
    expect(await listParked({ url: bus.url, queue })).toMatchObject([
      { payload: "poison", reason: "redelivered-too-often" },
    ]);
    await expect.poll(await counter(bus, queue)).toEqual({ ready: 0, consumers: 0 });
  });

  it("only the culprits are parked, wherever they stand among slow neighbours", async () => {
    const bus = busFor();
    const proxy = await bus.proxy();
    const { stream } = await backlog(bus, ["a", "b", "poison", "c", "poison", "d"]);
    const done = new Set();
    const { crash, isAlive } = crashes(proxy);
    const handler = async ({ payload }, { signal }) => {
      if (payload === "poison") crash();
      await new Promise((resolve) =>
        payload === "poison" ? signal.addEventListener("abort", resolve) : setTimeout(resolve, 20),
      );
      if (isAlive(signal)) done.add(payload);
    };
    const connection = bus.service("billing", { url: proxy.url, reconnect: { initialMs: 10, maxMs: 20 } });
    const { queue } = connection.addCustomStreamConsumer(stream, "#", handler);
    await connection.start();
    await expect.poll(() => done.has("d"), { timeout: 50_000 }).toBe(true);
    expect(done).toEqual(new Set("abcd"));
    expect((await listParked({ url: bus.url, queue })).map(({ payload }) => payload)).toEqual(["poison", "poison"]);
  });

  it.for([{ concurrency: 1 }, { orderBy: ({ payload }) => payload }])(
    "only the culprit is parked if decoding it is what kills, under %o",
    async (options) => {
      const bus = busFor();
      const proxy = await bus.proxy();
      const { stream } = await backlog(bus, ["a", "b", "poison", "c"]);
      const done = new Set();
      const { crash, isAlive } = crashes(proxy);
      const unpack = (message) => (String(message.body).includes("poison") ? new Promise(crash) : message);
      const handler = async ({ payload }, { signal }) => {
        await new Promise((resolve) => setTimeout(resolve, 20));
        if (isAlive(signal)) done.add(payload);
      };
      const connection = bus.service("billing", { url: proxy.url, reconnect: { initialMs: 10, maxMs: 20 } });
      const use = { stage: { phase: "compress", unpack } };
      const { queue } = connection.addCustomStreamConsumer(stream, "#", handler, { ...options, use });
      const parked = new Promise((resolve) => connection.on("parked", resolve));
      await connection.start();
      await parked;
      await expect.poll(() => done).toEqual(new Set("abc"));
      expect((await listParked({ url: bus.url, queue })).map(({ payload }) => payload)).toEqual(["poison"]);
    },
  );

  it("a suspect message does not start after a pause", async () => {
    const bus = busFor();
    const { stream, queue } = await backlog(bus, [1, 2]);
    await giveBack(bus, queue, 3);
    const connection = bus.service("billing");
    const seen = [];
    const paused = new Promise((resolve) => {
      const consumer = connection.addCustomStreamConsumer(stream, "#", ({ payload }) => {
        // By then the second has its turn, and waits for the broker to confirm the first one's ack.
        if (seen.push(payload) === 1) setImmediate(() => resolve(consumer.pause().then(() => consumer)));
      });
    });
    await connection.start();
    const consumer = await paused;
    await expect.poll(await counter(bus, queue)).toMatchObject({ ready: 0 });
    expect(seen).toEqual([1]);
    await consumer.resume();
    await expect.poll(() => seen).toEqual([1, 2]);
  });
});

/** Plays a queue whose consumer dies at each poison message that it runs, with the worst luck for the others. */
function play(poisons, prefetch, limit) {
  const fates = poisons.map(() => undefined);
  let queue = poisons.map((isPoison, n) => ({ isPoison, n, returns: 0 }));
  while (queue.length > 0) {
    const guard = new CrashGuard(limit);
    const held = [];
    for (;;) {
      held.push(...queue.splice(0, prefetch - held.length).map((one) => ({ ...one, as: guard.assess(one.returns) })));
      const firstAlone = held.findIndex(({ as }) => as !== "handle");
      const running = held.slice(0, firstAlone < 0 ? held.length : firstAlone || 1);
      if (running.length === 0 || running.some(({ isPoison, as }) => isPoison && as !== "park")) break;
      for (const { n, as } of held.splice(0, running.length)) fates[n] = as === "park" ? "parked" : "handled";
    }
    for (const one of held) if (++one.returns > limit) fates[one.n] = "deleted";
    queue = [...held.filter(({ returns }) => returns <= limit), ...queue];
  }
  return fates;
}

describe("the crash guard", () => {
  const prefetch = fc.integer({ min: 1, max: 30 });

  it("lets the broker delete nothing, whatever the limit and however many messages kill", () => {
    const limit = fc.integer({ min: 1, max: 25 });
    const property = fc.property(fc.array(fc.boolean(), { size: "medium" }), prefetch, limit, (poisons, ...rest) => {
      const fates = play(poisons, ...rest);
      expect(fates.filter((fate, n) => fate !== "parked" && (poisons[n] || fate !== "handled"))).toEqual([]);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  it("parks a lone culprit and nothing else", () => {
    const property = fc.property(fc.nat(40), fc.nat(40), prefetch, (before, after, size) => {
      const poisons = upTo(before + 1 + after).map((n) => n === before);
      expect(play(poisons, size, 20)).toEqual(poisons.map((isPoison) => (isPoison ? "parked" : "handled")));
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});
