import { HoplineError } from "hopline";
import { attach } from "hopline/extension";
import { expect, it } from "vitest";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";

const newBus = sharedBus();

it("starts an extension before the first handler, and drains it after the last while it can still publish", async () => {
  const [bus, queue, steps] = [newBus(), unique("jobs"), []];
  const [begun, free] = [latch(), latch()];
  const shop = bus.service("shop");
  const jobs = shop.addQueuePublisher(queue);
  const events = shop.addEventPublisher();
  shop.addQueueConsumer(queue, "#", async () => {
    begun.open();
    await free.opened;
    steps.push("handled");
  });
  const note = (step) => () => events.publish("Step", {}).then(() => steps.push(step));
  attach(shop, "steps", {
    start: note("started"),
    run: () => steps.push(shop.health().status),
    drain: note("drained"),
  });
  await shop.start();
  await jobs.publish("Job", {});
  await begun.opened;

  const closed = shop.close();
  free.open();
  await closed;
  expect(steps).toEqual(["started", "connected", "handled", "drained"]);
});

it("fails the start with an extension's error, drains it, and starts it again", async () => {
  const [shop, steps] = [newBus().service("shop"), []];
  const start = () => {
    if (steps.push("start") === 1) throw new HoplineError("TOPOLOGY_MISSING", "no table");
  };
  attach(shop, "steps", { start, drain: () => steps.push("drain") });
  expect((await failureOf(shop.start())).message).toBe("no table");
  await shop.start();
  expect(steps).toEqual(["start", "drain", "start"]);
});

it("starts one that is held at the release, and one that comes late at once", async () => {
  const [shop, started] = [newBus().service("shop"), []];
  attach(shop, "held", { run: () => started.push("held") });
  const release = shop.hold();
  await shop.start();
  expect(started).toEqual([]);
  await release();
  attach(shop, "late", { run: () => started.push("late") });
  await expect.poll(() => started).toEqual(["held", "late"]);
});

it("closes in time although a drain never ends, and tells it so", async () => {
  const shop = newBus().service("shop");
  const signals = [];
  attach(shop, "slow", { drain: (signal) => new Promise(() => signals.push(signal)) });
  await shop.start();
  await shop.close({ timeoutMs: 50 });
  expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
});

it("shows each extension and its stall in health()", async () => {
  const [shop, heard] = [newBus().service("shop"), []];
  const [one, two] = [1, 2].map((n) => attach(shop, "list", { health: () => ({ n }) }));
  shop.on("stalled", () => heard.push("stalled")).on("unstalled", () => heard.push("unstalled"));
  await shop.start();
  const error = new HoplineError("UNAVAILABLE", "no disk");

  one.reportStall(error, { staysReady: true });
  expect(shop.health()).toMatchObject({ ready: true, error, extensions: { list: { n: 1 }, "list-2": { n: 2 } } });
  two.reportStall(error);
  expect(shop.health().ready).toBe(false);
  for (const host of [one, two]) host.reportStall(undefined);
  expect([shop.health().stalls, heard]).toEqual([undefined, ["stalled", "stalled", "unstalled", "unstalled"]]);
});

it("sends a kept message from another connection, to an external exchange as its publisher would", async () => {
  const [bus, exchange, kept] = [newBus(), unique("old"), []];
  const [shop, relay] = [bus.service("shop"), bus.service("relay")];
  const publisher = shop.addExternalPublisher({ exchange, type: "fanout" }, { mandatory: true });
  const later = attach(shop, "list", {}).divert(publisher, async (message) => void kept.push(await message));
  const { id } = await later.send({ routingKey: "Order.Created", payload: 1 });
  const host = attach(relay, "relay", {});
  await relay.start();
  const copy = structuredClone(kept[0]);
  expect(await failureOf(host.send(copy))).toMatchObject({ code: "UNROUTABLE", retryable: false });

  const channel = await bus.raw();
  const { queue } = await channel.assertQueue("", { exclusive: true });
  await channel.bindQueue(queue, exchange, "");
  await host.send(copy);
  expect(await channel.get(queue)).toMatchObject({ properties: { messageId: id, headers: { service: "shop" } } });
});
