import fc from "fast-check";
import { checkTopologies, matchRoutingKey, validate } from "hopline/spec";
import { describe, expect, it } from "vitest";
import { Spelling } from "../checks/spelling.js";
import {
  awaits,
  awkwardNames,
  calls,
  consumes,
  enqueues,
  external,
  publishes,
  serves,
  service,
  shop,
  works,
} from "./topologies.js";

const summary = (...topologies) =>
  checkTopologies(topologies).map((f) => [f.service, f.severity, f.code, f.suggestion ?? []].flat().join(" "));
const pair = (a, b) => summary(service("a", ...[a].flat()), service("b", ...[b].flat()));

it("finds nothing in a sound system", () => {
  expect(checkTopologies(shop())).toEqual([]);
});

it("says where a finding is, and what to do", () => {
  const topologies = [
    service("orders", publishes("Order.Created")),
    service("billing", consumes("#"), consumes("Order.Craeted")),
  ];
  expect(checkTopologies(topologies)).toEqual([
    {
      severity: "error",
      code: "unpublished-key",
      service: "billing",
      topologyIndex: 1,
      endpointIndex: 1,
      endpoint: topologies[1].endpoints[1],
      message: 'consumes "Order.Craeted" on exchange "events.topic.exchange" but no service publishes it',
      fix: expect.stringContaining('Did you mean "Order.Created"?'),
      suggestion: "Order.Created",
    },
  ]);
});

