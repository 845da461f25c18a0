import { expect, it } from "vitest";
import { ownBus } from "../../test/bus.js";
import { counter } from "../../test/failing.js";
import { importReleased } from "../../test/released.js";
import { runJson } from "./live.js";

it("drift names what a dead-lettering policy still harms, and the events that wait for a service", async () => {
  const bus = await ownBus();
  const { management } = bus.vhost;
  const deadLettering = { "dead-letter-exchange": "dlx", "dead-letter-routing-key": "dead" };
  await management.putPolicy("all", { pattern: "", definition: { ...deadLettering, overflow: "reject-publish" } });
  const billing = bus.service("billing");
  billing.addEventConsumer("A", () => {});
  billing.addQueueConsumer("jobs", "B", () => {}, { queue: { arguments: { "x-max-length": 10 } } });
  const old = new (await importReleased()).Connection({ url: bus.url, serviceName: "old" });
  for (const service of [billing, old]) {
    const publisher = service.addEventPublisher();
    await service.start();
    await publisher.send({ routingKey: "A", payload: 1, delayMs: 100 });
    await service.close();
  }
  await expect.poll(await counter(bus, "hopline.delay.relay")).toMatchObject({ ready: 1 });
  const isInForce = async () => (await management.queues()).every((each) => each.effective_policy_definition?.overflow);
  await expect.poll(isInForce, { interval: 250 }).toBe(true);

  const input = JSON.stringify(billing.topology());
  const { code, json } = await runJson(bus, ["drift", "-", "--ignore", "no-consumer"], { input });
  expect([code, ...json.findings.map((each) => `${each.code} ${each.queue}: ${each.message}`)]).toEqual([
    0,
    expect.stringMatching(/^unrelayed-events hopline.delay.relay: .* 1 delayed event /),
    expect.stringMatching(/^harmful-policy hopline.delay.0: .*key: dead, by which it replaces routing keys/),
    expect.stringMatching(/^harmful-policy hopline.delay.sink: .*dlx, by which it dead-letters .*publish, .* stall/),
    expect.stringMatching(/^harmful-policy jobs: .*reject-publish, by which it .* stall/),
  ]);
  expect(JSON.stringify((await runJson(bus, ["discover"])).json)).not.toContain("hopline.delay");
});
