import { listParked } from "hopline";
import { expect, it } from "vitest";
import { failureOf, ownBus } from "../../../test/bus.js";

const [exchange, queue] = ["events.topic.exchange", "events.topic.exchange.queue.billing"];

/** The recipe in docs/existing-systems.md. */
const asGoamqp = { arguments: { "x-queue-type": undefined, "x-single-active-consumer": undefined } };

/** What a goamqp service declares each time that it starts. */
async function declareAsGoamqp(channel) {
  await channel.assertExchange(exchange, "topic");
  await channel.assertQueue(queue, { arguments: { "x-expires": 432_000_000 } });
  await channel.bindQueue(queue, exchange, "Order.Created");
}

it("takes over a goamqp service's classic queue with its backlog, and can hand it back", async () => {
  const bus = await ownBus();
  const go = await bus.raw();
  const properties = { contentType: "application/json", persistent: true, headers: { service: "orders" } };
  const publish = (order) => go.publish(exchange, "Order.Created", Buffer.from(`"${order}"`), properties);
  await declareAsGoamqp(go);
  for (const order of ["backlog", "flaky", "broken"]) publish(order);
  await go.waitForConfirms();

  const naive = bus.service("billing");
  naive.addEventConsumer("Order.Created", () => {});
  expect(await failureOf(naive.start())).toMatchObject({ code: "TOPOLOGY_CONFLICT" });

  const [handled, parked, takenByGo] = [[], [], []];
  const billing = bus.service("billing", { legacySupport: true, retry: { delaysMs: [100] } });
  const handler = ({ payload, type }, { attempt }) => {
    if (payload === "broken" || (payload === "flaky" && attempt === 1)) throw new Error("no");
    handled.push(`${type} ${payload}`);
  };
  billing.addEventConsumer("Order.Created", handler, { queue: asGoamqp, onParked: (each) => parked.push(each) });
  await billing.start();
  await expect.poll(() => handled).toEqual(["Order.Created backlog", "Order.Created flaky"]);
  await expect.poll(() => parked).toHaveLength(1);
  expect(await listParked({ url: bus.url, queue })).toMatchObject([{ reason: "attempts-exhausted" }]);

  await declareAsGoamqp(go);
  await go.consume(queue, ({ content }) => takenByGo.push(`${content}`), { noAck: true });
  expect(await billing.queueCounts(queue)).toEqual({ messages: 0, consumers: 2 });
  await billing.close();
  publish("handed back");
  await expect.poll(() => takenByGo).toEqual(['"handed back"']);
});
