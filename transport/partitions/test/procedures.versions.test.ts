import { setTimeout as sleep } from "node:timers/promises";
import { inBatches } from "hopline";
import { describe, it } from "vitest";
import { failureOf, latch, sharedBus } from "../../../test/bus.js";
import { upTo } from "../../../test/failing.js";
import { importReleased } from "../../../test/released.js";
import { ledger } from "../../../test/replicas.js";
import { partitionOf } from "../assignment.js";

const busFor = sharedBus();
const slow = { handler: () => sleep(15), concurrency: 4 };

/** What the broker has beside the service's queue. */
async function besides(bus, { queue }) {
  const { management } = bus.vhost;
  const all = [...(await management.queues()), ...(await management.exchanges())];
  return all
    .flatMap(({ name }) => (name.startsWith(`${queue}.`) && !name.includes("replica-") ? name.slice(queue.length) : []))
    .sort();
}

describe.concurrent("while events keep coming", () => {
  it.for(["this release", "the first release"])(
    "a rolling deploy from %s turns partitions on",
    async (release, { expect, onTestFinished }) => {
      const bus = busFor(onTestFinished);
      const system = await ledger(bus);
      const from = { ...slow, ...(release === "the first release" && { library: await importReleased() }) };
      const old = [await system.start(from), await system.start(from)];
      expect(await besides(bus, system)).toEqual([]);
      const stop = system.trickle(6);
      for (const replica of old) {
        await system.start({ partitions: 4 });
        const before = system.runs.length;
        await expect.poll(() => system.runs.length).toBeGreaterThan(before + 20);
        await replica.service.close();
      }
      await stop();
      await expect.poll(system.unseen).toBe(0);
      expect([system.disorder(), system.overlaps, system.runs.at(-1).name > 1]).toEqual([[], [], true]);
    },
  );

  it.for([
    ["changes their count", 2, [".part", ".part.0", ".part.1", ".part.of-2"]],
    ["turns them off", undefined, []],
  ])("retirePartitions %s", async ([, partitions, left], { expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus);
    const [last, other] = [
      await system.start({ ...slow, partitions: 3 }),
      await system.start({ ...slow, partitions: 3 }),
    ];
    await system.sendMany(300, 12);
    await other.service.close();
    const stop = system.trickle(12);
    await last.service.retirePartitions();
    expect([last.consumer.status, await besides(bus, system), system.unseen() > 0]).toEqual(["stopped", [], true]);
    await last.service.close();
    for (const _ of upTo(2)) await system.start({ partitions });
    await stop();
    await expect.poll(system.unseen).toBe(0);
    expect([system.disorder(), system.overlaps, await besides(bus, system)]).toEqual([[], [], left]);
  });

  it("what a replica without partitions has stranded is handled late, by retiring them", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus);
    const before = await system.start({ partitions: 2, prefetch: 1 });
    before.consumer.hold();
    await system.send("a");
    const [raw, partition] = [await bus.raw(), `${system.queue}.part.${partitionOf("a", 2)}`];
    // Its prefetch takes the first, so the second shows that both have been forwarded.
    await system.send("a");
    await expect.poll(() => raw.checkQueue(partition)).toMatchObject({ messageCount: 1 });
    await before.service.close();
    const without = await system.start();
    await system.send("a");
    await expect.poll(() => system.runs.map(({ n }) => n)).toEqual([2]);
    await without.service.close();
    await (await system.start({ partitions: 2 })).service.retirePartitions();
    expect([system.runs.map(({ n }) => n), await besides(bus, system)]).toEqual([[2, 0, 1], []]);
  });

  it("retirePartitions is refused beside another replica, and the service works on", async ({
    expect,
    onTestFinished,
  }) => {
    const system = await ledger(busFor(onTestFinished), { partitions: 2 });
    const [one, other] = [await system.start(), await system.start()];
    await expect.poll(one.owned).toHaveLength(1);
    const { replica } = other.service.health().consumers[0].partitions;
    expect((await failureOf(one.service.retirePartitions())).message).toContain(
      `other replicas are running ("${replica}")`,
    );
    await system.sendMany(20, 10);
    await expect.poll(system.unseen).toBe(0);
  });

  it("retirePartitions runs a batch that is not due, and ends if the consumer stops first", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus);
    const service = bus.service("ledger");
    const [began, finish] = [latch(), latch()];
    const handler = inBatches(() => began.open() ?? finish.opened, { waitMs: 600_000 });
    const consumer = service.addCustomStreamConsumer(system.stream, "#", handler, { orderBy: () => 1, partitions: 1 });
    await service.start();
    await system.sendMany(2, 1);
    await sleep(200);
    const retiring = failureOf(service.retirePartitions());
    await began.opened;
    const stopped = consumer.stop();
    expect((await retiring).code).toBe("CLOSED");
    finish.open();
    await stopped;
    expect(await besides(bus, system)).toEqual([".part", ".part.0", ".part.of-1"]);
  });

  it("retirePartitions deletes nothing that an unheard consumer holds", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const system = await ledger(bus, { partitions: 1 });
    await system.replica().service.declare();
    const [hung, held] = [await bus.raw(), []];
    await hung.consume(`${system.queue}.part.0`, (message) => held.push(message));
    const { service } = await system.start();
    await system.send("a");
    await expect.poll(() => held).toHaveLength(1);
    expect((await failureOf(service.retirePartitions())).message).toContain("a partition still has a consumer");
    await hung.close();
    await expect.poll(system.unseen).toBe(0);
  });
});
