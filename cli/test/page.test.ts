import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { awkwardNames, consumes, publishes, service, shop } from "../../spec/test/topologies.js";
import { printable } from "../../spec/text.js";
import { launchBrowser } from "../../test/browser.js";
import { hopline, scratchFolders } from "./hopline.js";
import { company, keyless, tangle } from "./systems.js";

const folderOf = scratchFolders();
let browser: Browser;
beforeAll(async () => {
  browser = await launchBrowser();
});
afterAll(() => browser?.close());

/** Opens the page offline. The test fails if the page logs an error or asks for anything but itself. */
async function open(topologies, { flags = [], groups, format = "html" } = {}) {
  const cwd = folderOf(groups && { "groups.json": groups });
  const file = join(cwd, `page.${format}`);
  const args = ["diagram", "-", "-o", file, ...flags, ...(groups ? ["--groups", "groups.json"] : [])];
  await hopline(args, { cwd, input: JSON.stringify(topologies) });
  const page = await browser.newPage({ offline: true, viewport: { width: 1440, height: 900 } });
  const trouble = [];
  page.on("pageerror", (error) => trouble.push(error.message));
  page.on("console", (message) => trouble.push(message.text()));
  page.on("request", (request) => request.isNavigationRequest() || trouble.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(trouble).toEqual([]);
  });
  await page.goto(pathToFileURL(file).href);
  return page;
}

const texts = (page, selector) => page.locator(selector).allTextContents();
const litServices = (page) => texts(page, ".card.lit .head text");
const card = (page, name) => page.locator(".card", { has: page.locator(`.head text:text-is("${name}")`) });

/** The cards that leave the canvas, and the texts that leave their card. */
const strays = (page) =>
  page.evaluate(() => {
    const leaves = (inner, outer) => {
      const [a, b] = [inner, outer].map((shape) => shape.getBoundingClientRect());
      return a.left < b.left || a.right > b.right || a.top < b.top - 1 || a.bottom > b.bottom + 1;
    };
    const all = (selector) => [...document.querySelectorAll(selector)];
    return [
      ...all(".card").filter((each) => leaves(each, document.getElementById("canvas"))),
      ...all(".head text, .row text").filter((each) => leaves(each, each.closest(".card").querySelector(".box"))),
    ].map((each) => each.textContent);
  });

const detail = { flags: ["--view", "detail"] };

