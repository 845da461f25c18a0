import { request } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { ownBus } from "../../../test/bus.js";
import { outage, range } from "../../../test/loop.js";
import { click, consoleOn, pages, shows } from "./rig.js";

const open = pages();
const exchange = "events.topic.exchange";
const keysShown = (page) => page.locator(".events b").allTextContents();
const watchers = async (bus) =>
  (await bus.vhost.management.queues()).filter(({ name }) => name.includes("hopline-tail"));

async function shopOn(bus) {
  const service = bus.service("shop");
  const received = [];
  service.addEventConsumer("#", ({ type }) => received.push(type));
  const events = service.addEventPublisher();
  await service.start();
  return { events, received };
}

async function watching(served, keys = "") {
  const page = await open(served);
  await page.getByRole("link", { name: "Live" }).click();
  await page.getByLabel("Keys").fill(keys);
  await click(page, "Watch");
  await shows(page, "main", "No event yet");
  return page;
}

it("shows a stream's events by key, pauses, and takes nothing from a service", async () => {
  const bus = await ownBus();
  const { events, received } = await shopOn(bus);
  const page = await watching(await consoleOn(bus), "Order.# Paid");
  for (const key of ["Order.Created", "Other", "Paid"]) await events.publish(key, { key });
  await expect.poll(() => keysShown(page)).toEqual(["Paid", "Order.Created"]);

  await page.keyboard.press("p");
  await events.publish("Order.Shipped", {});
  await shows(page, ".tally", "Paused. 1 event since");
  expect(await keysShown(page)).toHaveLength(2);
  await page.locator(".events a").first().click();
  await shows(page, ".payload", '"key": "Paid"');
  await page.keyboard.press("Escape");
  await click(page, "Resume");
  await expect.poll(() => keysShown(page)).toEqual(["Order.Shipped", "Paid", "Order.Created"]);
  await expect.poll(() => received).toEqual(["Order.Created", "Other", "Paid", "Order.Shipped"]);

  expect(await watchers(bus)).toHaveLength(1);
  await page.getByRole("link", { name: "Stop" }).click();
  await expect.poll(() => watchers(bus)).toEqual([]);
});

it("drops lines in a flood, counts them, and is then at the latest event", async () => {
  const bus = await ownBus();
  const { events } = await shopOn(bus);
  const page = await watching(await consoleOn(bus));
  await Promise.all(range(3000).map((n) => events.publish("Flood", n)));
  await shows(page, ".tally", /^3,000 events\. [\d,]+ dropped/);
  expect(await page.locator(".events li").count()).toBeLessThanOrEqual(300);
  await expect
    .poll(() => events.publish("Latest", 1).then(() => keysShown(page)), { interval: 300 })
    .toContain("Latest");
});

it("says when the broker is lost, marks the gap, and goes on", async () => {
  const bus = await ownBus();
  const { events } = await shopOn(bus);
  const proxy = await bus.proxy();
  const page = await watching(await consoleOn(bus, [], { env: { RABBITMQ_URL: proxy.url } }));
  outage(proxy);
  await shows(page, "[role=alert]", "Events are missed");
  proxy.restore();
  await page.locator(".tally .good").waitFor();
  await events.publish("After", 1);
  await shows(page, ".events li", /After.*\nThe connection was lost here/);
});

it.for(["an argument", "a policy"])("takes nothing from an alternate exchange that %s names", async (way) => {
  const bus = await ownBus();
  const raw = await bus.raw();
  const alternate = { "alternate-exchange": "amq.fanout" };
  await raw.assertExchange(exchange, "topic", way === "an argument" ? { arguments: alternate } : {});
  if (way === "a policy")
    await bus.vhost.management.putPolicy("rest", { pattern: "^events", definition: alternate, applyTo: "exchanges" });
  for (const [queue, source, key] of [
    ["rest", "amq.fanout", ""],
    ["orders", exchange, "Order.*"],
  ]) {
    await raw.assertQueue(queue);
    await raw.bindQueue(queue, source, key);
  }
  const page = await watching(await consoleOn(bus), "*.Created Unheard");
  await shows(page, ".notice", "alternate exchange");
  for (const key of ["Unheard", "Order.Paid", "Order.Created"]) raw.publish(exchange, key, Buffer.from("1"));
  await expect.poll(() => keysShown(page)).toEqual(["Order.Created"]);
  expect((await bus.drain("rest")).map(({ fields }) => fields.routingKey)).toEqual(["Unheard"]);
});

it("tries a stream that was missing again at a press of Watch", async () => {
  const bus = await ownBus();
  const served = await consoleOn(bus);
  const page = await open(served);
  await shows(page, ".status", "Up to date");
  await page.goto(`${served.base}#/live?stream=events`);
  await shows(page, "[role=alert]", "has no stream");
  await shopOn(bus);
  await click(page, "Watch");
  await shows(page, "main", "No event yet");
});

it("refuses an unknown stream, an impossible key and a fifth watch, by name", async () => {
  const bus = await ownBus();
  await shopOn(bus);
  const { http, base, authorization } = await consoleOn(bus);
  expect(await http("api/live?stream=nothing")).toMatchObject({
    status: 404,
    text: expect.stringContaining("no stream"),
  });
  expect(await http(`api/live?key=${"k".repeat(300)}`)).toMatchObject({
    status: 400,
    text: expect.stringContaining("255"),
  });
  for (const _ of range(4)) {
    await new Promise((answered) => {
      const watch = request(`${base}api/live`, { headers: { authorization } }, answered)
        .on("error", () => {})
        .end();
      onTestFinished(() => void watch.destroy());
    });
  }
  expect(await http("api/live")).toMatchObject({ status: 429, text: expect.stringContaining("4 streams") });
});
