import { PermanentError } from "hopline";
import { describe, it } from "vitest";
import { consumes, publishes, service } from "../../spec/test/topologies.js";
import { ownBus } from "../../test/bus.js";
import { ledger } from "../../test/replicas.js";
import { hopline, scratchFolders } from "./hopline.js";
import { run, runJson } from "./live.js";

const folderOf = scratchFolders();

async function driftOf(bus, { service }) {
  const { json } = await runJson(bus, [
    "drift",
    folderOf({ "ledger.json": service.topology() }),
    "--ignore",
    "slow-failover",
  ]);
  return json.findings;
}

describe.concurrent("with partitions", () => {
  it("drift finds nothing, discover tells their number, and dead has one queue", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const system = await ledger(bus, { partitions: 3 });
    const replica = await system.start({
      handler: ({ key }) => key === "bad" && Promise.reject(new PermanentError("no")),
    });
    expect(await driftOf(bus, replica)).toEqual([]);
    const discovered = JSON.parse((await run(bus, ["discover"])).stdout);
    const readers = discovered.flatMap(({ endpoints }) => endpoints).filter(({ direction }) => direction === "consume");
    expect(readers).toMatchObject([{ queueName: system.queue, partitions: 3 }]);

    await system.send("bad");
    await expect.poll(() => system.parked).toHaveLength(1);
    const listed = await run(bus, ["dead", "list", "ledger"]);
    expect([listed.code, listed.stdout.includes("Account.Changed"), listed.stdout + listed.stderr]).toEqual([
      0,
      true,
      expect.not.stringContaining(".part"),
    ]);
    expect((await run(bus, ["dead", "list", `${system.queue}.part.1`])).stderr).toContain("is a partition");
    expect((await run(bus, ["dead", "redrive", "ledger", "--yes"])).code).toBe(0);
    await expect.poll(() => system.runs).toHaveLength(2);
  });

  it("drift names those that were left behind, another count, and the whole backlog", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = await ownBus(onTestFinished);
    const system = await ledger(bus);
    const before = await system.start({ partitions: 2 });
    before.consumer.hold();
    await system.sendMany(6, 6);
    const raw = await bus.raw();
    await expect.poll(async () => (await raw.checkQueue(system.queue)).messageCount).toBe(0);
    await before.service.close();
    const { queue } = system;
    const queues = [`${queue}.part.0`, `${queue}.part.1`];
    await expect.poll(() => driftOf(bus, before)).toMatchObject([{ code: "no-consumer", queue, messages: 6 }]);

    const without = await system.start();
    const left = {
      code: "abandoned-partitions",
      severity: "error",
      queue,
      queues,
      message: expect.stringContaining(`"${queues[1]}"`),
    };
    expect(await driftOf(bus, without)).toMatchObject([left]);
    expect(await driftOf(bus, before)).toMatchObject([{ code: "no-consumer", queues }]);
    expect(await driftOf(bus, system.replica({ partitions: 4 }))).toMatchObject([{ code: "wrong-partition-count" }]);
    await bus.vhost.management.deleteQueue(queues[0]);
    expect(await driftOf(bus, before)).toMatchObject([
      { code: "missing-queue", queues: [queues[0]] },
      { code: "no-consumer" },
    ]);
  });

  it("check reports counts that disagree or cannot be", async ({ expect }) => {
    const codesOf = async (...topologies) => {
      const { stdout } = await hopline(["check", folderOf({ "all.json": topologies }), "--json"]);
      return JSON.parse(stdout).findings.map(({ code }) => code);
    };
    const reader = (partitions) => service("ledger", consumes("A", { partitions }));
    const bank = service("bank", publishes("A"));
    expect(await codesOf(bank, reader(16), reader(16))).toEqual([]);
    expect(await codesOf(bank, reader(16), reader(undefined))).toEqual(["partition-conflict"]);
    expect(await codesOf(service("bank", publishes("A", { partitions: 2 })), reader(0))).toEqual([
      "invalid-partitions",
      "invalid-partitions",
    ]);
  });

  it.for(["mermaid", "svg"])("a diagram in %s shows their number", async (format, { expect }) => {
    const few = [service("bank", publishes("A")), service("ledger", consumes("A", { partitions: 16 }))];
    const many = [...few, ...Array.from({ length: 40 }, (_, n) => service(`s${n}`, consumes("A")))];
    for (const topologies of [few, many]) {
      const { stdout } = await hopline(["diagram", folderOf({ "all.json": topologies }), "--format", format]);
      expect(stdout).toMatch(/16( |#32;)partitions/);
    }
  });
});
