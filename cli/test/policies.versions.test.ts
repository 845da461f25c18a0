import { describe, it } from "vitest";
import { ownBus } from "../../test/bus.js";
import { documentedPolicy } from "../../test/manual.js";
import { isFrom } from "../../test/version.js";
import { run, runJson } from "./live.js";

/** A service with each kind of queue, dead queues and a level of the ladder among them. */
async function billingOn(bus, expect, queue?) {
  const billing = bus.service("billing");
  let parked = 0;
  const options = { queue, retry: { delaysMs: [100] }, onParked: () => parked++ };
  billing.addEventConsumer("A", () => Promise.reject(new Error("no")), options);
  billing.addEventConsumer("B", () => {}, { ephemeral: true });
  billing.addServiceRequestConsumer("C", () => {});
  billing.addServiceResponseConsumer("tax", "D", () => {});
  billing.addQueueConsumer("jobs", "E", () => {});
  const publisher = billing.addEventPublisher();
  await billing.start();
  await publisher.publish("A", {});
  await expect.poll(() => parked).toBe(1);
  return billing;
}

const eventQueue = "events.topic.exchange.queue.billing";

describe.concurrent("policies", { timeout: 120_000 }, () => {
  it("the manual's keeps a service's queues on RabbitMQ 3, and touches no other", async (context) => {
    const { expect, onTestFinished } = context;
    const bus = await ownBus(onTestFinished);
    const { management } = bus.vhost;
    await management.putPolicy("keep-queues", documentedPolicy("keep-queues"));
    const billing = await billingOn(bus, expect, { expiresMs: 1000 });
    const queues = async () =>
      (await management.queues()).map(({ name, policy }) => (policy ? name : "")).filter(Boolean);
    await expect
      .poll(queues, { interval: 250 })
      .toEqual(["billing.direct.exchange.request.queue", eventQueue, "tax.headers.exchange.response.queue.billing"]);

    await billing.close();
    // The broker checks expiry every five seconds, so without the policy, billing's queue would go before this one.
    await (await bus.raw()).assertQueue("control", { arguments: { "x-queue-type": "quorum", "x-expires": 7000 } });
    await expect.poll(() => management.queue("control"), { interval: 500, timeout: 40_000 }).toBeUndefined();
    expect((await queues()).includes(eventQueue)).toBe((await management.version()).startsWith("3."));
  });

  it("drift warns of one that can lose parked or delayed messages, and not of the manual's", async (context) => {
    const { expect, onTestFinished } = context;
    const bus = await ownBus(onTestFinished);
    const { management } = bus.vhost;
    const input = JSON.stringify((await billingOn(bus, expect)).topology());
    const driftUnder = async (policy) => {
      await management.putPolicy("all", policy);
      const inForce = async () => (await management.queues()).map((each) => each.effective_policy_definition);
      await expect.poll(inForce, { interval: 250 }).toEqual((await inForce()).map(() => policy.definition));
      const { code, json } = await runJson(bus, ["drift", "-", "--ignore", "parked-messages"], { input });
      return [code, ...json.findings.map((each) => `${each.code} ${each.queue}`)];
    };
    expect(await driftUnder(documentedPolicy("keep-deliveries"))).toEqual([0]);
    expect(await driftUnder({ pattern: "", definition: { "delivery-limit": 20, overflow: "drop-head" } })).toEqual([
      0,
      `harmful-policy ${eventQueue}.dead`,
      "harmful-policy hopline.delay.0",
      "harmful-policy hopline.delay.orphans",
    ]);
    const consumed = [
      "billing.direct.exchange.request.queue",
      eventQueue,
      `${eventQueue}.dead`,
      "hopline.delay.orphans",
      "jobs",
      "tax.headers.exchange.response.queue.billing",
    ];
    const warnings = [0, ...consumed.map((queue) => `harmful-policy ${queue}`)];
    expect(await driftUnder({ pattern: "", definition: { "delivery-limit": 5 } })).toEqual(warnings);
    const delayedRetry = { pattern: "", definition: { "delayed-retry-type": "failed", "delayed-retry-min": 1000 } };
    if (isFrom("4.3")) expect(await driftUnder(delayedRetry)).toEqual(warnings);
    else await expect(driftUnder(delayedRetry)).rejects.toThrow(/not recognised/);
  });

  it("dead list copies a queue only where a look might pass its limit", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const { management } = bus.vhost;
    await billingOn(bus, expect);
    const policy = async () => (await management.queue(`${eventQueue}.dead`)).effective_policy_definition;
    const show = async () => {
      const { json } = await runJson(bus, ["dead", "show", eventQueue]);
      return json.map(({ headers }) => headers["x-acquired-count"] ?? headers["x-delivery-count"] ?? 0);
    };
    await expect.poll(policy, { interval: 250 }).toBeDefined();
    expect([await show(), await show()]).toEqual([[0], [1]]);

    await management.putPolicy("low", { pattern: "dead$", definition: { "delivery-limit": 2 } });
    await expect.poll(policy, { interval: 250 }).toEqual({ "delivery-limit": 2 });
    for (const _ of [1, 2, 3, 4]) expect(await show()).toHaveLength(1);
    expect(await run(bus, ["dead", "list", eventQueue])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(": 1 message"),
    });
  });
});
