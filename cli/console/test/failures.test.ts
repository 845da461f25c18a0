import { readFile } from "node:fs/promises";
import { gzipSync } from "node:zlib";
import { PermanentError } from "hopline";
import { describe, expect, it } from "vitest";
import { ownBus } from "../../../test/bus.js";
import { range } from "../../../test/loop.js";
import { run } from "../../test/live.js";
import { onEvents } from "../../test/parked.js";
import { click, consoleOn, pages, park, shows, toFailures } from "./rig.js";

const open = pages();
const billing = onEvents("billing");
const group = (page, error) => page.locator("article.group", { hasText: error });
const question = (page) => page.locator("dialog.box");

it("leads from a failure, through its cause and payload, to its redrive", async () => {
  const bus = await ownBus();
  const [service, shop] = [bus.service("billing"), bus.service("shop")];
  const handled = [];
  let isMended = false;
  service.addEventConsumer("Order.Created", ({ payload }) => {
    if (!isMended) throw new PermanentError(`no such customer ${payload.customer}`);
    handled.push(payload);
  });
  const events = shop.addEventPublisher();
  await Promise.all([service.start(), shop.start()]);
  const page = await open(await consoleOn(bus, ["--allow-writes"]));
  await shows(page, "main", "Nothing needs attention");

  const traceId = "0af7651916cd43dd8448eb211c80319c";
  await events.publish(
    "Order.Created",
    { customer: 17 },
    { traceparent: `00-${traceId}-b7ad6b7169203331-01`, tenant: "eu" },
  );
  await shows(page, ".attention", "billing: 1 parked message");
  await page.getByRole("link", { name: "See why" }).click();
  await group(page, "no such customer 17").locator("[data-row]").click();
  await page.locator(".messages [data-row]").click();
  for (const text of [`Trace id${traceId}`, '"customer": 17', "sourceshop", "tenanteu", "Causepermanent"])
    await shows(page, ".drawer", text);

  isMended = true;
  await click(page.locator(".drawer"), "Redrive");
  await shows(page, "dialog.box h2", "Redrive 1 message?");
  expect(handled).toEqual([]);
  await click(question(page), "Redrive 1 message");
  await shows(page, "dialog.box h2", "1 message redriven");
  await expect.poll(() => handled).toEqual([{ customer: 17 }]);
  await click(question(page), "Done");
  await shows(page, "main", "billing has nothing parked");
  await page.getByRole("link", { name: "Overview" }).click();
  await shows(page, "main", "Nothing needs attention");
});

it("groups by service and error, and keeps its filters in the address", async () => {
  const bus = await ownBus();
  const [now, old] = [new Date().toISOString(), "2020-01-01T00:00:00.000Z"];
  await park(bus, billing, [
    ...range(3).map((n) => ({
      id: `a${n}`,
      type: "Order.Created",
      error: `order ${10 ** n} ${"is late ".repeat(50)}`,
      "parked-at": now,
    })),
    { id: "b", type: "Refund.Asked", reason: "undecodable", error: "not JSON", "parked-at": old },
  ]);
  await park(bus, "emails", [{ id: "c", error: "mailbox full", "parked-by": "mailer", "parked-at": now }]);
  const page = await open(await consoleOn(bus));
  await toFailures(page, 5);
  const counts = () =>
    page
      .locator(".failed-service")
      .evaluateAll((all) =>
        all.map((each) =>
          [each.dataset.service, ...[...each.querySelectorAll(".count")].map((count) => count.textContent)].join(" "),
        ),
      );
  await expect.poll(counts).toEqual(["billing 3 1", "mailer 1"]);

  await page.getByLabel("Parked since").selectOption("1h");
  await expect.poll(counts).toEqual(["billing 3", "mailer 1"]);
  await page.getByLabel("Type").fill("Order.*");
  await page.reload();
  await expect.poll(counts).toEqual(["billing 3"]);
  await page.getByLabel("Id or error").fill("A1");
  await expect.poll(counts).toEqual(["billing 1"]);
  await page.getByLabel("Reason").selectOption("undecodable");
  await page.getByRole("link", { name: "Clear the filters" }).click();
  await page.getByLabel("Service").selectOption("emails");
  await expect.poll(counts).toEqual(["mailer 1"]);
});

