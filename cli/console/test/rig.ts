import { request } from "node:http";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { launchBrowser } from "../../../test/browser.js";
import { begin } from "../../test/live.js";
import { park as parkIn } from "../../test/parked.js";

/** Starts the built console on a bus's vhost. */
export async function consoleOn(bus, args = [], options = undefined) {
  const started = begin(bus, onTestFinished, ["console", ...args], options);
  await expect.poll(() => started.output.stdout || started.output.stderr).toContain("#token=");
  const url = started.output.stdout.trim();
  const [base, token] = url.split("#token=");
  const authorization = `Bearer ${token}`;

  /** Not `fetch`, which lets no one set `Host`. */
  const http = (path, { method = "GET", headers = { authorization }, body = undefined } = {}) =>
    new Promise((resolve, reject) => {
      const length = body === undefined ? {} : { "content-length": Buffer.byteLength(body) };
      request(base + path, { method, headers: { ...length, ...headers } }, async (response) => {
        const text = Buffer.concat(await response.toArray()).toString();
        resolve({ status: response.statusCode, headers: response.headers, text });
      })
        .on("error", reject)
        .end(body);
    });
  /** The answer, or its last line. */
  const api = async (path, body = undefined) => {
    const { text } = await http(`api/${path}`, body && { method: "POST", body: JSON.stringify(body) });
    return JSON.parse(text.trim().split("\n").at(-1));
  };
  /** Reads the dead queues, and gives the first page of their messages. */
  const read = async () => {
    await api("failures/read", {});
    return (await api("failures/messages")).messages;
  };
  const service = async (name) => (await api("overview")).services?.find((each) => each.name === name);
  return { ...started, url, base, token, authorization, http, api, read, service };
}

/**
 * Call at the top of a test file. Gives a function that opens a console in a browser of its own. The test fails if the
 * page throws, breaks its policy, or asks anyone else for anything.
 */
export function pages() {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser?.close());
  return async ({ url, base }, options = {}) => {
    const context = await browser.newContext({ viewport: { width: 1440, height: 900 }, ...options });
    const trouble = [];
    context.setDefaultTimeout(20_000);
    context.on("weberror", (error) => trouble.push(error.error().message));
    context.on("dialog", (dialog) => dialog.dismiss().then(() => trouble.push(dialog.type())));
    context.on("console", (message) => /Failed to load resource/.test(message.text()) || trouble.push(message.text()));
    context.on("request", (each) => each.url().replace("blob:", "").startsWith(base) || trouble.push(each.url()));
    onTestFinished(async () => {
      await context.close();
      expect(trouble).toEqual([]);
    });
    const page = await context.newPage();
    await page.goto(url);
    return page;
  };
}

/** Waits until such elements have the text, a line for each. */
export const shows = (page, selector, text) =>
  expect.poll(async () => (await page.locator(selector).allTextContents()).join("\n"), { interval: 150 }).toMatch(text);

export const click = (scope, name) => scope.getByRole("button", { name, exact: true }).click();

/** Goes to the failures once the overview has so many, which has them read. */
export async function toFailures(page, parked) {
  await shows(page, ".tiles .parked .figure", new RegExp(`^${parked.toLocaleString("en")}$`));
  await page.getByRole("link", { name: /^Failures/ }).click();
  await page.locator("article.group").first().waitFor();
}

/** Parks in a classic queue, whose statistics follow at once. A quorum queue's take five seconds. */
export const park = (bus, queue, messages) => parkIn(bus, queue, messages, { "x-queue-type": "classic" });

export async function started(bus, name, setUp, options = undefined) {
  const service = bus.service(name, options);
  const made = setUp(service);
  await service.start();
  return { service, made };
}

export const publisherOn = async (bus) => (await started(bus, "shop", (shop) => shop.addEventPublisher())).made;
