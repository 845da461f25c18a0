import fc from "fast-check";
import { traceFlows } from "hopline/spec";
import { describe, expect, it } from "vitest";
import { groupServices } from "../diagram/groups.js";
import { overviewOf, servicesOf } from "../diagram/overview.js";
import { matchesGlob } from "../text.js";
import { awaits, consumes, publishes, serves, service, shop } from "./topologies.js";

const grouped = (names, map) =>
  [...groupServices(names.split(" "), map)].map(([, { group, short }]) => `${group}/${short}`).join(" ");

describe("groups", () => {
  it.each([
    ["order-api order-db tax-api tax mail", "order/api order/db tax/api tax/tax"],
    ["order.api order_db TaxApi TaxDb", "order/api order/db Tax/Api Tax/Db"],
    ["acme-order-api acme-order-db acme-tax-api acme-tax-db", "acme-order/api acme-order/db acme-tax/api acme-tax/db"],
    ["svc-1 svc-2 svc-3", ""],
    ["orders ordering mail", ""],
  ])("of %s by prefix", (names, expected) => {
    expect(grouped(names)).toBe(expected);
  });

  it("by a map take a name in full first, then the first pattern, and leave the rest alone", () => {
    const map = { A: ["a-*"], B: ["*-db", "a-api"] };
    expect(grouped("a-api a-db b-db c-1 c-2", map)).toBe("B/a-api A/a-db B/b-db");
  });

  it("match * to any text, and nothing else", () => {
    const text = (units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
    const property = fc.property(text("ab.*"), text("ab."), (pattern, name) => {
      const expression = new RegExp(`^${pattern.replaceAll(".", "\\.").replaceAll("*", ".*")}$`);
      expect(matchesGlob(pattern, name)).toBe(expression.test(name));
    });
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });
});

describe("an overview", () => {
  const lines = (bundles) =>
    bundles.map(
      ({ from, to, twoWay, kind, flows }) => `${from.name} ${twoWay ? "↔" : "→"} ${to.name} ${kind} ${flows.size}`,
    );
  const overview = (system, map, focus) => overviewOf(system, groupServices(servicesOf(system), map), focus);

  it("has one line for all flows between two boxes, in which a request stands for its response", () => {
    const { bundles, inner } = overview(shop(), { Sales: ["orders", "billing"] });
    expect(lines(bundles)).toEqual([
      "Sales ↔ shipping event 3",
      "Sales → analytics event 3",
      "shipping → mailer event 1",
      "Sales → mailer queue 1",
    ]);
    expect(lines(inner)).toEqual(["orders → billing request 1"]);
  });

  it("has a line for a response that goes to another than the caller", () => {
    const system = [service("server", serves("Q")), service("other", awaits("server", "Q"))];
    expect(lines(overview(system).bundles)).toEqual(["server → other response 1"]);
  });

  it("takes a service in focus out of its group", () => {
    const { boxes } = overview(shop(), { All: ["*"] }, ["mailer"]);
    expect(boxes.map(({ role, members }) => `${role} ${members.length}`)).toEqual(["group 4", "focus 1"]);
  });

  it("accounts for each sender of each receiver: by a line, a junction or a count", () => {
    const endpoint = fc.tuple(fc.constantFrom(publishes, consumes), fc.constantFrom(..."ABCDEFG#", undefined));
    const services = fc.tuple(fc.constantFrom(..."abcdefghijkl"), fc.array(endpoint, { maxLength: 4 }));
    const property = fc.property(fc.array(services, { maxLength: 25, size: "max" }), (all) => {
      const system = all.map(([team, ends], at) => service(`${team}-${at}`, ...ends.map(([make, key]) => make(key))));
      const { boxes, bundles, inner } = overview(system);
      const members = new Map(boxes.flatMap((box) => box.members).map((member) => [member.name, member]));
      const junction = boxes.find(({ role }) => role === "junction");
      for (const [index, { senders, receivers }] of traceFlows(system).entries()) {
        const runs = (start, end) =>
          [...bundles, ...inner].some(
            ({ from, to, twoWay, flows }) =>
              flows.has(index) && ((from === start && to === end) || (twoWay && from === end && to === start)),
          );
        for (const from of senders.map((at) => members.get(at.service))) {
          for (const to of receivers.map((at) => members.get(at.service))) {
            const isDirect = from === to || runs(from, to) || runs(from.box, to.box);
            expect(isDirect || to.hears.has(from) || (runs(from.box, junction) && runs(junction, to.box))).toBe(true);
          }
        }
      }
    });
    fc.assert(property, { seed: 1, numRuns: 100 });
  });
});
