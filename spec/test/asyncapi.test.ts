import { Parser } from "@asyncapi/parser";
import { asyncApi } from "hopline/spec";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { System } from "../topology/system.js";
import {
  awkwardNames,
  calls,
  consumes,
  enqueues,
  external,
  object,
  publishes,
  service,
  shop,
  works,
} from "./topologies.js";

const parser = new Parser();

/** The document as AsyncAPI's own parser reads it, which must find neither an error nor a warning. */
async function parse(topologies, options) {
  const { document, diagnostics } = await parser.parse(JSON.stringify(asyncApi(topologies, options)));
  expect(diagnostics.filter(({ severity }) => severity <= 1).map(({ message, path }) => `${path}: ${message}`)).toEqual(
    [],
  );
  return document.json();
}

it("describes every pattern, with bindings, payloads and replies", async () => {
  const { operations, info } = await parse(shop(), { title: "Shop", version: "2.1.0" });
  expect(info).toEqual({ title: "Shop", version: "2.1.0" });
  expect(Object.keys(operations)).toHaveLength(shop().flatMap(({ endpoints }) => endpoints).length);
  expect(operations.orders_send_Order_Created).toMatchObject({
    action: "send",
    tags: [{ name: "orders" }],
    channel: {
      address: "Order.Created",
      bindings: { amqp: { is: "routingKey", exchange: { name: "events.topic.exchange", type: "topic" } } },
    },
    messages: [
      {
        payload: { required: ["orderId", "total"] },
        headers: { required: expect.arrayContaining(["cloudEvents:id"]) },
      },
    ],
  });
  expect(operations.shipping_receive_Order_Created.channel).toBe(operations.orders_send_Order_Created.channel);
  expect(operations.shipping_receive_Order_Created["x-queue"]).toBe("events.topic.exchange.queue.shipping");
  expect(operations.orders_send_Invoice_Generate.reply).toMatchObject({
    channel: { address: "Invoice.Ready" },
    messages: [{ payload: { required: ["invoiceId"] } }],
  });
  expect(operations.mailer_receive_Email.channel.bindings.amqp).toMatchObject({
    is: "queue",
    queue: { name: "emails" },
  });
});

it("describes one service, with the messages that its wildcards get from the others", async () => {
  const { operations, info } = await parse(shop(), { service: "analytics" });
  expect(info.title).toBe("analytics");
  expect(Object.values(operations)).toMatchObject([
    {
      channel: { address: "Order.{words2}" },
      bindings: { amqp: { cc: ["Order.#"] } },
      messages: [{ name: "Order.Created", payload: { type: "object" } }, { name: "Order.Cancelled" }],
    },
    { messages: [{ name: "Ledger.Entry" }] },
  ]);
});

it("keeps the meaning of recursive schemas, definitions and tuples", async () => {
  const money = z.object({ cents: z.int() });
  const category = z.object({
    net: money,
    gross: money,
    at: z.tuple([z.number()], z.string()),
    parent: z.lazy(() => category).optional(),
    $id: z.string(),
  });
  const schema = z.toJSONSchema(category, { reused: "ref" });
  const { operations } = await parse([service("a", publishes("K", { schema }))]);
  const { properties } = operations.a_send_K.messages[0].payload;
  expect(properties.gross.required).toEqual(["cents"]);
  expect(properties.parent.required).toEqual(["net", "gross", "at", "$id"]);
  expect(properties.at).toMatchObject({ items: [{ type: "number" }], additionalItems: { type: "string" } });
});

it("sends no tool after a reference that leads out of the schema", async () => {
  const { operations } = await parse([service("a", publishes("K", { schema: object({ a: { $ref: "other.json" } }) }))]);
  expect(operations.a_send_K.messages[0].payload.properties.a["x-unresolved-ref"]).toBe("other.json");
});

