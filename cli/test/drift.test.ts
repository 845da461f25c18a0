import { listParked, PermanentError, purgeParked } from "hopline";
import { checkTopologies } from "hopline/spec";
import { describe, it } from "vitest";
import { consumes, service } from "../../spec/test/topologies.js";
import { latch, ownBus, sharedBus, unique } from "../../test/bus.js";
import { Broker } from "../live/broker.js";
import { Declared } from "../live/declared.js";
import { discover } from "../live/discovery.js";
import { findDrift, queuesToCount } from "../live/drift.js";
import { countQueues, readVhost } from "../live/vhost.js";
import { scratchFolders } from "./hopline.js";
import { answering, envOf, run, runJson, steering } from "./live.js";

const busFor = sharedBus();
const folderOf = scratchFolders();
const events = "events.topic.exchange";
const queueOf = (name) => `${events}.queue.${name}`;
const ignore = () => {};

const brokerOf = (bus) => new Broker({}, envOf(bus.vhost));

async function driftOf(bus, topologies, broker = brokerOf(bus)) {
  const declared = new Declared(topologies);
  const live = await readVhost(broker);
  return findDrift(declared, live, await countQueues(broker, live, queuesToCount(declared, live), ignore));
}

async function started(bus, name, setUp, options?) {
  const connection = bus.service(name, options);
  setUp(connection);
  await connection.start();
  return connection;
}

/** Two services that use every pattern between them, and fail each message once. */
function everyPattern(bus, options?) {
  const [caller, server] = [bus.service("web-shop", options), bus.service("billing", options)];
  const handled = [];
  const retry = { delaysMs: [100] };
  const flaky = ({ type, payload }, { attempt }) => {
    if (payload === "poison") throw new PermanentError("no");
    if (attempt === 1) throw new Error("again");
    handled.push(type);
    return {};
  };
  server.addEventConsumer(["Order.Created", "Order.*.Late"], flaky, { retry });
  server.addEventConsumer("Audit.#", flaky, { retry, queueSuffix: "audit" });
  server.addEventConsumer("Cache.Cleared", flaky, { retry, ephemeral: true });
  server.addCustomStreamConsumer("größe/1", "Size.Set", flaky, { retry, queue: { type: "classic" } });
  server.addServiceRequestConsumer("Invoice.Make", flaky, { retry, responseKey: "Invoice.Made" });
  server.addQueueConsumer("jobs", "Job.*", flaky, { retry });
  caller.addServiceResponseConsumer("billing", "Invoice.Made", flaky, { retry });
  const senders = {
    stream: caller.addEventPublisher(),
    sizes: caller.addCustomStreamPublisher("größe/1", { routingKeys: ["Size.Set"] }),
    requests: caller.addServiceRequestPublisher("billing"),
    jobs: caller.addQueuePublisher("jobs"),
  };
  return { caller, server, handled, ...senders };
}

