import { createRequire } from "node:module";
import fc from "fast-check";
import { mermaid } from "hopline/spec";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { company, keyless, tangle } from "../../cli/test/systems.js";
import { launchBrowser } from "../../test/browser.js";
import { fitsMermaid, mermaidLimits } from "../diagram/mermaid-text.js";
import { printable } from "../text.js";
import { awkwardNames, consumes, external, publishes, service, shop } from "./topologies.js";

let browser: Browser;
let page: Page;

beforeAll(async () => {
  browser = await launchBrowser();
  page = await browser.newPage({ offline: true, viewport: { width: 1440, height: 900 } });
  await page.addScriptTag({ path: createRequire(import.meta.url).resolve("mermaid/dist/mermaid.min.js") });
  await page.evaluate(() => window.mermaid.initialize({ startOnLoad: false }));
});
afterAll(() => browser?.close());

/** What Mermaid's own parser makes of a diagram. */
const parse = (topologies, options = { view: "detail" }) =>
  page.evaluate(
    async (text) => {
      const { db } = await window.mermaid.mermaidAPI.getDiagramFromText(text);
      return {
        shapes: Object.fromEntries([...db.getVertices().values()].map(({ id, type }) => [id, type])),
        edges: db.getEdges().map(({ start, end, stroke, text }) => `${start} ${stroke} ${end}: ${text}`),
        subgraphs: db.getSubGraphs().map(({ title, nodes }) => [title, nodes.length]),
      };
    },
    mermaid(topologies, options),
  );

/** The labels that a reader sees once Mermaid has drawn it. */
const draw = (topologies) =>
  page.evaluate(
    async (text) => {
      document.body.innerHTML = (await window.mermaid.render("drawing", text)).svg;
      const labels = (selector) => [...document.querySelectorAll(selector)].map((label) => label.textContent).sort();
      return { services: labels(".node.service .nodeLabel"), keys: labels("span.edgeLabel") };
    },
    mermaid(topologies, { view: "detail" }),
  );

it("gives each kind of thing its shape, keys to edges, and dots to responses", async () => {
  const { shapes, edges, subgraphs } = await parse(shop());
  expect(shapes).toMatchObject({
    service_orders: "square",
    topic_events_topic_exchange: "hexagon",
    direct_billing_direct_exchange_request: "square",
    headers_billing_headers_exchange_response: "circle",
    queue_emails: "cylinder",
  });
  expect(edges).toEqual(
    expect.arrayContaining([
      "service_orders normal topic_events_topic_exchange: Order.Created<br>Order.Cancelled",
      "service_billing dotted headers_billing_headers_exchange_response: Invoice.Ready",
      "headers_billing_headers_exchange_response dotted service_orders: Invoice.Ready",
      "service_billing normal queue_emails: Email.Receipt",
    ]),
  );
  expect(subgraphs).toEqual([]);
});

it("keeps transports apart in subgraphs", async () => {
  const nats = { ...service("orders", publishes("A")), transport: "nats" };
  const { subgraphs } = await parse([
    service("orders", publishes("A")),
    nats,
    { serviceName: "idle", endpoints: null },
  ]);
  expect(subgraphs).toEqual([
    ["AMQP", 3],
    ["NATS", 2],
  ]);
});

it("draws an exchange binding between its exchanges", async () => {
  const binding = external("consume", "in", "headers", { destinationExchange: "out", bindingArguments: { eu: true } });
  const { edges } = await parse([service("a", binding, external("consume", "out", "fanout", { queueName: "q" }))]);
  expect(edges).toEqual([
    expect.stringMatching(/^headers_in normal fanout_out: eu.+true$/),
    "fanout_out normal service_a: ",
  ]);
});

it("parses with no service at all", async () => {
  expect((await parse([])).shapes).toEqual({});
});

it("shows awkward names and keys as they are, each in a node of its own", async () => {
  const shown = awkwardNames.map(printable).sort();
  expect(await draw(awkwardNames.map((name) => service(name, publishes(name))))).toEqual({
    services: shown,
    keys: shown,
  });
});

it("shows awkward keys as they are when an edge has several", async () => {
  const { keys } = await draw([service("a", ...awkwardNames.map((name) => publishes(name)))]);
  expect(keys).toEqual([awkwardNames.map(printable).join("")]);
});

it("parses whatever the names hold, and never lets two share a node", async () => {
  const pieces = fc.array(fc.constantFrom(...awkwardNames), { maxLength: 3 }).map((each) => each.join(""));
  const names = fc.uniqueArray(fc.oneof(pieces, fc.string(), fc.string({ unit: "binary" })), { minLength: 1 });
  const property = fc.asyncProperty(names, async (all) => {
    const { shapes, edges } = await parse(all.map((name) => service(name, consumes(name, { exchangeName: name }))));
    expect(Object.keys(shapes)).toHaveLength(all.length * 2);
    expect(edges).toHaveLength(all.length);
  });
  await fc.assert(property, { seed: 1, numRuns: 50 });
});

