import { connect } from "amqplib";
import { describe, it } from "vitest";
import { type Bus, failureOf, sharedBus, unique } from "../../../test/bus.js";
import { counter, failing, subscriber, upTo } from "../../../test/failing.js";

const busFor = sharedBus();
const codeOf = (sending: Promise<unknown>) =>
  sending.then(
    () => "sent",
    ({ code }) => code,
  );

/** A subscriber to all of a stream, and a user who may publish only `Order.…` there. */
async function restricted(bus: Bus, permissions = {}) {
  const reader = await subscriber(bus, () => {}, { service: "reader" });
  const url = await bus.urlWith(permissions);
  const { management } = bus.vhost;
  const allow = (write: string) =>
    management.put(["topic-permissions", management.vhost, new URL(url).username], {
      exchange: reader.exchange,
      write,
      read: ".*",
    });
  await allow("^Order\\.");
  return { reader, url, allow };
}

async function publisherOn(bus: Bus, stream: string, options) {
  const service = bus.service("shop", options);
  const publisher = service.addCustomStreamPublisher(stream);
  await service.start();
  return publisher;
}

describe.concurrent("topic permissions", () => {
  it.for([true, false])("refuse only the forbidden delayed events, with declare: %s", async (declare, context) => {
    const { expect, onTestFinished } = context;
    const bus = busFor(onTestFinished);
    const { reader, url } = await restricted(bus);
    await reader.publisher.send({ routingKey: "First", payload: -1, delayMs: 100 });
    const publisher = await publisherOn(bus, reader.stream, { url, declare });
    const isForbidden = (n: number) => n % 100 === 50;
    const send = (n: number) =>
      publisher.send({ routingKey: `${isForbidden(n) ? "Payment" : "Order"}.${n}`, payload: n, delayMs: 100 });

    const outcomes = await Promise.all(upTo(300).map((n) => codeOf(send(n))));
    expect(outcomes).toEqual(upTo(300).map((n) => (isForbidden(n) ? "ACCESS_DENIED" : "sent")));
    await expect.poll(reader.payloads).toEqual([-1, ...upTo(300).filter((n) => !isForbidden(n))]);
    expect((await failureOf(send(50))).message).toContain(`"Payment.50" to exchange "${reader.exchange}"`);
  });

  it("judge CC and BCC as they do without a delay", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { reader, url } = await restricted(bus);
    const publisher = await publisherOn(bus, reader.stream, { url });
    for (const headers of [{}, { CC: ["Payment.Made"] }, { BCC: ["Payment.Made"] }, { BCC: ["Order.Copied"] }]) {
      const message = { routingKey: "Order.Created", payload: 1, headers };
      expect(await codeOf(publisher.send({ ...message, delayMs: 100 }))).toBe(await codeOf(publisher.send(message)));
    }
  });

  it("count for delayed events as soon as they are granted", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { reader, url, allow } = await restricted(bus);
    const publisher = await publisherOn(bus, reader.stream, { url });
    const send = () => codeOf(publisher.send({ routingKey: "Payment.Made", payload: 1, delayMs: 100 }));
    expect(await send()).toBe("ACCESS_DENIED");
    await allow(".*");
    expect(await send()).toBe("sent");
  });

  it("let a consumer retry and park what it may not publish", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { reader, url } = await restricted(bus);
    const options = { stream: reader.stream, retry: { delaysMs: [100] } };
    const service = await subscriber(bus, failing, options, { url });
    await reader.publisher.publish("Payment.Made", 1);
    await expect.poll(() => service.parked).toMatchObject([{ attempts: 2, deliveryInfo: { key: "Payment.Made" } }]);
  });

  it("hold for any client, with a ladder that leads to the service's queue alone", async (context) => {
    const { expect, onTestFinished } = context;
    const bus = busFor(onTestFinished);
    const delayPrefix = unique("shop");
    const write = `^(${delayPrefix}\\..+|stream-.+\\.topic\\.exchange)$`;
    const { reader, url } = await restricted(bus, { configure: "^$", write, read: "\\.queue\\.shop$" });
    const options = { stream: reader.stream, service: "shop", key: "Order.*", retry: { delaysMs: [100] } };
    const failingOnce = (_, { attempt }) => void (attempt === 1 && failing());
    const operator = bus.service("shop", { delayPrefix });
    operator.addCustomStreamConsumer(reader.stream, "Order.*", () => {});
    await operator.declare();
    const shop = await subscriber(bus, failingOnce, options, { url, delayPrefix, declare: false });
    await shop.publisher.publish("Order.Created", 1);
    await expect.poll(() => shop.runs).toHaveLength(2);

    const client = await connect(url);
    onTestFinished(() => client.close());
    const headers = { "hopline-to-exchange": reader.exchange };
    (await client.createChannel()).publish(`${delayPrefix}.out`, "Payment.Made", Buffer.from("2"), { headers });
    await expect.poll(await counter(bus, `${delayPrefix}.orphans`)).toMatchObject({ ready: 1 });
    expect(reader.payloads()).toEqual([1]);
  });
});