describe.concurrent("drift", { timeout: 120_000 }, () => {
  it.for(["hopline.delay", "slow.lane"])(
    "finds none in running services, after retries, delays and parking under the prefix %s",
    async (delayPrefix, { expect, onTestFinished }) => {
      const bus = await ownBus(onTestFinished);
      const { caller, server, handled, stream, sizes, requests, jobs } = everyPattern(bus, { delayPrefix });
      await server.start();
      await caller.start();
      // As CI would export them: from another process, whose ephemeral queue has another name.
      const twins = everyPattern(bus);
      const topologies = [twins.caller.topology(), twins.server.topology()];
      expect(await driftOf(bus, topologies)).toEqual([]);

      await Promise.all([
        ...["Order.Created", "Audit.Done", "Cache.Cleared"].map((key) => stream.publish(key, {})),
        sizes.send({ routingKey: "Size.Set", payload: {}, delayMs: 100 }),
        jobs.send({ routingKey: "Job.Run", payload: {}, delayMs: 100 }),
        requests.publish("Invoice.Make", {}),
      ]);
      await expect.poll(() => handled).toHaveLength(7);
      await jobs.publish("Job.Run", "poison");
      await expect.poll(() => listParked({ url: bus.url, queue: "jobs" })).toHaveLength(1);
      expect(await driftOf(bus, topologies)).toMatchObject([{ code: "parked-messages", queue: "jobs", messages: 1 }]);
      await purgeParked({ url: bus.url, queue: "jobs" });
      for (const some of [topologies, [caller.topology()], [server.topology()]])
        expect(await driftOf(bus, some)).toEqual([]);

      const consumersIn = (list) =>
        list
          .flatMap(({ serviceName, endpoints }) => endpoints.map((endpoint) => ({ serviceName, ...endpoint })))
          .filter(({ direction }) => direction === "consume")
          .map(({ responseKey, ...rest }) => (rest.queueName === "jobs" ? { ...rest, routingKey: "#" } : rest))
          .sort((a, b) => (a.routingKey + a.serviceName < b.routingKey + b.serviceName ? -1 : 1));
      const discovered = async () => discover(await readVhost(brokerOf(bus))).topologies;
      await expect
        .poll(async () => consumersIn(await discovered()), { interval: 500, timeout: 40_000 })
        .toEqual(consumersIn([caller.topology(), server.topology()]));
      const rebuilt = await discovered();
      expect(checkTopologies(rebuilt).filter(({ severity }) => severity === "error")).toEqual([]);
      expect(await driftOf(bus, rebuilt)).toEqual([]);
    },
  );

  it("expects exactly what the transport declares", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const { caller, server } = everyPattern(bus);
    const topologies = [caller.topology(), server.topology()];
    const missing = await driftOf(bus, topologies);
    await Promise.all([caller.start(), server.start()]);
    const live = await readVhost(brokerOf(bus));
    const ephemeral = server.topology().endpoints.find((endpoint) => endpoint.ephemeral).queueName;
    const isOurs = (name) => name !== "" && !name.startsWith("amq.") && name !== ephemeral;
    expect(missing.map(({ exchange, queue }) => exchange ?? queue).sort()).toEqual(
      [...live.exchanges.keys(), ...live.queues.keys()].filter(isOurs).sort(),
    );

    const bindings = live.bindings.filter(({ destination }) => isOurs(destination));
    const raw = await bus.raw();
    for (const each of bindings) await raw.unbindQueue(each.destination, each.source, each.routing_key, each.arguments);
    const unbound = await driftOf(bus, topologies);
    expect(unbound.map(({ code, queue, routingKey }) => [code, queue, routingKey]).sort()).toEqual(
      bindings.map((each) => ["missing-binding", each.destination, each.routing_key]).sort(),
    );
    expect(bindings).toHaveLength(6);
  });

  it("holds external endpoints to what they declare, and no more", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const exchange = (type) => ({ exchange: type, type });
    const retried = latch();
    const bridgeIn = (region) => {
      const bridge = bus.service("bridge");
      const headers = { ...exchange("headers"), match: { region, tier: 2 } };
      const boundTo = [exchange("topic"), exchange("fanout"), headers];
      const flaky = (_, { attempt }) => (attempt === 1 ? Promise.reject(new Error("again")) : retried.open());
      bridge.addExternalConsumer({ queue: "legacy", boundTo }, "a.#", flaky, { retry: { delaysMs: [100] } });
      bridge.addExternalConsumer({ queue: "unbound" }, "#", ignore);
      bridge.addExternalConsumer({ queue: "private", exclusive: true, boundTo: exchange("fanout") }, "#", ignore);
      bridge.addExchangeBinding({ from: exchange("direct"), to: exchange("topic"), routingKeys: "a.b" });
      bridge.addExternalPublisher({ queue: "outbox" });
      bridge.addExternalPublisher({ exchange: "amq.topic", type: "topic" });
      return { bridge, publisher: bridge.addExternalPublisher(exchange("direct")) };
    };
    const topology = (region) => bridgeIn(region).bridge.topology();
    const { bridge, publisher } = bridgeIn("eu");
    await bridge.start();
    await publisher.publish("a.b", {});
    await retried.opened;
    const raw = await bus.raw();
    await raw.bindQueue("legacy", "topic", "someone.elses");
    expect(await driftOf(bus, [topology("eu")])).toEqual([]);

    const { topologies } = discover(await readVhost(brokerOf(bus)));
    const bound = topologies.flatMap(({ endpoints }) =>
      endpoints.filter((each) => each.direction === "consume" && each.external),
    );
    expect(bound.map((each) => `${each.exchangeName} ${each.queueName ?? each.destinationExchange}`).sort()).toEqual([
      "direct topic",
      "fanout legacy",
      "fanout private",
      "headers legacy",
      "topic legacy",
      "topic legacy",
    ]);
    // No one reads the outbox, which a broker cannot tell from a work queue whose service is down.
    expect(await driftOf(bus, topologies)).toMatchObject([{ code: "no-consumer", queue: "outbox" }]);

    await raw.unbindExchange("topic", "direct", "a.b");
    await raw.deleteExchange("fanout");
    await raw.assertExchange("fanout", "direct");
    expect((await driftOf(bus, [topology("us")])).map(({ code, exchange }) => `${code} ${exchange}`)).toEqual([
      "wrong-exchange-kind fanout",
      "missing-binding fanout",
      "missing-binding headers",
      "missing-binding direct",
    ]);
  });

  it("finds a queue that no one reads, also by the management API alone", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const name = unique("idle");
    const connection = await started(bus, name, (it) => it.addEventConsumer(name, ignore));
    await connection.close();
    const raw = await bus.raw();
    raw.publish(events, name, Buffer.from("{}"));
    await raw.waitForConfirms();
    const found = [{ code: "no-consumer", service: name, queue: queueOf(name), messages: 1 }];
    await expect.poll(() => driftOf(bus, [connection.topology()]), { interval: 250 }).toMatchObject(found);
    const httpOnly = new Broker({ managementUrl: bus.vhost.managementUrl, vhost: bus.vhost.name }, {});
    await expect.poll(() => driftOf(bus, [connection.topology()], httpOnly), { interval: 500 }).toMatchObject(found);
  });

  it("prunes stale bindings, and nothing that another may want", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const staleKeys = ["Old.#", "*", "a b/ü~%+&?", "\u001b[2J", ""];
    const retried = latch();
    const retry = (_, { attempt }) => (attempt === 1 ? Promise.reject(new Error("again")) : retried.open());
    const setUp = (connection) => {
      connection.addEventConsumer("Kept", retry, { retry: { delaysMs: [100] } });
      connection.addQueueConsumer("jobs", "#", ignore);
      return connection.addEventPublisher();
    };
    const billing = bus.service("billing");
    const publisher = setUp(billing);
    await billing.start();
    await publisher.publish("Kept", {});
    await retried.opened;
    const stopped = async (name, add) => (await started(bus, name, add)).close();
    await Promise.all([
      stopped("billing", (it) => it.addCustomStreamConsumer("dropped", "Gone", ignore)),
      stopped("billing", (it) => it.addServiceResponseConsumer("tax", "Rate", ignore)),
      stopped("billing-eu", (it) => it.addEventConsumer("Theirs", ignore)),
      stopped("shipping", (it) => it.addEventConsumer("Theirs", ignore)),
      stopped("web", (it) => it.addEventConsumer("Theirs", ignore, { queueSuffix: "shop" })),
      started(bus, "billing", (it) => it.addCustomStreamConsumer("worker", "Busy", ignore)),
    ]);
    const raw = await bus.raw();
    for (const key of staleKeys) await raw.bindQueue(queueOf("billing"), events, key);
    await raw.bindQueue(queueOf("billing"), "amq.topic", "Operators");
    await raw.bindQueue("jobs", events, "Shared");

    const cwd = folderOf({ "ours.json": [billing.topology(), service("web-shop")] });
    const bindings = async () =>
      (await bus.vhost.management.bindings()).map((each) => `${each.source} ${each.destination} ${each.routing_key}`);
    const before = await bindings();
    expect(before).toContain(`hopline.delay.out ${queueOf("billing")} `);
    const refused = await run(bus, ["drift", ".", "--prune"], { cwd, ...answering("\n") });
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("Remove 7 bindings from vhost") });
    expect(refused.stdout + refused.stderr).not.toMatch(steering);
    expect(await bindings()).toEqual(before);

    const { code, json } = await runJson(bus, ["drift", ".", "--prune"], { cwd, ...answering("y\n") });
    const after = await bindings();
    expect(before.filter((each) => !after.includes(each)).sort()).toEqual(
      [
        ...staleKeys.map((key) => `${events} ${queueOf("billing")} ${key}`),
        "dropped.topic.exchange dropped.topic.exchange.queue.billing Gone",
        "tax.headers.exchange.response tax.headers.exchange.response.queue.billing Rate",
      ].sort(),
    );
    expect({ code, pruned: json.pruned.length }).toEqual({ code: 1, pruned: 7 });
    expect(json.findings.map((each) => [each.code, each.routingKey, each.prunable]).sort()).toEqual([
      ["foreign-binding", "Operators", undefined],
      ["stale-binding", "Busy", false],
      ["stale-binding", "Theirs", false],
      ["unread-queue", undefined, undefined],
    ]);
    expect(await run(bus, ["drift", ".", "--ignore", "stale-binding", "--prune", "-y"], { cwd })).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("no drift, 2 warnings"),
    });
  });

  it("prunes nothing from a queue that another service reads", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const name = unique("ours");
    await started(bus, `${name}-eu`, (it) => it.addEventConsumer(["Both", "Theirs"], ignore));
    const ours = service(name, consumes("Both", { queueName: queueOf(`${name}-eu`) }));
    await expect.poll(async () => (await driftOf(bus, [ours]))[0].fix, { interval: 500 }).toContain("reads the queue");
    expect(await driftOf(bus, [ours])).toEqual([expect.not.objectContaining({ prunable: expect.anything() })]);
  });

  it.for([
    [["--prune"], service("a"), "there is no terminal to ask on. Pass --yes."],
    [["--ignore", "stale"], service("a"), 'there is no code "stale"'],
    [["--prune", "-y"], service("a", consumes(undefined)), "<stdin>: $.endpoints[0]: routing key must not be empty"],
    [[], { ...service("a"), transport: "nats" }, "no AMQP topology"],
  ])("refuses the wrong call %j", async ([args, topology, said], { expect, onTestFinished }) => {
    expect(await run(busFor(onTestFinished), ["drift", "-", ...args], { input: JSON.stringify(topology) })).toEqual({
      code: 2,
      stdout: "",
      stderr: expect.stringContaining(said),
    });
  });
});
