import { metrics } from "@opentelemetry/api";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { expect, it } from "vitest";
import { failureOf, sharedBus, unique } from "../../../test/bus.js";

const newBus = sharedBus();

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

it("records the four messaging metrics, from the moment that a provider is registered", async () => {
  const bus = newBus();
  const stream = unique("measured");
  const exchange = `${stream}.topic.exchange`;
  let attempts = 0;
  const count = () => attempts++;
  const routingKeyMapper = (key) => key.replace(/\d+/, "{id}");
  const service = bus.service("shop", { routingKeyMapper, onNotification: count, onError: count });
  const inPlace = { orderBy: () => 0, retry: { delaysMs: [0] } };
  const { queue } = service.addCustomStreamConsumer(stream, "Sold.*", ({ payload }) => payload.toFixed(), inPlace);
  const publisher = service.addCustomStreamPublisher(stream, { mandatory: true });
  await service.start();
  await publisher.publish("Sold.0", 0);
  await expect.poll(() => attempts).toBe(1);

  const reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  for (const [n, payload] of [1, 2, null].entries()) await publisher.publish(`Sold.${n}`, payload);
  await failureOf(publisher.publish("Unheard", 1));
  await expect.poll(() => attempts).toBe(5);

  const [{ scope, metrics: collected }] = (await reader.collect()).resourceMetrics.scopeMetrics;
  const summary = collected.map(({ descriptor: { name, unit }, dataPoints }) => [
    `${name} ${unit}`,
    dataPoints.map(({ attributes, value }) => [value.count ?? value, attributes]),
  ]);
  const { hostname, port } = new URL(bus.url);
  const about = (name, type, more) => ({
    ...{ "messaging.system": "rabbitmq", "server.address": hostname, "server.port": Number(port || 5672) },
    ...{ "messaging.operation.name": name, "messaging.operation.type": type, ...more },
  });
  const sent = [
    [3, about("publish", "send", { "messaging.destination.template": `${exchange}:Sold.{id}` })],
    [1, about("publish", "send", { "messaging.destination.name": `${exchange}:Unheard`, "error.type": "UNROUTABLE" })],
  ];
  const processed = about("process", "process", { "messaging.destination.template": `${exchange}:Sold.{id}:${queue}` });
  expect(scope.name).toBe("hopline");
  expect(Object.fromEntries(summary)).toEqual({
    "messaging.client.sent.messages {message}": sent,
    "messaging.client.operation.duration s": sent,
    "messaging.client.consumed.messages {message}": [
      [2, processed],
      [1, { ...processed, "error.type": "TypeError" }],
    ],
    "messaging.process.duration s": [
      [2, processed],
      [2, { ...processed, "error.type": "TypeError" }],
    ],
  });
  const boundaries = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];
  const histograms = collected.flatMap(({ dataPoints }) => dataPoints[0].value.buckets ?? []);
  expect(histograms.map((buckets) => buckets.boundaries)).toEqual([boundaries, boundaries]);
});