describe("the HTML diagram", () => {
  it("lights up the flows of a service or a key, until the background is clicked", async () => {
    const page = await open(shop());
    await card(page, "mailer").locator(".head").click();
    expect(await litServices(page)).toEqual(["billing", "shipping", "mailer"]);
    expect(await page.locator(".link.lit").count()).toBe(2);

    await card(page, "orders").locator(".row", { hasText: "Order.Created" }).click();
    expect(await litServices(page)).toEqual(["orders", "shipping", "analytics"]);
    expect(await texts(page, ".row.lit .key")).toEqual(["Order.Created", "Order.Created", "Order.#"]);
    expect(await texts(page, "#panel small")).toContain("analytics gets it");

    await page.mouse.click(500, 20);
    expect(await litServices(page)).toEqual([]);
  });

  it("opens on all of fifty services, and searches, pans and zooms", async () => {
    const page = await open(company(50), detail);
    expect(await page.locator(".card").count()).toBe(50);
    expect(await strays(page)).toEqual([]);

    const box = () => card(page, "order-core").locator(".box").boundingBox();
    const fitted = await box();
    await page.mouse.move(fitted.x + 5, fitted.y + 5);
    await page.mouse.down();
    await page.mouse.move(fitted.x + 105, fitted.y + 55);
    await page.mouse.up();
    expect(await box()).toMatchObject({ x: expect.closeTo(fitted.x + 100, 0), y: expect.closeTo(fitted.y + 50, 0) });
    expect(await litServices(page)).toEqual([]);
    await page.mouse.wheel(0, -400);
    await expect.poll(async () => (await box()).width).toBeGreaterThan(fitted.width * 1.4);
    await page.getByRole("button", { name: "Fit" }).click();
    expect(await box()).toEqual(fitted);

    await page.keyboard.type("/coupon.export");
    expect(await litServices(page)).toEqual(["coupon-core", "coupon-worker"]);
    await page.keyboard.press("Enter");
    expect(await texts(page, "#panel h2")).toEqual(["coupon-core sends Coupon.Export"]);
    await page.locator("#search").fill("nothing like it");
    expect(await texts(page, "#panel")).toEqual(["No service or key matches."]);
    await page.keyboard.press("Escape");
    expect(await texts(page, "#panel summary")).toEqual(["Services (50)"]);
  });

  it("marks findings, and leads from each to its place", async () => {
    const page = await open([...shop(), service("loyalty", consumes("Order.Craeted"), publishes("Points.Given"))]);
    expect(await texts(page, ".row.error .key")).toEqual(["Order.Craeted"]);
    expect(await texts(page, ".row.warning .key")).toEqual(["Points.Given"]);
    expect(await texts(page, ".badge.error")).toEqual(["2"]);
    await page.getByRole("button", { name: 'Did you mean "Order.Created"?' }).click();
    expect(await texts(page, ".row.chosen .key")).toEqual(["Order.Craeted"]);
  });

  it("keeps names text, and inside their boxes", async () => {
    const names = [...awkwardNames, "long".repeat(50), "注".repeat(50)];
    const page = await open(
      names.map((name) => service(name, publishes(name), consumes(`${name}.missing`))),
      detail,
    );
    expect(await texts(page, "#panel details:last-child button")).toEqual(expect.arrayContaining(names.map(printable)));
    expect(await strays(page)).toEqual([]);
    await page.locator("#search").fill("<img");
    await page.keyboard.press("Enter");
    expect(await texts(page, "#panel h2")).toEqual(["<img src=x onerror=window.ran=1>"]);
    expect([await page.locator("img, b").count(), await page.locator("script").count()]).toEqual([0, 2]);
  });
});

/** The size of the smallest name on the screen, the names out of sight, and those that leave their box. */
const legibility = (page) =>
  page.evaluate(() => {
    const names = [...document.querySelectorAll(".overview text")];
    const sight = document.getElementById("canvas")?.getBoundingClientRect() ?? new DOMRect(0, 0, 1440, 900);
    const outside = (boundsOf) =>
      names
        .filter((name) => {
          const [a, b] = [name.getBoundingClientRect(), boundsOf(name)];
          return a.left < b.left || a.right > b.right || a.top < b.top - 1 || a.bottom > b.bottom + 1;
        })
        .map((name) => name.textContent);
    return {
      pixels: Math.min(
        ...names.map((name) => Number.parseFloat(getComputedStyle(name).fontSize) * name.getScreenCTM().a),
      ),
      unseen: outside(() => sight),
      spilt: outside((name) => name.parentNode.querySelector("rect").getBoundingClientRect()),
    };
  });

const named = (page, selector, name) => page.locator(selector, { has: page.locator(`text:text-is("${name}")`) });

