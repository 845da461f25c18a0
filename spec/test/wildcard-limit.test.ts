import fc from "fast-check";
import { checkTopologies, matchRoutingKey, validate } from "hopline/spec";
import { expect, it } from "vitest";
import { consumes, publishes, serves, service } from "./topologies.js";

const findingsIn = (topology) => checkTopologies([topology]).filter(({ code }) => code === "too-many-wildcards");

it("warns of a pattern with three #, which stays valid", () => {
  const topology = service("audit", consumes("#.eu.#.paid.#.v1"));
  expect(findingsIn(topology)).toMatchObject([
    {
      severity: "warning",
      message: 'pattern "#.eu.#.paid.#.v1" has 3 "#" wildcards, and RabbitMQ 4.3 binds none with more than 2',
      fix: 'List narrower patterns, or bind the wider "#.eu.#.v1" and ignore the other keys that it brings.',
    },
  ]);
  expect(validate(topology)).toBeNull();
});

it.for([
  ["#.#.#", "#"],
  ["#.#.a.#", "#.a.#"],
  ["a.#.*.#.b.#", "a.#.*.b.#"],
])("suggests for %s the equal %s", ([pattern, suggestion]) => {
  expect(findingsIn(service("audit", consumes(pattern)))).toMatchObject([{ suggestion }]);
});

it("says nothing where RabbitMQ binds no such pattern", () => {
  const endpoints = [consumes("#.a.#"), consumes("a#.##.#.#"), publishes("#.#.#"), serves("#.#.#")];
  expect(findingsIn(service("audit", ...endpoints))).toEqual([]);
  expect(findingsIn({ ...service("audit", consumes("#.#.#")), transport: "nats" })).toEqual([]);
});

it("offers only patterns that can be bound and miss no key, and suggests only equal ones", () => {
  const joined = (words, maxLength) => fc.array(fc.constantFrom(...words), { maxLength }).map((all) => all.join("."));
  const patterns = joined(["#", "#", "#", "*", "a", ""], 7).filter((pattern) => pattern.split("#").length > 3);
  const property = fc.property(patterns, joined(["a", "b", ""], 5), (pattern, key) => {
    const [{ fix, suggestion }] = findingsIn(service("audit", consumes(pattern)));
    const offered = fix.split('"')[1];
    expect(findingsIn(service("audit", consumes(offered)))).toEqual([]);
    const matches = matchRoutingKey(pattern, key);
    if (matches || suggestion) expect(matchRoutingKey(offered, key)).toBe(matches);
  });
  fc.assert(property, { seed: 12, numRuns: 1000 });
});
