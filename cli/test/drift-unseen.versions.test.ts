import { startBroker } from "hopline/tck";
import { afterAll, beforeAll, describe, it } from "vitest";
import { consumes, service } from "../../spec/test/topologies.js";
import { ownBus, unique } from "../../test/bus.js";
import { isFrom } from "../../test/version.js";
import { run, runJson } from "./live.js";

const events = "events.topic.exchange";
const [shared, idle] = ["web-eu", "web"].map((name) => `${events}.queue.${name}`);
/** With its suffix `eu`, service `web` names the queue of service `web-eu`. */
const input = JSON.stringify(service("web", consumes("Both", { queueName: shared }), consumes("Both")));
const prune = ["drift", "-", "--prune", "-y", "--ignore", "no-consumer"];

/** Each of the two queues has a binding that `web` does not declare. Another service reads one, and no one the other. */
async function twoQueuesOn(bus, options?) {
  const other = bus.service("web-eu", options);
  other.addEventConsumer(["Both", "Theirs"], () => {});
  await other.start();
  const raw = await bus.raw();
  await raw.assertQueue(idle);
  for (const key of ["Both", "Stale"]) await raw.bindQueue(idle, events, key);
  return raw;
}

const prunedAllBut = (why) => ({
  code: 1,
  json: {
    pruned: [{ queue: idle, routingKey: "Stale" }],
    findings: [{ code: "stale-binding", routingKey: "Theirs", prunable: false, fix: why }],
  },
});

/** The environment of a new user who has only the tag `management`. */
async function managerOf(bus, onTestFinished, permissions?) {
  const { management, amqpUrl, managementUrl } = bus.vhost;
  const user = unique("manager");
  await management.putUser(user, "secret", ["management"]);
  onTestFinished(() => management.deleteUser(user));
  await management.putPermissions(user, permissions);
  const asUser = (url) => url.replace(/\/\/.*@/, `//${user}:secret@`);
  return { RABBITMQ_URL: asUser(amqpUrl), RABBITMQ_MANAGEMENT_URL: asUser(managementUrl) };
}

describe.concurrent("with statistics off", { timeout: 120_000 }, () => {
  let broker: Awaited<ReturnType<typeof startBroker>>;
  beforeAll(async () => {
    broker = await startBroker({
      config: ["management.disable_stats = true", "management_agent.disable_metrics_collector = true"],
    });
  });
  afterAll(() => broker?.stop());

  it("drift prunes only a queue that says it has no consumer", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished, broker);
    await twoQueuesOn(bus);
    expect(await runJson(bus, prune, { input })).toMatchObject(
      prunedAllBut(expect.stringMatching("statistics are off")),
    );
  });

  it("drift reports what a suffix queue has parked, though it cannot see who reads", async ({
    expect,
    onTestFinished,
  }) => {
    const bus = await ownBus(onTestFinished, broker);
    const old = bus.service("web", { retry: false });
    const { queue } = old.addEventConsumer("Both", () => Promise.reject(new Error("no")), { queueSuffix: "x" });
    const [publisher, parked] = [old.addEventPublisher(), new Promise((resolve) => old.on("parked", resolve))];
    await old.start();
    await Promise.all([publisher.publish("Both", 1), parked]);
    const { json } = await runJson(bus, ["drift", "-"], { input: JSON.stringify(service("web")) });
    expect(json.findings).toMatchObject([{ code: "parked-messages", queue }]);
  });

  it("drift reports counts as unknown, and prunes nothing, without AMQP", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished, broker);
    await (await twoQueuesOn(bus)).assertQueue(`${idle}.dead`);
    const args = [...prune, "--vhost", bus.vhost.name];
    const options = { input, env: { RABBITMQ_URL: undefined } };
    expect((await runJson(bus, args, options)).json).toMatchObject({
      pruned: [],
      findings: [{ prunable: false }, { prunable: false }, { queues: [idle, shared, `${idle}.dead`] }],
    });
    expect(await run(bus, [...args, "--ignore", "stale-binding"], options)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^error unknown-count\n.*statistics are off\n {2}Set RABBITMQ_URL.*: 1 error\n$/s),
    });
  });

  it("drift needs only the manual's permissions, and names a queue that it may not count", async (context) => {
    const { expect, onTestFinished } = context;
    const bus = await ownBus(onTestFinished, broker);
    await twoQueuesOn(bus);
    const permissions = { configure: "^$", write: "\\.web$", read: "\\.(web|exchange)$" };
    const { json } = await runJson(bus, prune, { input, env: await managerOf(bus, onTestFinished, permissions) });
    const unknown = json.findings.flatMap(({ queues = [] }) => queues);
    // Earlier versions count a queue for anyone.
    expect([json.pruned.length, unknown]).toEqual([1, isFrom("4.3") ? [shared] : []]);
  });

  it("drift still sees a harmful policy, and discover says what it lacks", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished, broker);
    const { management, name } = bus.vhost;
    await management.putPolicy("low", { pattern: "eu$", definition: { "delivery-limit": 5 } });
    await management.put(["operator-policies", name, "lower"], { pattern: "eu$", definition: { "delivery-limit": 3 } });
    await twoQueuesOn(bus);
    expect((await runJson(bus, ["drift", "-"], { input })).json.findings.at(-1).message).toContain("delivery-limit: 3");
    expect(await run(bus, ["discover"])).toMatchObject({
      code: 0,
      stderr: expect.stringMatching("statistics are off"),
    });
  });
});

describe.concurrent("with only the management tag", { timeout: 120_000 }, () => {
  it("drift prunes only a queue that says it has no consumer", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const env = await managerOf(bus, onTestFinished);
    await twoQueuesOn(bus);
    const withoutAmqp = { input, env: { ...env, RABBITMQ_URL: undefined } };
    await expect.poll(async () => (await bus.vhost.management.queue(idle)).consumers, { interval: 250 }).toBe(0);
    expect((await runJson(bus, [...prune, "--vhost", bus.vhost.name], withoutAmqp)).json.pruned).toEqual([]);
    expect(await runJson(bus, prune, { input, env })).toMatchObject(
      prunedAllBut(expect.stringMatching(/sees only its own consumers.*"monitoring"/)),
    );
  });

  it("drift does not take that user's standby consumer for the only one", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const env = await managerOf(bus, onTestFinished);
    await twoQueuesOn(bus);
    const web = bus.service("web", { url: env.RABBITMQ_URL });
    web.addEventConsumer("Both", () => {}, { queueSuffix: "eu" });
    await web.start();
    await expect.poll(() => bus.vhost.management.consumers(), { interval: 250 }).toHaveLength(2);
    expect(await runJson(bus, prune, { input, env })).toMatchObject(
      prunedAllBut(expect.stringMatching("only its own")),
    );
  });

  it("discover does not let a reader that it sees hide the others", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const env = await managerOf(bus, onTestFinished);
    for (const worker of [bus.service("seen", { url: env.RABBITMQ_URL }), bus.service("unseen")]) {
      worker.addQueueConsumer("jobs", "#", () => {});
      await worker.start();
    }
    const discovered = async () => {
      const { json, stderr } = await runJson(bus, ["discover"], { env });
      return [stderr, ...json.map(({ serviceName }) => serviceName)];
    };
    await expect
      .poll(discovered, { interval: 500 })
      .toEqual([expect.stringContaining("sees only its own"), "(unknown readers)", "(unknown senders)", "seen"]);
  });
});