describe("an overview", () => {
  /** The lines of each label once Mermaid has drawn it, the number of edges, and the size of its text on the screen. */
  const look = (topologies, options) =>
    page.evaluate(
      async (text) => {
        document.body.innerHTML = (await window.mermaid.render("drawing", text)).svg;
        const labels = (look) =>
          [...document.querySelectorAll(`.node.${look} .nodeLabel`)].map((label) => {
            for (const each of label.querySelectorAll("br")) each.replaceWith("\n");
            return label.textContent.split("\n");
          });
        return {
          groups: labels("group"),
          services: labels("service"),
          junctions: labels("junction"),
          remark: labels("remark")[0],
          edges: document.querySelectorAll(".flowchart-link:not(.edge-thickness-invisible)").length,
          pixels: 16 * document.querySelector("svg").getScreenCTM().a,
        };
      },
      mermaid(topologies, { view: "overview", ...options }),
    );

  it("is drawn for 60 services, with all their names and the lines between their groups", async () => {
    const { groups, edges, remark, pixels } = await look([...tangle(60), service("audit", consumes("#"))]);
    expect(groups).toHaveLength(12);
    expect(groups).toContainEqual(["stock", "api", "core", "search", "worker", "mailer"]);
    expect(edges).toBeGreaterThan(50);
    expect(remark).toEqual(["Not drawn:", "flows within groups"]);
    expect(pixels).toBeGreaterThan(13);
  });

  it("is legible for 300 services, and says what it leaves out", async () => {
    const { groups, edges, remark, pixels } = await look(tangle(300));
    expect(groups).toHaveLength(60);
    expect(groups).toContainEqual(["stock (5)"]);
    const [, omitted, all] = /^(\d+) of (\d+) lines$/.exec(remark[1]);
    expect(edges).toBe(all - omitted);
    expect(pixels).toBeGreaterThan(12);
  });

  it("joins services that declare no keys through their stream", async () => {
    expect(await look(keyless(60))).toMatchObject({ junctions: [["events"]], edges: 12 });
  });

  it("turns a long chain downwards", async () => {
    const chain = Array.from({ length: 30 }, (_, at) => service(`s${at}`, consumes(`K${at}`), publishes(`K${at + 1}`)));
    expect(await look(chain)).toMatchObject({ edges: 29, pixels: expect.closeTo(16, 0) });
  });

  it("is drawn on request for a small system, or for none", async () => {
    expect(await look(shop(), { groups: { Sales: ["orders", "billing"] } })).toMatchObject({
      groups: [["Sales", "orders", "billing"]],
      services: expect.arrayContaining([["shipping"], ["mailer"], ["analytics"]]),
      edges: 4,
    });
    expect((await parse([], { view: "overview" })).shapes).toEqual({});
  });

  it("shows awkward names of groups and services as they are", async () => {
    const names = awkwardNames.filter((name) => name.length <= 40);
    const system = names.map((name) => service(name));
    const { groups } = await look(system, { groups: Object.fromEntries(names.map((name) => [name, [name]])) });
    expect(groups).toEqual(names.map((name) => [printable(name), printable(name)]));
  });

  it("takes the place of the detail by itself only where Mermaid would refuse that", () => {
    expect(mermaid(keyless(60))).toBe(mermaid(keyless(60), { view: "detail" }));
    expect(mermaid(keyless(300))).toBe(mermaid(keyless(300), { view: "overview" }));
  });

  it("knows Mermaid's limits", async () => {
    const { maxTextSize, maxEdges } = await page.evaluate(() => window.mermaid.mermaidAPI.defaultConfig);
    expect(mermaidLimits).toEqual({ characters: maxTextSize, edges: maxEdges });
    const senders = (size) => Array.from({ length: size }, (_, index) => service(`s${index}`, publishes()));
    expect([500, 501].map((size) => fitsMermaid(mermaid(senders(size), { view: "detail" })))).toEqual([true, false]);
    await expect(parse(senders(501))).rejects.toThrow("Edge limit exceeded");
  });

  const longNames = tangle(1000).map((each, index) => ({ ...each, serviceName: `${index}${"📦".repeat(99)}` }));
  it.each([
    ["2,000 services", company(2000), {}],
    ["1,000 in no group", tangle(1000), { groups: {} }],
    ["1,000 long names", longNames, {}],
  ])("stays within them for %s", async (_, system, options) => {
    const chart = mermaid(system, options);
    expect(chart.length).toBeLessThanOrEqual(50_000);
    expect(chart).toMatch(/Not#32;drawn#58;<br>\d+#32;services/);
    expect((await parse(system, options)).edges.length).toBeGreaterThan(0);
  });
});
