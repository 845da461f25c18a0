import { describe, expect, it } from "vitest";
import { consumes, publishes, service } from "../../../spec/test/topologies.js";
import { ownBus } from "../../../test/bus.js";
import { onEvents } from "../../test/parked.js";
import { company } from "../../test/systems.js";
import { consoleOn, pages, park, shows, toFailures } from "./rig.js";

const open = pages();
const withFiles = (bus, topologies, ...args) => consoleOn(bus, ["-", ...args], { input: JSON.stringify(topologies) });
const focused = (page) => page.evaluate(() => document.activeElement.textContent);

describe("the map", () => {
  it("has each service's figures, its flows and drift's findings", async () => {
    const bus = await ownBus();
    const billing = bus.service("billing");
    billing.addEventConsumer(["Order.Created", "Order.Archived"], () => {});
    await billing.start();
    await park(bus, "emails", [{ id: "1" }]);
    const page = await open(
      await withFiles(bus, [
        service("shop", publishes("Order.Created")),
        service("billing", consumes("Order.Created")),
      ]),
    );
    await page.getByRole("link", { name: "Map" }).click();
    await shows(page, ".node[data-service=billing]", "1× · 0 queued · 0/s");
    await shows(page, ".node[data-service=emails]", "1 parked");
    await shows(page, ".findings", /stale-binding.*Order.Archived/);
    expect(await page.locator(".drift").count()).toBe(1);

    await page.locator(".node[data-service=billing]").click();
    await shows(page, ".panel", "ReceivesOrder.Createdon events, from shop");
    expect(await page.locator(".node.faded .label").allTextContents()).toEqual(["emails"]);
  });

  it("shows 60 services at once on a laptop, legibly, and with no text out of its box", async () => {
    const page = await open(await withFiles(await ownBus(), company(60)));
    await page.getByRole("link", { name: "Map" }).click();
    await expect.poll(() => page.locator(".node").count()).toBe(60);
    const { outside, smallest } = await page.evaluate(() => {
      const leaves = (inner, outer) => {
        const [a, b] = [inner, outer].map((shape) => shape.getBoundingClientRect());
        return a.left < b.left || a.right > b.right || a.top < b.top - 1 || a.bottom > b.bottom + 1;
      };
      const texts = [...document.querySelectorAll(".node text")].filter((text) => text.textContent);
      const strays = texts.filter((text) =>
        [text.parentNode.querySelector("rect"), document.querySelector(".frame")].some((box) => leaves(text, box)),
      );
      const sizes = texts.map((text) => Number.parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a);
      return { outside: strays.map((text) => text.textContent), smallest: Math.min(...sizes) };
    });
    expect(outside).toEqual([]);
    expect(smallest).toBeGreaterThanOrEqual(11);
  });
});

it("says what to expect in each view of an empty vhost", async () => {
  const page = await open(await consoleOn(await ownBus()));
  for (const [key, text] of Object.entries({
    1: "No service uses vhost",
    2: "nothing to draw",
    3: "Nothing is parked",
    4: "no stream yet",
  })) {
    await page.keyboard.press(key);
    await shows(page, ".empty h2", text);
  }
});

it("works by keyboard alone, and the back button retraces it", async () => {
  const bus = await ownBus();
  const ids = await park(bus, onEvents("billing"), [{ id: "first" }, { id: "second" }]);
  const page = await open(await consoleOn(bus, ["--allow-writes"]));
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await shows(page, ".attention", "2 parked");
  await press("?");
  await shows(page, "dialog", "Keyboard shortcuts");
  await press("Escape", "/", "3");
  await shows(page, "main", "No service or queue has such a name");
  await press("Backspace", "Escape", "3");
  await page.locator("article.group").waitFor();
  await press("j", "Enter");
  await page.locator(".messages").waitFor();
  await press("j", "j", "Enter");
  await shows(page, ".drawer", "Idsecond");
  await page.goBack();
  await expect.poll(() => page.locator(".drawer").count()).toBe(0);
  expect(await focused(page)).toBe("second");

  await press("x");
  await shows(page, "article footer", "Purge 1 selected");
  await press("Tab", "Tab", "Enter");
  await expect.poll(() => focused(page)).toBe("Cancel");
  await press("Tab", "Enter");
  await shows(page, "dialog h2", "1 message purged");
  expect(await ids()).toEqual(["first"]);
  await press("Escape");
  await shows(page, ".messages [data-row]", /^first$/);
  await press("j");
  expect(await focused(page)).toBe("first");

  // A message that is opened and closed leaves nothing in the history.
  await press("Enter");
  await shows(page, ".drawer", "Idfirst");
  await press("Escape");
  await expect.poll(() => page.locator(".drawer").count()).toBe(0);
  await page.goBack();
  await expect.poll(() => page.locator(".messages").count()).toBe(0);
});

it("follows the system's theme, until one is chosen", async () => {
  const page = await open(await consoleOn(await ownBus()), { colorScheme: "dark" });
  const isDark = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 128);
  await shows(page, ".status", "Up to date");
  expect(await isDark()).toBe(true);
  await page.getByLabel("Light or dark").click();
  await page.reload();
  await expect.poll(isDark).toBe(false);
});

it("fits a phone in every view, however long the names", async () => {
  const bus = await ownBus();
  const long = "x".repeat(150);
  await park(bus, onEvents(long), [{ id: long, type: long, error: long, reason: long, "parked-by": long }]);
  const raw = await bus.raw();
  await raw.assertExchange(`${long}.topic.exchange`, "topic");
  const page = await open(await consoleOn(bus, ["--allow-writes"]), { viewport: { width: 360, height: 740 } });
  const expectFit = async (selector) => {
    await page.locator(selector).first().waitFor();
    const overflow = () =>
      [document.documentElement, ...document.querySelectorAll("dialog")].map(
        (each) => each.scrollWidth - each.clientWidth,
      );
    expect([selector, Math.max(...(await page.evaluate(overflow)))]).toEqual([selector, 0]);
  };
  await page.locator(".services [data-row]").click();
  await expectFit(".inner");
  await toFailures(page, 1);
  await page.locator("article.group [data-row]").click();
  await expectFit(".messages");
  await page.locator(".messages [data-row]").click();
  await expectFit(".payload");
  await page.keyboard.press("Escape");
  await page.getByRole("link", { name: "Map" }).click();
  await page.locator(".node").first().click();
  await expectFit(".panel .section-head");
  await page.getByRole("link", { name: "Live" }).click();
  await page.getByRole("button", { name: "Watch" }).click();
  await expectFit(".tally");
  raw.publish(`${long}.topic.exchange`, long, Buffer.from(long));
  await expectFit(".events");
});