describe("a change takes exactly the messages that were shown", () => {
  it("of a selection, though others have their id, and nothing without a yes", async () => {
    const bus = await ownBus();
    await park(
      bus,
      billing,
      range(4).map((n) => ({ id: "same", body: `${n}` })),
    );
    const page = await open(await consoleOn(bus, ["--allow-writes"]));
    await toFailures(page, 4);
    await page.locator("article.group [data-row]").click();
    for (const n of [1, 3]) await page.locator(".messages tbody input").nth(n).check();
    await click(page, "Purge 2 selected");
    await shows(page, "dialog.box", "Purge 2 messages?");
    await expect.poll(() => page.evaluate(() => document.activeElement.textContent)).toBe("Cancel");
    await page.keyboard.press("Enter");
    await click(page, "Purge 2 selected");
    await click(question(page), "Purge 2 messages");
    await shows(page, "dialog.box h2", "2 messages purged");
    expect((await bus.drain(`${billing}.dead`)).map(({ content }) => String(content))).toEqual(["0", "2"]);
  });

  it("of a group, though more have come and another tab has read those", async () => {
    const bus = await ownBus();
    const failed = (id) => ({ id, error: "timeout" });
    const ids = await park(bus, billing, [failed("1"), { id: "other", error: "refused" }, failed("2")]);
    const served = await consoleOn(bus, ["--allow-writes"]);
    const page = await open(served);
    await toFailures(page, 3);
    await park(bus, billing, [failed("3")]);
    expect(await served.read()).toHaveLength(4);
    await shows(page, ".reading", "Another tab has found 1 more");

    await click(group(page, "timeout"), "Redrive all");
    await shows(page, "dialog.box", "No one reads queue");
    await park(bus, billing, [failed("4")]);
    await click(question(page), "Redrive 2 messages");
    await shows(page, "dialog.box h2", "2 messages redriven");
    expect(await ids()).toEqual(["other", "3", "4"]);
    expect((await bus.drain(billing)).map(({ properties }) => properties.headers["ce-id"])).toEqual(["1", "2"]);
  });

  it("among twins, once, and not one that has failed again since", async () => {
    const bus = await ownBus();
    const ids = await park(bus, billing, [{ id: "twin" }, { id: "twin" }, { id: "again" }, { id: "twin" }]);
    const { api, read } = await consoleOn(bus, ["--allow-writes"]);
    const [, twin, again] = await read();
    await run(bus, ["dead", "purge", billing, "--id", "again", "-y"]);
    await park(bus, billing, [{ id: "again", redrives: 1 }]);
    const purge = async () =>
      (await api("changes", { deed: "purge", keys: [twin.key, twin.key, again.key, "unknown"] })).outcome;
    expect(await purge()).toEqual({ done: 1, gone: 2, problems: [], wasCancelled: false });
    expect(await purge()).toMatchObject({ done: 0, gone: 3 });
    expect(await ids()).toEqual(["twin", "twin", "again"]);
  });

  it("also where twins differ only in what is not shown", async () => {
    const bus = await ownBus();
    await park(
      bus,
      billing,
      ["a", "b", "c"].map((replyTo) => ({ id: "twin", properties: { replyTo } })),
    );
    const { api, read } = await consoleOn(bus, ["--allow-writes"]);
    const [first, second] = await read();
    for (const { key } of [second, first]) await api("changes", { deed: "purge", keys: [key] });
    expect((await bus.drain(`${billing}.dead`)).map(({ properties }) => properties.replyTo)).toEqual(["c"]);
  });

  it("and then offers to read those that have come since", async () => {
    const bus = await ownBus();
    await park(bus, billing, [{ id: "1" }]);
    const page = await open(await consoleOn(bus, ["--allow-writes"]));
    await toFailures(page, 1);
    await park(bus, billing, [{ id: "2" }, { id: "3" }]);
    await click(page, "Purge");
    await click(question(page), "Purge 1 message");
    await click(question(page), "Done");
    await shows(page, ".empty", "2 messages parked");
    await click(page, "Read them");
    await shows(page, ".count", /^2$/);
  });

  it("and none while another program reads the queue", async () => {
    const bus = await ownBus();
    await park(bus, billing, [{ id: "1" }]);
    const { api, read } = await consoleOn(bus, ["--allow-writes"]);
    const [{ key }] = await read();
    await (await bus.raw()).consume(`${billing}.dead`, () => {});
    const { outcome } = await api("changes", { deed: "purge", keys: [key] });
    expect(outcome).toMatchObject({ done: 0, gone: 0, problems: [expect.stringMatching(/Another (program|reader)/)] });
    expect([(await api("overview")).totals.parked, (await api("failures")).matched]).toEqual([1, 1]);
  });

  it("with --no-declare, for a user who may declare nothing", async () => {
    const bus = await ownBus();
    const service = bus.service("billing");
    service.addEventConsumer("A", () => {});
    await service.declare();
    const raw = await bus.raw();
    raw.sendToQueue(`${billing}.dead`, Buffer.from("{}"));
    await raw.waitForConfirms();
    const env = { RABBITMQ_URL: await bus.urlWith({ configure: "" }) };
    const redrive = async (...flags) => {
      const { api, read } = await consoleOn(bus, ["--allow-writes", ...flags], { env });
      const { outcome } = await api("changes", { deed: "redrive", keys: (await read()).map(({ key }) => key) });
      return { ...outcome, listed: (await api("failures")).matched };
    };
    expect(await redrive()).toMatchObject({ done: 0, listed: 1, problems: [expect.stringContaining("--no-declare")] });
    expect(await redrive("--no-declare")).toMatchObject({ done: 1, listed: 0, problems: [] });
  });

  it("until it is cancelled, and leaves the rest in order", async () => {
    const bus = await ownBus();
    const all = range(1500).map(String);
    const ids = await park(
      bus,
      billing,
      all.map((id) => ({ id })),
    );
    const proxy = await bus.proxy();
    const page = await open(await consoleOn(bus, ["--allow-writes"], { env: { RABBITMQ_URL: proxy.url } }));
    await toFailures(page, 1500);
    await click(page, "Redrive all");
    await shows(page, "dialog.box h2", "Redrive 1,500 messages?");
    // The first copy to arrive holds the run up, until the page has cancelled it.
    const arrived = [];
    await (await bus.raw()).consume(
      billing,
      ({ properties }) => arrived.push(properties.headers["ce-id"]) === 1 && proxy.stall(),
      { noAck: true },
    );
    await click(question(page), "Redrive 1,500 messages");
    await expect.poll(() => arrived.length).toBeGreaterThan(0);
    await page.goBack();
    await shows(page, "h1", "Overview");
    await shows(page, "dialog.box", /Redriving 1,500 messages/);
    await Promise.all([
      page.waitForResponse((each) => each.request().method() === "DELETE"),
      click(question(page), "Cancel"),
    ]);
    proxy.restore();

    await shows(page, "dialog.box", "You cancelled it");
    const done = Number.parseInt((await question(page).locator("h2").textContent()).replace(",", ""), 10);
    expect(done).toBeLessThan(1500);
    expect(await ids()).toEqual(all.slice(done));
    await expect.poll(() => arrived).toEqual(all.slice(0, done));
    await page.goForward();
    await shows(page, ".count", new RegExp(`^${(1500 - done).toLocaleString("en")}$`));
  });

  it("and says so where an orphan's queue is still gone", async () => {
    const bus = await ownBus();
    const service = bus.service("billing");
    service.addEventConsumer("A", () => {});
    await service.declare();
    const raw = await bus.raw();
    for (const queue of [billing, "gone"])
      raw.sendToQueue("hopline.delay.orphans", Buffer.from("{}"), { headers: { "hopline-to-queue": queue } });
    await raw.waitForConfirms();
    const { api, read } = await consoleOn(bus, ["--allow-writes"]);
    const { outcome } = await api("changes", { deed: "redrive", keys: (await read()).map(({ key }) => key) });
    expect(outcome).toMatchObject({ done: 1, problems: [expect.stringContaining("1 message stayed")] });
    expect(await read()).toMatchObject([{ queue: "gone", reason: "orphaned" }]);
  });
});

