import { expect, it } from "vitest";
import { failureOf, sharedBus, unique } from "../../../test/bus.js";
import { inbox } from "../../../test/inbox.js";
import { isDamagedReplyName } from "../reply-names.js";

const newBus = sharedBus();
const named = (...parts) => ["amq.rabbitmq.reply-to", ...parts].join(".");
const pid = (tag, length, tail) => Buffer.from([131, tag, ...length, ...Buffer.from("a@b"), ...Array(tail).fill(0)]);
const damaged = named("g1h2AA5y", "key");

it.for([
  ["an old pid", pid(103, [100, 0, 3], 9)],
  ["a new pid", pid(88, [118, 0, 3], 12)],
  ["a new pid with a small atom", pid(88, [119, 3], 12)],
])("an address with %s is whole, and damaged when it is cut anywhere", ([, term]) => {
  const encoded = term.toString("base64");
  expect(isDamagedReplyName(named(encoded, "key"))).toBe(false);
  const cuts = Array.from(encoded.slice(1), (_, index) => encoded.slice(0, index + 1));
  expect(cuts.filter((cut) => !isDamagedReplyName(named(cut, "", "key")))).toEqual([]);
});

it("names of any other shape are left to the broker", () => {
  expect(["a.b", named(), named("a"), named("a", "b", "c")].filter(isDamagedReplyName)).toEqual([]);
});

it("a damaged reply address in a request or a publish costs no connection", async () => {
  const bus = newBus();
  const service = bus.service(unique("billing"));
  const { serviceName } = service;
  const responses = inbox();
  service.addServiceRequestConsumer("Double", ({ payload }) => payload * 2);
  service.addServiceResponseConsumer(serviceName, "Double", responses.handler);
  const orders = service.addQueuePublisher("orders", { mandatory: false });
  await service.start();

  const properties = { replyTo: damaged, headers: { service: serviceName } };
  (await bus.raw()).publish(`${serviceName}.direct.exchange.request`, "Double", Buffer.from("21"), properties);
  expect(await responses.holding(1)).toMatchObject([{ payload: 42 }]);
  for (const publish of [() => orders.publish(damaged, 1), () => orders.publish("Order", 1, { BCC: [damaged] })]) {
    expect(await failureOf(publish)).toMatchObject({
      code: "INVALID_OPTION",
      message: expect.stringContaining(damaged),
    });
  }
  await orders.publish("Order", 1);
  expect(bus.logs.filter((line) => !line.includes("no whole CloudEvent"))).toEqual([
    expect.stringMatching(/^warn: .*replyTo.* is ignored/),
  ]);
});