describe("keys without another end", () => {
  const keyless = publishes("", { routingKey: undefined });
  it.each([
    ["an unrelated key", [publishes("A"), consumes("A")], consumes("Order.Created"), ["b error unpublished-key"]],
    ["the wrong case", [publishes("Go"), consumes("Go")], consumes("go"), ["b error unpublished-key Go"]],
    [
      "a misspelt wildcard",
      [publishes("Order.New"), consumes("#")],
      consumes("Ordr.*"),
      ["b warning unmatched-wildcard Order.*"],
    ],
    [
      "a wildcard a word too short",
      [publishes("a.b.c"), consumes("#")],
      consumes("a.*"),
      ["b warning unmatched-wildcard"],
    ],
    ["an event without a consumer", publishes("A"), [], ["a warning unconsumed-event"]],
    [
      "a request under another key",
      [calls("b", "Charge"), calls("b", "Chrage")],
      serves("Charge"),
      ["a error unserved-request Charge"],
    ],
    [
      "a request to no one",
      [calls("bb", "A"), calls("b", "A")],
      serves("A"),
      ["a error unserved-request b.direct.exchange.request"],
    ],
    [
      "a wildcard for requests",
      calls("b", "A.B"),
      serves("A.*"),
      ["a error unserved-request A.*", "b error unpublished-key A.B"],
    ],
    ["a response from no one", awaits("c", "A"), [], ["a error unpublished-key"]],
    [
      "a queue without a reader",
      [enqueues("email", "A"), enqueues("emails", "A")],
      works("emails", "A"),
      ["a warning unread-queue emails"],
    ],
    [
      "a queue without the handler",
      [enqueues("q", "A"), enqueues("q", "B")],
      works("q", "A"),
      ["a error unhandled-key"],
    ],
    ["a queue without a publisher", [], works("q", "A"), ["b error unpublished-key"]],
    ["a publisher of any key", publishes(), consumes("A"), ["a warning undeclared-keys", "b warning unverified-key"]],
    [
      "another transport's plain publisher",
      keyless,
      consumes("A"),
      ["a warning undeclared-keys", "b warning unverified-key"],
    ],
    ["a consumer of all that is undeclared", publishes(), consumes("#"), ["a warning undeclared-keys"]],
    [
      "a response under an unknown key",
      [calls("b", "Ask"), awaits("b", "Asks")],
      serves("Ask"),
      ["a warning unverified-key Ask"],
    ],
    ["a response from a service that serves nothing", awaits("b", "A"), [], ["a warning unverified-key"]],
    [
      "external endpoints",
      external("publish", "x", "topic"),
      external("consume", "y", "direct", { queueName: "q", routingKey: "A" }),
      [],
    ],
    ["a message straight to a stream's queue", enqueues("events.topic.exchange.queue.b", "A"), consumes("A"), []],
  ])("judges %s", (_, a, b, expected) => {
    expect(pair(a, b)).toEqual(expected);
  });

  it("points to the stream on which a key is published", () => {
    const findings = checkTopologies([service("a", consumes("A")), service("b", publishes("A", { stream: "audit" }))]);
    expect(findings[0].fix).toBe('"b" sends it on exchange "audit.topic.exchange": consume it there.');
  });

  it("follows keys through exchange bindings, even in a ring", () => {
    const bind = (from, to) => external("consume", from, "topic", { routingKey: "Order.#", destinationExchange: to });
    const bindings = [bind("x", "events.topic.exchange"), bind("events.topic.exchange", "x")];
    const sender = external("publish", "x", "topic", { routingKey: "Order.New" });
    expect(pair([sender, ...bindings], [consumes("Order.New"), consumes("Order.Paid"), consumes("User.New")])).toEqual([
      "b warning unverified-key",
      "b error unpublished-key",
    ]);
  });

  it("agrees with trying every publisher against every consumer", () => {
    const keysFrom = (...words) =>
      fc.array(fc.array(fc.constantFrom(...words), { minLength: 1, maxLength: 3 }).map((each) => each.join(".")));
    const property = fc.property(keysFrom("a", "b"), keysFrom("a", "b", "*", "#"), (keys, patterns) => {
      const findings = checkTopologies([
        service("p", ...keys.map((key) => publishes(key))),
        service("c", ...patterns.map((key) => consumes(key))),
      ]);
      expect(findings.map(({ endpoint }) => endpoint.routingKey)).toEqual([
        ...keys.filter((key) => !patterns.some((pattern) => matchRoutingKey(pattern, key))),
        ...patterns.flatMap((pattern) => [
          ...(pattern === "#.#.#" ? [pattern] : []),
          ...(keys.some((key) => matchRoutingKey(pattern, key)) ? [] : [pattern]),
        ]),
      ]);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

describe("clashing names", () => {
  const suffixed = consumes("A", { queueName: "events.topic.exchange.queue.b" });

  it("reports two services on one queue", () => {
    expect(pair([publishes("A"), suffixed], [consumes("A"), consumes("#")])).toEqual(["b error shared-queue"]);
    expect(pair([enqueues("q", "A"), works("q", "A")], works("q", "A"))).toEqual(["b warning shared-work-queue"]);
  });

  it("lets one service have several topologies", () => {
    expect(summary(service("a", publishes("A"), consumes("A")), service("a", consumes("A")))).toEqual([]);
  });

  it("blames the fewer for an exchange of two kinds", () => {
    const [fanout, topic] = ["fanout", "topic"].map((kind) => external("publish", "x", kind));
    expect(pair(fanout, [topic, topic])).toEqual(["a error exchange-kind-conflict"]);
  });

  it("lets NATS use one name for a service's requests, responses and consumers", () => {
    const on = (exchangeName, queueName) => ({ exchangeName, queueName });
    const server = service("b", serves("Ask", on("b", "shared")));
    const caller = service("a", calls("b", "Ask", on("b")), awaits("b", "Ask", on("b", "shared")));
    expect(summary(...[server, caller].map((each) => ({ ...each, transport: "nats" })))).toEqual([]);
  });
});

it("finds all that validate does, on one line each, whatever the topology", () => {
  const name = fc.constantFrom("", "a.topic.exchange", "a.>", "é".repeat(200), ...awkwardNames);
  const endpoint = fc.record(
    {
      direction: fc.constantFrom("publish", "consume"),
      pattern: fc.constantFrom("event-stream", "service-request", "service-response", "queue-publish"),
      exchangeName: name,
      exchangeKind: fc.constantFrom("topic", "direct", "headers", "fanout", ""),
      queueName: name,
      routingKey: name,
      destinationExchange: name,
    },
    { requiredKeys: ["direction", "pattern", "exchangeName", "exchangeKind"] },
  );
  const topology = fc.record({
    transport: fc.constantFrom("amqp", "nats", undefined),
    serviceName: name,
    endpoints: fc.option(fc.array(endpoint)),
  });
  const property = fc.property(topology, (each) => {
    const findings = checkTopologies([each]);
    const found = findings.map(({ code, endpointIndex, message }) => {
      const text = code === "undeclared-keys" ? "routing key must not be empty" : message;
      return endpointIndex === undefined ? text : `endpoint[${endpointIndex}]: ${text}`;
    });
    const errors = validate(each)?.split("\n") ?? [];
    expect(errors.filter((error) => !found.some((text) => error.startsWith(text)))).toEqual([]);
    expect(findings.map(({ message, fix }) => message + fix).join("")).not.toMatch(/\p{Cc}/u);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

it("undoes any one slip among thousands of similar keys", () => {
  const words = [
    "Order",
    "Invoice",
    "Parcel",
    "Customer",
    "Refund",
    "Created",
    "Updated",
    "Deleted",
    "Shipped",
    "Failed",
  ];
  const keys = words.flatMap((a) =>
    words.flatMap((b) => words.flatMap((c) => words.slice(5).map((d) => [a, b, c, d].join(".")))),
  );
  const spelling = new Spelling(keys);
  const slips = fc.constantFrom(
    (key, at) => key.slice(0, at) + key.slice(at + 1),
    (key, at) => `${key.slice(0, at)}x${key.slice(at)}`,
    (key, at) => `${key.slice(0, at)}x${key.slice(at + 1)}`,
    (key, at) => key.slice(0, at) + key[at + 1] + key[at] + key.slice(at + 2),
  );
  const property = fc.property(fc.constantFrom(...keys), slips, fc.nat(), (key, slip, at) => {
    const misspelt = slip(key, at % (key.length - 1));
    fc.pre(misspelt !== key);
    expect(spelling.closestTo(misspelt)).toBe(key);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