describe("an overview", () => {
  it.each([
    ["html", 60, 13],
    ["svg", 60, 13],
    ["html", 300, 11],
    ["svg", 300, 11],
  ])("in %s opens with all of %i names in sight, at %i pixels or more", async (format, size, least) => {
    const page = await open(tangle(size), { format });
    const { pixels, ...strays } = await legibility(page);
    expect(await page.locator(".card").count()).toBe(size);
    expect(strays).toEqual({ unseen: [], spilt: [] });
    expect(pixels).toBeGreaterThanOrEqual(least);
  });

  it("opens legibly on a part of what cannot fit, and brings a match into sight", async () => {
    const page = await open(company(1000));
    const { pixels, unseen } = await legibility(page);
    expect(pixels).toBeGreaterThan(9);
    const group = unseen.findLast((name) => /\d$/.test(name));
    await page.locator("#search").fill(`${group}-core`);
    expect((await legibility(page)).unseen).not.toContain(group);
  });

  it("shows keys on a click on a service, a key, a group or a line", async () => {
    const page = await open(company(60));
    expect(await page.locator("body").innerText()).not.toContain("Stock.Created");

    await named(page, ".card", "stock-mailer").click();
    expect(await texts(page, "#panel details:first-of-type button")).toEqual([
      "gets Stock.Created",
      "gets Report.Stock.Ready",
    ]);
    expect(await texts(page, ".card.lit text")).toEqual(["stock-core", "stock-worker", "stock-mailer"]);
    expect(await page.locator(".traced").count()).toBe(2);

    await page.getByRole("button", { name: "gets Stock.Created" }).click();
    expect(await texts(page, ".group.lit text")).toEqual(["stock", "product", "price"]);

    await named(page, ".group", "parcel").locator("text").click();
    expect(await texts(page, "#panel details:nth-of-type(2) button")).toEqual([
      "payment → parcelPayment.Created",
      "parcel → reviewParcel.Created",
      "parcel → returnParcel.Created",
    ]);
    expect([await page.locator(".bundle.lit").count(), await page.locator(".traced").count()]).toEqual([3, 0]);

    await page.keyboard.press("Escape");
    const { x, y } = await page.locator(".bundle", { hasText: "parcel → review" }).evaluate(({ lastChild: line }) => {
      const { x, y } = line.getPointAtLength(4).matrixTransform(line.getScreenCTM());
      return { x, y };
    });
    await page.mouse.click(x, y);
    expect(await texts(page, "#panel h2, #panel button")).toEqual([
      "parcel → review",
      "Parcel.Createdparcel-core emits it",
      "Parcel.Createdreview-core gets it",
    ]);
  });

  it("says how many lines it leaves out, and shows a group's on a click", async () => {
    const page = await open(tangle(300));
    const [, omitted, all] = /Not drawn: (\d+) of (\d+) lines/.exec(await page.locator("#legend").textContent());
    expect(await page.locator(".bundle").count()).toBe(all - omitted);
    await named(page, ".group", "stock").locator("text").click();
    const lines = await page.locator("#panel details:nth-of-type(2) button").count();
    const drawn = await page.locator(".bundle.lit").count();
    expect(drawn).toBeLessThan(lines);
    expect(drawn + (await page.locator(".traced").count())).toBeGreaterThanOrEqual(lines);
  });

  it("marks findings and wildcards that hear everyone", async () => {
    const page = await open([
      ...company(60),
      service("audit", consumes("#")),
      service("typo", consumes("Ordr.Created")),
    ]);
    expect(await texts(page, ".card:has(.dot.error) text")).toEqual(["typo"]);
    expect(await texts(page, ".card:has(.hears) text")).toEqual(["order-mailer ←12", "audit ←24"]);
    await page.locator(".card", { hasText: "audit ←" }).click();
    expect(await page.locator(".card.lit").count()).toBe(25);
  });

  it("leads from a junction, and from a crowd, to their services", async () => {
    const page = await open(keyless(60));
    await named(page, ".junction", "events").click();
    expect([await page.locator(".card.lit").count(), await page.locator(".bundle.lit").count()]).toEqual([60, 12]);

    const focused = await open(keyless(60), { flags: ["--focus", "order-api"] });
    await card(focused, "59 possible senders").locator(".head").click();
    expect(await texts(focused, "#panel details p")).toHaveLength(59);
  });

  it("keeps the names of services, groups and keys text, and inside their boxes", async () => {
    const names = [...awkwardNames, "long".repeat(50), "注".repeat(50)];
    const system = names.map((name, index) => service(name, publishes(name), consumes(names.at(index - 1))));
    const page = await open(system, { groups: Object.fromEntries(names.map((name) => [name, [name]])) });
    const titles = names.map((name) => `${printable(name)}: 1 service`);
    expect((await texts(page, ".group title")).sort()).toEqual(titles.sort());
    expect((await legibility(page)).spilt).toEqual([]);
    await page.locator(".group", { hasText: "<img" }).dispatchEvent("click");
    expect(await texts(page, "#panel h2")).toEqual(["<img src=x onerror=window.ran=1>"]);
    await page.locator("#panel button", { hasText: "<b>bold</b> →" }).click();
    expect(await texts(page, "#panel button")).toContain("<b>bold</b><b>bold</b> emits it");
    expect([await page.locator("img, b").count(), await page.locator("script").count()]).toEqual([0, 2]);
  });
});
