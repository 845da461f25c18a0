import { startBroker } from "hopline/tck";
import { describe, expect, it, onTestFinished } from "vitest";
import { service as topology } from "../../../spec/test/topologies.js";
import { latch, ownBus, unique } from "../../../test/bus.js";
import { range } from "../../../test/loop.js";
import { onEvents } from "../../test/parked.js";
import { consoleOn, pages, park, publisherOn, shows, started } from "./rig.js";

const open = pages();

async function ownBroker(config = []) {
  const broker = await startBroker({ config });
  onTestFinished(() => broker.stop());
  return { broker, bus: await ownBus(onTestFinished, broker) };
}

describe("the overview", () => {
  it("gives each service's replicas, backlog and rates, over its partitions too", async () => {
    const bus = await ownBus();
    const held = latch();
    onTestFinished(() => held.open());
    const options = { orderBy: () => "one", partitions: 2, prefetch: 3 };
    for (const _ of range(2))
      await started(bus, "billing", (each) => [
        each.addEventPublisher(),
        each.addEventConsumer("A", () => held.opened, options),
      ]);
    const events = await publisherOn(bus);
    for (const n of range(10)) await events.publish("A", n);
    const { service, api } = await consoleOn(bus);

    await expect
      .poll(() => service("billing"))
      .toMatchObject({ replicas: 2, backlog: 7, unacked: 3, outgoing: 0, parked: 0, queues: [{ partitions: 2 }] });
    await expect.poll(() => service("shop")).toMatchObject({ replicas: 1, queues: [] });
    await expect.poll(async () => (await service("billing")).incoming).toBeGreaterThan(0);
    held.open();
    await expect.poll(async () => (await service("billing")).outgoing).toBeGreaterThan(0);
    expect(await api("overview")).toMatchObject({ concerns: [], services: [{ name: "billing" }, { name: "shop" }] });
  });

  it("does not count the replicas that its user cannot see as none", async () => {
    const bus = await ownBus();
    await publisherOn(bus);
    const { management, managementUrl } = bus.vhost;
    const user = unique("user");
    await management.putUser(user, "secret", ["management"]);
    onTestFinished(() => management.deleteUser(user));
    await management.putPermissions(user);
    const env = { RABBITMQ_MANAGEMENT_URL: managementUrl.replace(/\/\/.*@/, `//${user}:secret@`) };
    const { api } = await consoleOn(bus, ["-"], { env, input: JSON.stringify(topology("shop")) });
    expect(await api("overview")).toMatchObject({
      services: [{ name: "shop", replicas: null }],
      caveats: [expect.stringContaining('"monitoring"')],
    });
  });

  it("shows an alarm, and no figure at all while the broker is away", { timeout: 180_000 }, async () => {
    const { broker, bus } = await ownBroker();
    await park(bus, onEvents("billing"), [{ id: "1", properties: { persistent: true } }]);
    const served = await consoleOn(bus, ["--allow-writes"]);
    const page = await open(served);
    await shows(page, "[data-service=billing] .parked", /^1$/);
    await broker.raiseMemoryAlarm();
    await shows(page, ".attention li:first-child", /The broker has an alarm.*memory/);
    expect(await served.read()).toHaveLength(1);
    await broker.clearMemoryAlarm();

    await broker.shutDown();
    await shows(page, "[role=alert]", /No figures since \d\d:\d\d.*got no answer/);
    expect(new Set(await page.locator(".figure").allTextContents())).toEqual(new Set(["?"]));
    expect(await page.locator(".attention, .badge, .good").count()).toBe(0);
    expect((await served.http("api/overview")).status).toBe(503);
    await page.getByRole("link", { name: "Failures" }).click();
    await shows(page, ".reading", "As read at");
    expect(await page.locator("main button:enabled").count()).toBe(0);

    await broker.restart();
    await page.getByRole("link", { name: "Overview" }).click();
    await shows(page, "[data-service=billing] .parked", /^1$/);
    expect(await page.locator(".tiles .parked .line").getAttribute("d")).toMatch(/^M.*M/);
  });

  it("counts over AMQP where statistics are off, and gives no rate", { timeout: 180_000 }, async () => {
    const { bus } = await ownBroker([
      "management.disable_stats = true",
      "management_agent.disable_metrics_collector = true",
    ]);
    await park(bus, onEvents("billing"), [{ id: "1" }, { id: "2" }]);
    const raw = await bus.raw();
    raw.sendToQueue(onEvents("billing"), Buffer.from("1"));
    await raw.waitForConfirms();
    const { api, read } = await consoleOn(bus);
    expect(await api("overview")).toMatchObject({
      services: [
        { name: "billing", replicas: 0, backlog: 1, parked: 2, incoming: null, outgoing: null, unacked: null },
      ],
      caveats: [expect.stringContaining("statistics are off")],
    });
    expect(await read()).toHaveLength(2);
  });
});
