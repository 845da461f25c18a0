import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { checkTopologies, mermaid } from "hopline/spec";
import { SaxesParser } from "saxes";
import { describe, expect, it } from "vitest";
import { awkwardNames, calls, consumes, publishes, serves, service, shop } from "../../spec/test/topologies.js";
import { draw } from "../diagram/draw.js";
import { readGroups } from "../diagram/group-file.js";
import { heightOf, layOut } from "../diagram/layout.js";
import { cardOf, composePicture } from "../diagram/picture.js";
import { hopline, scratchFolders } from "./hopline.js";
import { company, keyless, tangle } from "./systems.js";

const folderOf = scratchFolders();
const diagram = (flags, cwd) => hopline(["diagram", "-", ...flags], { cwd, input: JSON.stringify(shop()) });
const many = (size, make) => Array.from({ length: size }, (_, index) => make(index));

/** Throws unless the text is well-formed XML. */
function parse(svg) {
  const found = { tags: new Set(), texts: [] };
  const parser = new SaxesParser();
  parser.on("opentag", ({ name }) => found.tags.add(name));
  parser.on("text", (text) => found.texts.push(text));
  parser.write(svg).close();
  return found;
}

describe.concurrent("hopline diagram", () => {
  it("writes Mermaid unless told otherwise", async ({ expect }) => {
    expect(await diagram([])).toEqual({ code: 0, stdout: mermaid(shop()), stderr: "" });
  });

  it.for([
    ["new/a.SVG", [], /^<svg /],
    ["a.html", [], /^<!doctype html>/],
    ["a.md", [], /^```mermaid\nflowchart LR\n[^`]+```\n$/],
    ["a.txt", ["--format", "svg"], /^<svg /],
  ])("writes %s with %j", async ([file, flags, content], { expect }) => {
    const cwd = folderOf();
    expect(await diagram(["-o", file, ...flags], cwd)).toEqual({ code: 0, stdout: "", stderr: "" });
    expect(readFileSync(join(cwd, file), "utf8")).toMatch(content);
  });

  it.for([
    [["-o", "a.png"], "cannot write a .png file"],
    [["--focus", "nobody", "--focus", "mailer"], '--focus: no service is named "nobody"'],
    [["--json", "--view", "overview"], "--view: JSON lists the flows"],
    [["--groups", "a.json", "-o", "flows.json"], "--groups: JSON lists the flows"],
    [["--groups", "a.json", "--view", "detail"], "--groups: only an overview has groups"],
    [["--groups", "a.json"], "a.json: no such file"],
  ])("refuses %j", async ([flags, said], { expect }) => {
    expect(await diagram(flags, folderOf())).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(said) });
  });

  it("lists flows as JSON", async ({ expect }) => {
    expect(JSON.parse((await diagram(["--json"])).stdout)).toContainEqual({
      channel: "events.topic.exchange",
      routingKey: "Parcel.Shipped",
      from: ["shipping"],
      to: ["orders", "mailer"],
    });
  });

  it("focuses on a service's neighbours, and blames none for what is out of view", async ({ expect }) => {
    const { stdout } = await diagram(["--focus", "mailer", "--format", "svg"]);
    const { texts } = parse(stdout);
    expect(texts).toEqual(expect.arrayContaining(["mailer", "billing", "shipping", "Email.Receipt"]));
    expect(texts.filter((text) => ["orders", "analytics", "Payment.Taken"].includes(text))).toEqual([]);
    expect(stdout).not.toContain('class="badge');
  });
});

const drawn = (system, flags, cwd) => hopline(["diagram", "-", ...flags], { cwd, input: JSON.stringify(system) });
const svgTexts = async (system, ...flags) => parse((await drawn(system, ["-f", "svg", ...flags])).stdout).texts;

describe.concurrent("the view", () => {
  it("is an overview for a large system, unless detail is asked for", async ({ expect }) => {
    expect(await svgTexts(company(60))).not.toContain("Order.Created");
    expect(await svgTexts(company(60), "--view", "detail")).toContain("Order.Created");
    expect((await drawn(company(60), [])).stdout).toBe(mermaid(company(60), { view: "overview" }));
  });

  it("can be an overview of a small system", async ({ expect }) => {
    const texts = await svgTexts(shop(), "--view", "overview");
    expect([texts.includes("mailer"), texts.includes("Order.Created")]).toEqual([true, false]);
  });

  it("can be detailed at any size, with a warning if Mermaid would not draw it", async ({ expect }) => {
    expect(await svgTexts(tangle(305), "--view", "detail")).toContain("Order6.Created");
    expect(await drawn(tangle(305), ["--view", "detail"])).toEqual({
      code: 0,
      stdout: mermaid(tangle(305), { view: "detail" }),
      stderr: expect.stringContaining("warning: by default Mermaid draws no more than 50000 characters or 500 edges"),
    });
  });
});

describe.concurrent("--focus", () => {
  it("can be repeated", async ({ expect }) => {
    const { stdout } = await diagram(["--focus", "mailer", "--focus", "analytics", "--focus", "mailer", "-f", "svg"]);
    expect(stdout.match(/class="card focus"/g)).toHaveLength(2);
    expect(parse(stdout).texts).toEqual(
      expect.arrayContaining(["Message flows of mailer, analytics", "Email.Receipt", "Ledger.Entry"]),
    );
  });

  it.for(["svg", "html", "mermaid"])("draws %s of 300 services that declare no keys", async (format, { expect }) => {
    const { code, stdout, stderr } = await drawn(keyless(300), ["--focus", "order-core", "-f", format]);
    expect([code, stderr]).toEqual([0, ""]);
    expect(stdout).toMatch(/299.+possible.+senders/);
    expect(stdout).toMatch(/299.+possible.+receivers/);
    expect([stdout.includes("Key1"), stdout.includes("Key2")]).toEqual([true, false]);
  });

  it("keeps out of the crowd those whom a key or a channel of their own singles out", async ({ expect }) => {
    const system = [
      ...keyless(50),
      service("me", publishes(), consumes("Sure"), calls("server")),
      service("friend", publishes("Sure")),
      service("server", serves("Ask"), consumes("Other")),
    ];
    const texts = await svgTexts(system, "--focus", "me");
    expect(texts).toEqual(expect.arrayContaining(["friend", "server", "Ask", "51 possible receivers", "(51 keys)"]));
  });

  it("gives an overview where a service talks to all others", async ({ expect }) => {
    const { stdout } = await drawn(
      [...company(300), service("audit", consumes("#"))],
      ["--focus", "audit", "-f", "svg"],
    );
    expect([/class="card focus"/g, /class="bundle"/g].map((shape) => stdout.match(shape).length)).toEqual([1, 60]);
  });
});

describe.concurrent("--groups", () => {
  const grouped = (content) => diagram(["--groups", "teams.json"], folderOf({ "teams.json": content }));
  const groups = { Größe: ["orders", "*ing"], Post: ["mailer"] };

  it.for([
    ["UTF-8", groups],
    ["UTF-16 with CRLF", Buffer.from(`\ufeff${JSON.stringify(groups, null, 2).replaceAll("\n", "\r\n")}`, "utf16le")],
  ])("reads a map in %s", async ([, content], { expect }) => {
    const { stdout, ...rest } = await grouped(content);
    expect([stdout, rest]).toEqual([mermaid(shop(), { groups }), { code: 0, stderr: "" }]);
    expect(stdout).toContain("<b>Größe</b><br>orders<br>billing<br>shipping");
  });

  it("warns of names that fit no service", async ({ expect }) => {
    expect(await grouped({ Sales: ["ordres", "bill*", "tax-*"] })).toMatchObject({
      code: 0,
      stderr: 'hopline: warning: teams.json: no service matches "ordres", "tax-*".\n',
    });
  });

  it.for([
    [["orders"], "teams.json: not a map of groups. Write each group with a list"],
    [{ orders: "Sales" }, 'teams.json: "orders" is not a list of names'],
    [{ Sales: [1] }, 'teams.json: "Sales" is not a list of names'],
    [{ A: ["orders"], B: ["orders"] }, 'teams.json: "orders" is in both "A" and "B"'],
    ['{"A": ["orders"], "A": ["mailer"]}', 'teams.json:1:19: "A" is given twice'],
    ["Sales: [orders]", "teams.json:1:1: not valid JSON"],
  ])("refuses %j", async ([content, said], { expect }) => {
    await expect(readGroups(join(folderOf({ "teams.json": content }), "teams.json"), [])).rejects.toThrow(said);
  });
});

describe("a drawing", () => {
  it("keeps names text", () => {
    const system = awkwardNames.map((name) => service(name, publishes(name), consumes(`${name}.missing`)));
    const { tags, texts } = parse(draw("svg", system, checkTopologies(system)));
    expect([...tags].sort().join(" ")).toBe("circle defs g marker path rect style svg text title");
    expect(texts).toEqual(expect.arrayContaining(["<b>bold</b>", "]]>", "&amp;", "nul\\u0000", "注文"]));
  });

  it("joins many senders to many receivers through one junction", () => {
    const system = many(20, (index) => service(`s${index}`, index < 10 ? publishes("Audit") : consumes("Audit")));
    const { cards, links } = composePicture(system, []);
    expect(cards.filter(({ role }) => role === "junction").map(({ title }) => title)).toEqual(["Audit"]);
    expect(links).toHaveLength(20);
  });

  it("gives a wildcard that hears everything a count in place of lines", () => {
    const system = [service("all", consumes("#")), ...many(7, (index) => service(`s${index}`, publishes(`K${index}`)))];
    const { rows, links } = composePicture(system, []);
    expect([rows[0].note, links]).toEqual(["7 keys", []]);
  });

  it("puts a caller left of its server, and folds a long chain", () => {
    const chain = many(30, (index) => service(`s${index}`, consumes(`K${index}`), publishes(`K${index + 1}`)));
    const pair = [service("b", serves("Q"), publishes("Done")), service("a", consumes("Done"), calls("b", "Q"))];
    const picture = composePicture([...pair, ...chain], []);
    const lefts = picture.cards.map(layOut(picture).cornerOf).map(({ x }) => x);
    expect(lefts[1]).toBeLessThan(lefts[0]);
    expect(new Set(lefts).size).toBeLessThanOrEqual(6);
  });

  it("lets no cards overlap, and ends every line at the cards that it joins", () => {
    const endpoint = fc.tuple(
      fc.constantFrom(publishes, consumes),
      fc.constantFrom("A", "B", "C", "D", "#", undefined),
    );
    const systems = fc.array(fc.array(endpoint, { maxLength: 5 }), { minLength: 1, maxLength: 10 });
    const property = fc.property(systems, (all) => {
      const system = all.map((ends, index) => service(`s${index}`, ...ends.map(([make, key]) => make(key))));
      const picture = composePicture(system, []);
      const { cornerOf, cardWidth, pathOf } = layOut(picture);
      const covers = (card, x, y) => {
        const [across, down] = [x - cornerOf(card).x, y - cornerOf(card).y];
        return across >= -1 && across <= cardWidth + 1 && down >= -1 && down <= heightOf(card) + 1;
      };
      for (const card of picture.cards) {
        expect(picture.cards.filter((other) => covers(other, cornerOf(card).x, cornerOf(card).y))).toEqual([card]);
      }
      for (const link of picture.links) {
        const [, x, y, endY, endX] = pathOf(link).match(/^M([\d-]+),([\d-]+)C.*,([\d-]+)H([\d-]+)$/);
        expect([covers(cardOf(link.from), x, y), covers(cardOf(link.to), endX, endY)]).toEqual([true, true]);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 40 });
  });
});
