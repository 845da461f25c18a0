import { defineEvent } from "hopline";
import { expect, it } from "vitest";
import { z } from "zod";
import { logger, rig } from "../../testing/test/rig.js";

const Created = defineEvent("Order.Created", z.unknown());
const Cancelled = defineEvent("Order.Cancelled", z.unknown());

/** The types that a handler and its `orderBy` see for `Order.Created`, sent with each of these as its `ce-type`. */
async function typesSeen(keys, types) {
  const warnings = [];
  const { broker, app, events } = rig({}, { logger: { ...logger, warn: (line) => warnings.push(line) } });
  const [handled, ordered] = [[], []];
  const orderBy = ({ type }) => void ordered.push(type);
  const withoutType = (message) => ({ ...message, headers: { ...message.headers, "ce-type": undefined } });
  const untyped = app.addEventPublisher({ use: { stage: { phase: "sign", pack: withoutType } } });
  app.addEventConsumer(keys, ({ type, deliveryInfo }) => handled.push([type, deliveryInfo.headers["ce-type"]]), {
    orderBy,
  });
  await app.start();
  for (const type of types) {
    await (type ? events.publish(Created, {}, { "ce-type": type }) : untyped.publish(Created, {}));
    await broker.idle();
  }
  expect(ordered).toEqual(handled.map(([type]) => type));
  return { handled, warnings: warnings.filter((line) => line.includes("none of its handler's keys")) };
}

it("gives an event the type of the contract that checked it, if it has none or that of another in the list", async () => {
  expect(await typesSeen([Created, Cancelled], ["Order.Created", "Order.Cancelled", undefined])).toEqual({
    handled: [
      ["Order.Created", "Order.Created"],
      ["Order.Created", "Order.Cancelled"],
      ["Order.Created", undefined],
    ],
    warnings: [],
  });
});

it("keeps a sender's own name for an event, and warns once that it narrows nothing", async () => {
  const { handled, warnings } = await typesSeen([Created, Cancelled], ["com.example.created", "com.example.again"]);
  expect(handled.map(([type]) => type)).toEqual(["com.example.created", "com.example.again"]);
  expect(warnings).toEqual([expect.stringContaining('"com.example.created"')]);
});

it.each([
  ["one contract", Created],
  ["plain keys", ["Order.Created", "Order.Cancelled"]],
  ["a pattern in a list", ["Order.*", Cancelled]],
])("leaves the type as it came under %s", async (_, keys) => {
  const { handled, warnings } = await typesSeen(keys, ["Order.Cancelled", undefined]);
  expect([handled.map(([type]) => type), warnings]).toEqual([["Order.Cancelled", ""], []]);
});
