import { describe, it } from "vitest";
import { awaits, consumes, enqueues, service } from "../../spec/test/topologies.js";
import { ownBus } from "../../test/bus.js";
import { Broker } from "../live/broker.js";
import { countQueues, readVhost } from "../live/vhost.js";
import { scratchFolders } from "./hopline.js";
import { answering, begin, envOf, runJson } from "./live.js";

const folderOf = scratchFolders();
const events = "events.topic.exchange";
const queueOf = (name) => `${events}.queue.${name}`;
const ignore = () => {};

async function driftOf(bus, topologies, ...flags) {
  const { code, json } = await runJson(bus, ["drift", "-", ...flags], { input: JSON.stringify(topologies) });
  const found = json.findings.map((each) => [each.code, each.service, each.queue, each.messages].join(" ").trim());
  return { code, found, ...json };
}

/** Declares queues that hold so many messages each. */
async function fill(raw, queues) {
  for (const [queue, messages] of Object.entries(queues)) {
    await raw.assertQueue(queue);
    for (let sent = 0; sent < messages; sent++) raw.sendToQueue(queue, Buffer.from("{}"));
  }
  await raw.waitForConfirms();
}

describe.concurrent("drift", { timeout: 120_000 }, () => {
  it("finds the queue of a removed queueSuffix, and never prunes it", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const [before, after] = [bus.service("billing"), bus.service("billing")];
    before.addEventConsumer("Order.#", ignore, { queueSuffix: "audit" });
    after.addEventConsumer("Other", ignore);
    const publisher = after.addEventPublisher();
    await Promise.all([before.start(), after.start()]);
    expect(await driftOf(bus, after.topology())).toMatchObject({ code: 0, found: [] });

    await before.close();
    const queue = queueOf("billing-audit");
    await expect.poll(() => after.queueCounts(queue)).toMatchObject({ consumers: 0 });
    expect(await driftOf(bus, after.topology())).toMatchObject({ code: 0, found: [`unread-queue billing ${queue} 0`] });

    await publisher.publish("Order.Created", {});
    expect(await driftOf(bus, after.topology(), "--prune", "-y")).toMatchObject({
      code: 1,
      found: [`abandoned-queue billing ${queue} 1`],
      findings: [{ message: expect.stringContaining("keeps filling"), fix: expect.stringContaining('Suffix "audit"') }],
      pruned: [],
    });
  });

  it("still finds the queue of a last consumer once it is pruned", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const raw = await bus.raw();
    await fill(raw, { [queueOf("billing")]: 2 });
    await raw.assertExchange(events, "topic");
    await raw.bindQueue(queueOf("billing"), events, "A");
    expect(await driftOf(bus, service("billing"), "--prune", "-y")).toMatchObject({
      code: 1,
      found: [`abandoned-queue billing ${queueOf("billing")} 2`],
      pruned: [{ routingKey: "A" }],
    });
    await raw.purgeQueue(queueOf("billing"));
    expect(await driftOf(bus, service("billing"))).toMatchObject({ code: 0, found: [] });
  });

  it("finds each kind of queue that a service has left, and no one else's", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const raw = await bus.raw();
    const ours = {
      [`${queueOf("web-expired")}.dead`]: `parked-messages web ${queueOf("web-expired")}`,
      [queueOf("web-shop-a-b")]: `abandoned-queue web-shop ${queueOf("web-shop-a-b")}`,
      "gone.topic.exchange.queue.web": "abandoned-queue web gone.topic.exchange.queue.web",
      jobs: "abandoned-queue web jobs",
      outbox: "unread-queue web outbox",
      "tax.headers.exchange.response.queue.web": "abandoned-queue web tax.headers.exchange.response.queue.web",
      "web.direct.exchange.request.queue": "abandoned-queue web web.direct.exchange.request.queue",
    };
    const theirs = [
      ...["website", "web-eu", "web-eu-audit", "web-us", "web-read", "web-read.dead"].map(queueOf),
      awaits("tax", "A")("web-us").queueName,
      "jobs.dead",
    ];
    await fill(raw, Object.fromEntries([...Object.keys(ours), ...theirs].map((queue) => [queue, 1])));
    await raw.assertExchange("web-eu.direct.exchange.request", "direct");
    await raw.consume(queueOf("web-read"), ignore);
    const ephemeral = queueOf("web-0a1b2c3d-0a1b-0a1b-0a1b-0a1b2c3d4e5f");
    await raw.assertQueue(ephemeral, { expires: 600_000 });
    raw.sendToQueue(ephemeral, Buffer.from("{}"));
    await raw.waitForConfirms();

    const web = service("web", enqueues("jobs", "A"), enqueues("outbox", "A", { external: true }));
    const { found } = await driftOf(bus, [web, service("web-shop")]);
    expect(found.sort()).toEqual(
      Object.values(ours)
        .map((each) => `${each} 1`)
        .sort(),
    );
  });

  it("takes no silence for an empty queue", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const raw = await bus.raw();
    await fill(raw, { deleted: 0, leaderless: 0, running: 0 });
    const broker = new Broker({}, envOf(bus.vhost));
    const live = await readVhost(broker);
    live.queues.get("leaderless").state = "minority";
    await raw.deleteQueue("deleted");
    const unknown = [];
    const counts = await countQueues(broker, live, [...live.queues.keys(), "never"], (queue) => unknown.push(queue));
    expect([[...counts.keys()], unknown.sort()]).toEqual([["running"], ["deleted", "leaderless"]]);
  });

  it("spares a binding whose queue gained a reader while it asked", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const raw = await bus.raw();
    const queue = queueOf("web-eu");
    await raw.assertQueue(queue);
    await raw.assertExchange(events, "topic");
    await raw.bindQueue(queue, events, "Theirs");
    const cwd = folderOf({ "web.json": service("web", consumes("Ours", { queueName: queue })) });
    const pruning = begin(bus, onTestFinished, ["drift", ".", "--prune", "--json"], { cwd, ...answering(null) });
    await expect.poll(() => pruning.output.stderr).toContain("Remove 1 binding");

    const other = bus.service("web-eu");
    other.addExternalConsumer({ queue, declare: false }, "#", ignore);
    await other.start();
    pruning.child.stdin.end("y\n");
    const { pruned, findings } = JSON.parse((await pruning.ended).stdout);
    expect(pruned).toEqual([]);
    expect(findings.at(-1).fix).toContain('since service "web-eu" reads the queue');
  });
});
