import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { checkTopologies } from "hopline";
import { addCeleryPublisher } from "hopline/celery";
import { encrypt, gzip } from "hopline/codecs";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { type Bus, failureOf, ownBus, unique } from "../../../test/bus.js";

const cleanUps = [];
const reports = new Map();
const publishers = {};
let bus: Bus;
let early: { id: string };

beforeAll(async () => {
  bus = await ownBus((cleanUp) => cleanUps.unshift(cleanUp));
  const shop = bus.service("shop");
  publishers[2] = addCeleryPublisher(shop, "celery");
  publishers[1] = addCeleryPublisher(shop, "celery", { protocol: 1 });
  await shop.start();
  early = await publishers[2].call("tasks.record");

  const script = fileURLToPath(new URL("worker.py", import.meta.url));
  const env = { ...process.env, C_FORCE_ROOT: "1", PYTHONWARNINGS: "ignore" };
  const worker = spawn("/usr/bin/python3", [script, bus.url], { env, stdio: ["ignore", "ignore", "inherit", "pipe"] });
  cleanUps.unshift(() => worker.kill("SIGKILL"));
  await new Promise((resolve, reject) => {
    worker.once("error", reject).once("exit", (code) => reject(new Error(`The Celery worker ended with ${code}.`)));
    createInterface(worker.stdio[3]).on("line", (line) => resolve(reports.set(JSON.parse(line).id, JSON.parse(line))));
  });
});

afterAll(async () => {
  for (const cleanUp of cleanUps) await cleanUp();
});

describe.concurrent.for([2, 1])("a Celery worker, in protocol %i,", (protocol) => {
  async function run(expect, options) {
    const { id } = await publishers[protocol].call("tasks.record", options);
    await expect.poll(() => reports.has(id)).toBe(true);
    return reports.get(id);
  }

  it("runs a task with its arguments, id and time limits", async ({ expect }) => {
    const call = { args: [1, "två 🫖", null, [{ a: 1.5 }]], kwargs: { args: "named so" }, id: unique("task") };
    const headers = { task: "tasks.other", id: "other" };
    const report = await run(expect, { ...call, timeLimitMs: 60_000, softTimeLimitMs: 30_500, headers });
    expect(report).toMatchObject({ ...call, correlation_id: call.id, timelimit: [60, 30.5] });
  });

  it("waits for the eta, to the millisecond, whatever its own time zone", async ({ expect }) => {
    const eta = new Date(Math.floor(Date.now() / 1000) * 1000 + 1999);
    const soonest = Date.now() + 1000;
    const [dated, counted] = await Promise.all([run(expect, { eta }), run(expect, { countdownMs: 1000 })]);
    expect(dated.at).toBeGreaterThanOrEqual(eta.getTime() - 1);
    expect(counted.at).toBeGreaterThanOrEqual(soonest - 1);
  });

  it("revokes a task that has expired, and no other", async ({ expect }) => {
    expect(await run(expect, { expires: new Date(Date.now() - 1000) })).toMatchObject({ expired: true });
    expect(await run(expect, { expires: "2020-01-01T00:00:00+02:00" })).toMatchObject({ expired: true });
    expect(await run(expect, { expiresMs: 600_000, args: [1] })).toMatchObject({ args: [1] });
  });

  it("can retry the task by its own means", async ({ expect }) => {
    expect(await run(expect, { kwargs: { flaky: true } })).toMatchObject({ retries: 1 });
  });
});

describe("addCeleryPublisher", () => {
  it("keeps a task that was sent before any worker had started", () => {
    expect(reports.get(early.id)).toMatchObject({ args: [], kwargs: {} });
  });

  it("writes the properties that Celery asks for, to a queue with the workers' arguments", async () => {
    const [service, queue] = [bus.service("shop"), unique("urgent")];
    const options = { arguments: { "x-max-priority": 9 } };
    const [two, one] = [2, 1].map((protocol) => addCeleryPublisher(service, queue, { ...options, protocol }));
    await service.start();
    await one.call("tasks.add", { args: [1], priority: 1 });
    const { id } = await two.call("tasks.add", { args: [2], priority: 9 });

    const [second, first] = await bus.drain(queue);
    const properties = { contentType: "application/json", contentEncoding: "utf-8", deliveryMode: 2 };
    expect(second.properties).toMatchObject({ ...properties, correlationId: id, headers: { task: "tasks.add", id } });
    expect(JSON.parse(second.content).slice(0, 2)).toEqual([[2], {}]);
    expect(first.properties).toMatchObject(properties);
    expect(first.properties.headers).not.toHaveProperty("task");
    expect(JSON.parse(first.content)).toMatchObject({ task: "tasks.add", args: [1], utc: true });
    expect(checkTopologies([service.topology()])).toEqual([]);
  });

  it.for([gzip(), encrypt({ keys: { one: new Uint8Array(32).fill(7) } })])(
    "refuses a task that a stage of the connection has made unreadable: %#",
    async (stage) => {
      const service = bus.service("shop");
      service.use(stage);
      const celery = addCeleryPublisher(service);
      await service.start();
      expect((await failureOf(celery.call("tasks.record", { args: ["a".repeat(100_000)] }))).message).toMatch(
        /Celery cannot read/,
      );
    },
  );

  it.for([
    [{ args: "a" }, /args must be a list/],
    [{ kwargs: [1] }, /kwargs must be an object/],
    [{ kwargs: new Map() }, /kwargs must be a plain object/],
    [{ args: [1n] }, /cannot be encoded/],
    [{ eta: new Date("never") }, /eta must be a date/],
    [{ eta: "2030-01-01 10:00" }, /with its offset/],
    [{ eta: Date.now() }, /eta must be a date/],
    [{ expires: 600 }, /expires must be a date/],
    [{ expiresMs: Date.now() }, /expiresMs must be a number of milliseconds/],
    [{ expires: new Date(), expiresMs: 1 }, /Give one of them/],
    [{ countdown: 1 }, /countdownMs.* but not "countdown"/],
    [{ eta: new Date(), countdownMs: 1 }, /Give one of them/],
    [[1, 2], /options must be an object/],
  ])("refuses what a worker would misread: %#", async ([options, message]) => {
    expect((await failureOf(publishers[2].call("tasks.record", options))).message).toMatch(message);
  });
});
