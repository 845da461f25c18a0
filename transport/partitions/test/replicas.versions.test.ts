import { setTimeout as sleep } from "node:timers/promises";
import { timeout } from "hopline/middleware";
import { describe, it } from "vitest";
import { failureOf, latch, sharedBus } from "../../../test/bus.js";
import { upTo } from "../../../test/failing.js";
import { runProgram } from "../../../test/program.js";
import { ledger, shares } from "../../../test/replicas.js";
import { assign, partitionOf } from "../assignment.js";

const busFor = sharedBus();
const withinTenSeconds = { timeout: 10_000 };

/** Another process, which says what it handles. */
const elsewhere = (finished, bus, { stream }, options = {}) =>
  runProgram(
    finished,
    { url: bus.url, serviceName: "ledger", ...options },
    `const service = connect();
     service.addCustomStreamConsumer(${JSON.stringify(stream)}, "#", ({ payload }) => {
       if (payload.key === "poison") process.kill(process.pid, "SIGKILL");
       say(payload);
     }, { orderBy: ({ payload }) => payload.key, partitions: 4 });
     service.on("parked", ({ deliveryInfo }) => say(deliveryInfo.key));
     await service.start();
     say(process.pid);`,
  );

describe.concurrent("the replicas of a partitioned service", () => {
  it("share the load evenly as they join and leave, and keep each key in order", async ({ expect, onTestFinished }) => {
    const system = await ledger(busFor(onTestFinished), { partitions: 8 });
    const slow = { handler: () => sleep(2) };
    const replicas = [await system.start(slow)];
    expect(replicas[0].owned()).toEqual(upTo(8));
    const stop = system.trickle(16);
    for (const expected of [
      [4, 4],
      [2, 3, 3],
      [2, 2, 2, 2],
    ]) {
      replicas.push(await system.start(slow));
      await expect.poll(() => shares(replicas), withinTenSeconds).toEqual(expected);
    }
    const since = system.runs.length;
    await expect.poll(() => new Set(system.runs.slice(since).map(({ name }) => name)).size).toBeGreaterThanOrEqual(3);
    const { others, owned } = replicas[0].service.health().consumers[0].partitions;
    expect([...owned, ...others.flatMap((other) => other.owned)].sort()).toEqual(upTo(8));
    for (const expected of [
      [2, 3, 3],
      [4, 4],
    ]) {
      await replicas.shift().service.close();
      await expect.poll(() => shares(replicas), withinTenSeconds).toEqual(expected);
    }
    await stop();
    await expect.poll(system.unseen).toBe(0);
    expect([system.disorder(), system.overlaps]).toEqual([[], []]);
    expect(system.runs).toHaveLength(new Set(system.runs.map(({ key, n }) => `${key} ${n}`)).size);
  });

  it("hand a backlog over without giving a message back", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 2, prefetch: 5 });
    const first = await system.start({ handler: () => sleep(20) });
    const release = first.consumer.hold();
    await system.sendMany(600, 6);
    const raw = await bus.raw();
    await expect.poll(async () => (await raw.checkQueue(system.queue)).messageCount).toBe(0);
    release();
    const second = await system.start({ handler: () => sleep(1) });
    await expect.poll(system.unseen).toBe(0);
    expect(system.runs.filter(({ name }) => name === second.name).length).toBeGreaterThan(50);
    expect([system.runs.length, system.runs.filter(({ returns }) => returns > 0), system.disorder()]).toEqual([
      600,
      [],
      [],
    ]);
  });

  it("never take a message that waits through many handovers for the cause of a crash", async ({
    expect,
    onTestFinished,
  }) => {
    const system = await ledger(busFor(onTestFinished), { partitions: 1 });
    const mended = { is: false };
    const options = {
      retry: { attempts: 1000, initialMs: 100, factor: 1 },
      handler: () => mended.is || Promise.reject(new Error("no")),
    };
    const replicas = [await system.start(options)];
    await system.sendMany(3, 1);
    await expect.poll(() => system.runs.length).toBeGreaterThan(0);
    const returns = () => Math.max(...system.runs.map((run) => run.returns));
    const nameOf = ({ service }) => service.health().consumers[0].partitions.replica;
    /** Starts a replica that the assignment prefers to all others. Only its name decides that. */
    const outrank = async () => {
      let next = system.replica(options);
      while (assign(1, [...replicas, next].map(nameOf))[0] !== nameOf(next)) next = system.replica(options);
      replicas.push(next);
      await next.service.start();
    };
    for (const expected of [1, 2]) {
      await outrank();
      await expect.poll(returns).toBe(expected);
    }
    await outrank();
    await sleep(3000);
    mended.is = true;
    await expect.poll(system.unseen).toBe(0);
    expect([returns(), system.parked, system.disorder()]).toEqual([2, [], []]);
  });

  it.for([
    ["a running handler", {}, 2500],
    ["one that middleware has given up on", { use: timeout(50), retry: { delaysMs: [100] } }, 2500],
    ["one that a new prefetch waits for", { raise: true }, 5500],
  ])(
    "let %s end before the next owner starts",
    async ([, { raise, ...options }, forMs], { expect, onTestFinished }) => {
      const system = await ledger(busFor(onTestFinished), { partitions: 2 });
      const finish = latch();
      const first = await system.start({ handler: () => finish.opened, ...options });
      await system.sendMany(24, 8);
      await expect.poll(() => system.runs.length).toBe(8);
      if (raise) await first.consumer.setPrefetch(50);
      const second = await system.start();
      await sleep(forMs);
      expect(system.runs).toHaveLength(8);
      finish.open();
      await expect.poll(system.unseen).toBe(0);
      await expect.poll(() => shares([first, second])).toEqual([1, 1]);
      expect([system.overlaps, system.disorder()]).toEqual([[], []]);
    },
  );

  it.for(["SIGKILL", "SIGSTOP"])("take over from one that gets %s", async (signal, { expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 4 });
    // It has the intake too.
    const other = elsewhere(onTestFinished, bus, system, { heartbeat: 1 });
    await expect.poll(() => other.said).toHaveLength(1);
    const survivor = await system.start();
    await expect.poll(survivor.owned).toHaveLength(2);
    process.kill(other.said[0], signal);
    await system.sendMany(100, 20);
    await expect.poll(survivor.owned, withinTenSeconds).toHaveLength(4);
    await expect.poll(system.unseen).toBe(0);
    expect(system.disorder()).toEqual([]);
  });

  it("park only the message that kills them, and none of the other partitions", { timeout: 120_000 }, async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 4 });
    const first = await system.start();
    first.consumer.hold();
    await system.send("poison", "Poison");
    await system.sendMany(24, 12);
    const raw = await bus.raw();
    await expect.poll(async () => (await raw.checkQueue(system.queue)).messageCount).toBe(0);
    await first.service.close();
    // Each of these dies with all that it holds, so every partition's messages are suspects.
    for (const _ of upTo(4)) {
      for (const partition of upTo(4)) {
        const channel = await bus.raw();
        await new Promise((resolve) => channel.consume(`${system.queue}.part.${partition}`, resolve));
        await channel.close();
      }
    }
    const said = [];
    for (let isParked = false; !isParked; ) {
      const program = elsewhere(onTestFinished, bus, system);
      let hasEnded = false;
      void program.ended.then(() => (hasEnded = true));
      const handled = () =>
        new Set([...said, ...program.said].filter((each) => each.key).map(({ key, n }) => `${key} ${n}`));
      await expect.poll(() => hasEnded || (program.said.includes("Poison") && handled().size === 24)).toBe(true);
      said.push(...program.said);
      isParked = !hasEnded;
    }
    expect(said.filter((each) => typeof each === "string")).toEqual(["Poison"]);
    expect(new Set(upTo(12).map((n) => partitionOf(`k${n}`, 4))).size).toBe(4);
  });

  it("refuse one with another count, by name, whether or not any is running", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus);
    const first = await system.start({ partitions: 3 });
    const message = `Queue "${system.queue}" has 3 partitions, but this service has partitions: 5. Pass partitions: 3`;
    const refusal = { code: "TOPOLOGY_CONFLICT", message: expect.stringContaining(message) };
    expect(await failureOf(system.start({ partitions: 5, key: "Other.*" }))).toMatchObject(refusal);
    await first.service.close();
    expect(await failureOf(system.start({ partitions: 5, connection: { declare: false } }))).toMatchObject(refusal);
    expect((await failureOf(system.start({ partitions: 2 }))).message).toContain("has 3 partitions");
    expect((await failureOf(system.replica({ partitions: 2 }).service.declare())).message).toContain(
      "another number of partitions",
    );
    const queues = (await bus.vhost.management.queues()).filter(
      ({ name }) => name.startsWith(system.queue) && !name.includes("replica-"),
    );
    expect(queues.map(({ name }) => name.slice(system.queue.length)).sort()).toEqual([
      "",
      ".part.0",
      ".part.1",
      ".part.2",
    ]);
    await system.start({ partitions: 3, connection: { declare: false } });
    await system.sendMany(6, 3);
    await expect.poll(system.unseen).toBe(0);
  });
});