it("shows hostile text as text, in every view", async () => {
  const bus = await ownBus();
  const markup = `<img src=x onerror=alert(1)></script>"'&amp;`;
  const hostile = `${markup}\u202e\u001b[2J`;
  const asShown = `${markup}\\u202e\\u001b[2J`;
  const service = bus.service(markup);
  service.addCustomStreamConsumer(markup, "#", () => Promise.reject(new PermanentError(hostile)));
  const events = service.addCustomStreamPublisher(markup);
  await service.start();
  const publish = () =>
    events.send({
      routingKey: markup,
      payload: { [markup]: hostile },
      id: markup,
      headers: { [markup]: hostile, constructor: "x" },
    });
  await publish();

  const page = await open(await consoleOn(bus, ["--allow-writes"]));
  const expectText = async (selector, text) => {
    await shows(page, selector, text);
    expect(await page.locator("main img, main script").count()).toBe(0);
    expect(await page.locator("body").textContent()).not.toMatch(/\p{Bidi_Control}|[^\P{Cc}\n]/u);
  };
  await expectText(".services", markup);
  await page.getByRole("link", { name: "See why" }).click();
  await expectText("article.group", asShown);
  await page.locator("article.group [data-row]").click();
  await page.locator(".messages [data-row]").click();
  await expectText(".drawer .facts", markup + asShown);
  await expectText(".payload", "<img src=x");
  await click(page.locator(".drawer"), "Purge");
  await expectText("dialog.box", markup);
  await click(question(page), "Cancel");
  await click(page.locator(".drawer"), "Close");

  await page.getByRole("link", { name: "Map" }).click();
  await page.locator(".node:not(.stand-in)").click();
  await expectText(".panel h2", markup);
  await page.getByRole("link", { name: "Live" }).click();
  await click(page, "Watch");
  await shows(page, "main", "No event yet");
  await publish();
  await expectText(".events", markup);
});

