import { listParked, PermanentError, purgeParked, redriveParked } from "hopline";
import { type Cluster, createVhost, startCluster, type Vhost } from "hopline/tck";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { runJson } from "../../../cli/test/live.js";
import { Bus, failureOf } from "../../../test/bus.js";
import { loop, never, range } from "../../../test/loop.js";
import { documentedPolicy } from "../../../test/manual.js";
import { isFrom } from "../../../test/version.js";

let cluster: Cluster;
let vhost: Vhost;
let urls: string[];
beforeAll(async () => {
  cluster = await startCluster(3);
  vhost = await createVhost(cluster.nodes[2]);
  urls = cluster.nodes.map(({ amqpUrl }) => `${amqpUrl}/${vhost.name}`);
}, 240_000);
afterAll(() => cluster?.stop());

const stallTimeoutMs = 4000;
const patient = { timeout: 50_000, interval: 100 };

/** A service on these nodes, and a function that publishes to it through the last node. */
async function serviceOn(bus, nodes, options = {}) {
  const service = loop(bus, {
    url: nodes.map((node) => urls[node]),
    stallTimeoutMs,
    publishTimeoutMs: never,
    ...options,
  });
  await service.service.start();
  const sender = bus.service("sender", { publishTimeoutMs: never });
  const publisher = sender.addCustomStreamPublisher(service.name);
  await sender.start();
  // A queue refuses messages while it elects a leader.
  const send = (payload) =>
    expect.poll(() => publisher.publish("Key", payload).then(() => true, String), patient).toBe(true);
  return { ...service, send, distinct: () => new Set(service.received) };
}

describe("in a cluster", { timeout: 240_000 }, () => {
  it("a listing waits for a node whose member of the dead queue lags", async () => {
    const { heard, send, queue, service } = await serviceOn(new Bus(vhost, onTestFinished), [0], {
      handler: () => Promise.reject(new PermanentError("no")),
    });
    await Promise.all(range(3).map(send));
    await expect.poll(() => heard.parked).toHaveLength(3);
    await service.close();
    await cluster.nodes[1].ctl(
      "eval",
      `{ok, Q} = rabbit_amqqueue:lookup(rabbit_misc:r(<<"${vhost.name}">>, queue, <<"${queue}.dead">>)),
       {Member, _} = amqqueue:get_pid(Q),
       sys:suspend(Member),
       spawn(fun() -> timer:sleep(2500), sys:resume(Member) end).`,
    );
    expect(await listParked({ url: urls[1], queue })).toHaveLength(3);
  });

  it("a service leaves a node that is cut off from its peers", async () => {
    const bus = new Bus(vhost, onTestFinished);
    if (isFrom("4.3")) {
      await vhost.management.putPolicy("quick", { ...documentedPolicy("quick-failover"), pattern: "quick" });
    }
    const { service, publisher, heard, send, distinct } = await serviceOn(bus, [0, 1, 2], { serviceName: "quick-cut" });
    await cluster.nodes[0].cutOff();
    onTestFinished(() => cluster.nodes[0].rejoin(), 120_000);
    await send("from afar");
    await expect.poll(() => publisher.publish("Key", "own").then(() => true, String), patient).toBe(true);
    await expect.poll(distinct, patient).toEqual(new Set(["from afar", "own"]));
    await expect.poll(() => service.health().ready).toBe(true);
    const moved = heard.connected.filter(({ url }) => !url.includes(`:${new URL(urls[0]).port}`));
    expect(new Set(moved.map(({ role }) => role))).toEqual(new Set(["publisher", "consumer"]));
  });

  it("a dead node costs no confirmed event, and no wait goes unreported", async () => {
    const bus = new Bus(vhost, onTestFinished);
    const quick = await serviceOn(bus, [1, 2], { serviceName: "quick-kill" });
    const plain = await serviceOn(bus, [1, 2], { prefetchLimit: 1 });
    const expiring = await serviceOn(bus, [1, 2], { consumer: { queue: { expiresMs: 15_000 } } });
    const [idle, idleQuick] = [
      await serviceOn(bus, [1, 2]),
      await serviceOn(bus, [1, 2], { serviceName: "quick-idle" }),
    ];
    const pair = { serviceName: "quick-pair", failoverWaitMs: 2000 };
    const [active, standby] = [await serviceOn(bus, [1, 2], pair), await serviceOn(bus, [2], pair)];
    for (const { send, received } of [idle, idleQuick, active]) {
      await send("before");
      await expect.poll(() => received).toContain("before");
    }
    const slowFailovers = async () => {
      const input = JSON.stringify([quick, plain].map(({ service }) => service.topology()));
      const { json } = await runJson(bus, ["drift", "-"], { input });
      return json.findings.map(({ code, queue }) => `${code} ${queue}`);
    };
    await expect.poll(slowFailovers, patient).toEqual(isFrom("4.3") ? [`slow-failover ${plain.queue}`] : []);

    await cluster.nodes[1].kill();
    await Promise.all([quick, plain].map(async ({ send }) => Promise.all(range(5).map(send))));
    await expect.poll(quick.distinct, patient).toEqual(new Set(range(5)));
    if (isFrom("4.3")) {
      await expect.poll(() => plain.service.health().error?.message).toMatch(/waiting for a consumer whose node/);
      expect([plain.service.health().ready, plain.received]).toEqual([false, []]);
    }
    for (const n of range(5)) await expiring.send(n);
    await expect.poll(expiring.distinct, patient).toEqual(new Set(range(5)));
    // A queue that had expired would have cancelled its consumer.
    expect(expiring.heard.detached.filter(({ error }) => /cancelled/.test(error.message))).toEqual([]);

    const readiness = () => [idle, idleQuick, active, standby].map(({ service }) => service.health().ready);
    // What the lost consumer holds cannot be seen, so its wait counts even without a backlog.
    await expect.poll(readiness).toEqual([!isFrom("4.3"), true, true, true]);

    await cluster.nodes[1].restart();
    await expect.poll(plain.distinct, patient).toEqual(new Set(range(5)));
    await expect.poll(() => plain.service.health().ready).toBe(true);
  });

  it("a dead queue without a leader is an error, and never empty", async () => {
    const bus = new Bus(vhost, onTestFinished);
    const { heard, send, queue, service } = await serviceOn(bus, [0], {
      handler: () => Promise.reject(new PermanentError("no")),
    });
    await send("parked");
    await expect.poll(() => heard.parked).toHaveLength(1);
    await service.close();
    const idle = await serviceOn(bus, [2]);
    const options = { url: bus.url, queue };
    expect(await listParked(options)).toHaveLength(1);

    await Promise.all([cluster.nodes[0].kill(), cluster.nodes[1].kill()]);
    const counter = bus.service("counter", { stallTimeoutMs });
    const readings = [listParked, redriveParked, purgeParked].map((read) => read(options));
    const errors = await Promise.all([...readings, counter.queueCounts(`${queue}.dead`)].map(failureOf));
    expect(errors).toMatchObject(Array(4).fill({ code: "UNAVAILABLE", message: expect.stringContaining("no leader") }));
    await expect.poll(() => idle.heard.stalled.map(({ error }) => error.message).join()).toContain("no leader");
    expect(idle.service.health().ready).toBe(false);
  });
});
