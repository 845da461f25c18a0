import { prometheusMetrics } from "hopline/middleware";
import { Registry } from "prom-client";
import { expect, it } from "vitest";
import { failureOf, sharedBus, unique } from "../../../test/bus.js";
import { wiretap } from "../../../test/pair.js";

const busFor = sharedBus();

it("counts under gomessaging's names and labels, for several connections in one registry", async () => {
  const bus = busFor();
  const registry = new Registry();
  const stream = unique("stream");
  const exchange = `${stream}.topic.exchange`;
  const orders = bus.service("orders", { metrics: prometheusMetrics(registry) });
  const billing = bus.service("billing", { metrics: prometheusMetrics(registry), retry: false });
  const publisher = orders.addCustomStreamPublisher(stream);
  const handler = ({ payload }) => payload || Promise.reject(new Error("no"));
  const { queue } = billing.addCustomStreamConsumer(stream, "Order", handler);
  await Promise.all([orders.start(), billing.start()]);

  await publisher.publish("Order", true);
  await publisher.publish("Order", false);
  await failureOf(publisher.publish("Order", undefined));
  const tap = await wiretap(bus, exchange);
  await tap.send({ key: "Order", body: Buffer.from("{") });
  await tap.channel.bindQueue(queue, exchange, "Stale");
  await tap.send({ key: "Stale", body: Buffer.from("1") });

  const consumed = `queue="${queue}",routing_key="Order"`;
  const published = `exchange="${exchange}",routing_key="Order"`;
  await expect
    .poll(async () => (await registry.metrics()).split("\n"))
    .toEqual(
      expect.arrayContaining([
        `amqp_events_received{${consumed}} 3`,
        `amqp_events_ack{${consumed}} 1`,
        `amqp_events_nack{${consumed}} 1`,
        `amqp_events_not_parsable{${consumed}} 1`,
        `amqp_events_without_handler{queue="${queue}",routing_key="Stale"} 1`,
        `amqp_events_processed_duration_count{${consumed},result="ACK"} 1`,
        `amqp_events_processed_duration_count{${consumed},result="NACK"} 1`,
        `amqp_events_publish_succeed{${published}} 2`,
        `amqp_events_publish_failed{${published}} 1`,
        `amqp_events_publish_duration_count{${published},result="OK"} 2`,
        `amqp_events_publish_duration_count{${published},result="ERROR"} 1`,
      ]),
    );
});