it("describes undeclared keys, external endpoints and NATS", async () => {
  const bound = external("consume", "h", "headers", { queueName: "q", bindingArguments: { region: "eu" } });
  const binding = external("consume", "f", "fanout", { destinationExchange: "h" });
  const nats = { ...service("n", consumes("A.*", { exchangeName: "events" })), transport: "nats" };
  const { operations } = await parse([service("a", publishes(), calls("b"), enqueues("q"), bound, binding), nats]);
  expect(Object.values(operations).map(({ channel }) => channel.address)).toEqual([
    "{words1}",
    "{words1}",
    "q",
    "{words1}",
    "events.A.{word3}",
  ]);
});

it("stays valid whatever the names hold, and merges none", async () => {
  const { operations, channels } = await parse(
    awkwardNames.map((name) => service(name, publishes(name, { messageType: name }))),
  );
  expect(
    Object.values(operations)
      .map(({ tags }) => tags[0].name)
      .sort(),
  ).toEqual(awkwardNames.toSorted());
  expect(
    Object.values(channels)
      .map((channel) => channel.address ?? channel["x-address"])
      .sort(),
  ).toEqual(awkwardNames.toSorted());
});

describe("when many consumers get many messages", () => {
  const many = (size, make) => Array.from({ length: size }, (_, index) => make(index));
  const typed = (index) => ({ schema: object({ [`field${index}`]: { type: "string" } }) });
  const systems = {
    "every fifth service consumes #": (index) => [
      publishes(`K${index}`, typed(index)),
      ...(index % 5 ? [] : [consumes("#")]),
    ],
    "all send one key in their own way, and consume it": (index) => [publishes("K", typed(index)), consumes("K")],
    "all fill one queue, and work on it": (index) => [enqueues("q", `K${index}`, typed(index)), works("q", "#")],
    "all consume #, and are sent to directly": (index) => [
      publishes(`K${index}`, typed(index)),
      consumes("#"),
      enqueues(`events.topic.exchange.queue.s${index}`, `Direct${index}`),
    ],
  };
  const build = (size, endpointsOf) => many(size, (index) => service(`s${index}`, ...endpointsOf(index)));

  it.each(Object.entries(systems))("output and work grow as the input does if %s", (_, endpointsOf) => {
    const [small, large] = [60, 600].map((size) => {
      let reads = 0;
      const counting = {
        get(endpoint, field) {
          reads++;
          return endpoint[field];
        },
      };
      const system = build(size, endpointsOf).map((topology) => ({
        ...topology,
        endpoints: topology.endpoints.map((endpoint) => new Proxy(endpoint, counting)),
      }));
      return { characters: JSON.stringify(asyncApi(system)).length, reads };
    });
    expect(large.characters / small.characters).toBeLessThan(11);
    expect(large.reads / small.reads).toBeLessThan(11);
  });

  it("AsyncAPI's parser still finds each consumer's messages, and no others", async () => {
    const system = [
      service("sender", ...many(12, (index) => publishes(`K${index}`)), publishes()),
      service("a", consumes("#")),
      service("b", consumes("#"), enqueues("events.topic.exchange.queue.b", "Direct")),
      service("own", consumes("#", { messageType: "Own", ...typed(0) })),
    ];
    const { document, diagnostics } = await parser.parse(JSON.stringify(asyncApi(system)));
    expect(diagnostics.filter(({ severity }) => severity <= 1)).toEqual([]);
    const received = document
      .operations()
      .filterByReceive()
      .map((operation) => [operation.tags()[0].name(), ...operation.messages().map((message) => message.name())]);
    const keys = many(12, (index) => `K${index}`);
    expect(received).toEqual([
      ["a", ...keys],
      ["b", ...keys],
      ["b", "Direct"],
      ["own", "#"],
    ]);
  });

  it("one service's own document lists them in its operation", () => {
    const system = build(60, systems["every fifth service consumes #"]);
    expect(asyncApi(system, { service: "s0" }).operations.s0_receive.messages).toHaveLength(60);
  });

  it("a key passes once through a binding that many services declare", () => {
    const system = new System(build(20, () => [external("consume", "in", "fanout", { destinationExchange: "out" })]));
    expect(system.subscriptionsOf(system.endpoints[0])[0].feeds.map(({ name }) => name)).toEqual(["out"]);
  });
});