it("cuts a large or binary body, and downloads each byte for byte", async () => {
  const bus = await ownBus();
  const bodies = {
    binary: Buffer.from(range(1000).map((n) => n % 256)),
    packed: gzipSync('{"big":12345678901234567890}'),
    large: Buffer.from(JSON.stringify("x".repeat(1e6))),
  };
  const properties = { binary: { contentType: "application/octet-stream" }, packed: { contentEncoding: "gzip" } };
  await park(
    bus,
    billing,
    Object.entries(bodies).map(([id, body]) => ({ id, body, properties: properties[id] })),
  );
  const page = await open(await consoleOn(bus));
  await toFailures(page, 3);
  await page.locator("article.group [data-row]").click();
  for (const [id, start] of [
    ["binary", /^00 01 02 /],
    ["packed", /"big": 12345678901234567890/],
    ["large", /^"x{31999}$/],
  ]) {
    await page.getByRole("link", { name: id }).click();
    if (id === "large") await click(page, "Fetch it");
    await shows(page, ".payload", start);
    expect((await page.locator(".drawer").textContent()).includes("This is only the start")).toBe(id !== "packed");
    const [download] = await Promise.all([page.waitForEvent("download"), click(page, "Download")]);
    expect((await readFile(await download.path())).equals(bodies[id])).toBe(true);
    await page.keyboard.press("Escape");
  }
});

it("reads nothing when it comes back online", async () => {
  const bus = await ownBus();
  await park(bus, billing, [{ id: "old" }]);
  const page = await open(await consoleOn(bus));
  await toFailures(page, 1);
  await park(bus, "emails", [{ id: "new" }]);
  await shows(page, ".reading", "1 more parked since");
  await page.context().setOffline(true);
  await shows(page, "[role=alert]", "does not answer");
  await page.context().setOffline(false);
  await shows(page, ".reading", "1 more parked since");
  await page.waitForResponse(/api\/overview/);
  expect(await bus.drain("emails.dead")).toMatchObject([{ fields: { redelivered: false } }]);
});
