import { metrics } from "@opentelemetry/api";
import { MeterProvider } from "@opentelemetry/sdk-metrics";
import fc from "fast-check";
import { expect, it } from "vitest";
import { sharedBus, unique } from "../../../test/bus.js";
import { upTo } from "../../../test/failing.js";
import { Labels } from "../labels.js";
import { Reader, registerSdk } from "./sdk.js";

const newBus = sharedBus();
const { exporter } = registerSdk();

it("bounds span names, metric attributes and a recorder's labels, and says so once", async () => {
  const bus = newBus();
  const reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  const [stream, recorded] = [unique("ids"), new Set()];
  let handled = 0;
  const record = (place, key) => recorded.add(`${place} ${key}`);
  const service = bus.service("shop", { metrics: { publishSucceed: record, eventReceived: record, eventAck: record } });
  for (const _ of upTo(2)) service.addCustomStreamConsumer(stream, "#", () => handled++, { ephemeral: true });
  const publisher = service.addCustomStreamPublisher(stream);
  await service.start();
  await Promise.all(
    [...upTo(400).map((n) => `Order.${n}.Paid`), "Order.Lost.v2"].map((key) => publisher.publish(key, 1)),
  );
  await expect.poll(() => handled).toBe(802);
  await service.close();

  const exchange = `${stream}.topic.exchange`;
  const keys = [...upTo(50).map((n) => `Order.${n}.Paid`), "Order.*.Paid", "Order.Lost.v2"];
  const queue = `${exchange}.queue.shop`;
  expect(recorded).toEqual(new Set(keys.flatMap((key) => [`${exchange} ${key}`, `${queue} ${key}`])));
  const spans = exporter.getFinishedSpans();
  const names = keys.flatMap((key) => [`publish ${exchange}:${key}`, `process ${exchange}:${key}:${queue}`]);
  expect(new Set(spans.map(({ name }) => name))).toEqual(new Set(names));
  expect(spans.map(({ attributes }) => attributes["messaging.rabbitmq.destination.routing_key"])).toContain(
    "Order.399.Paid",
  );
  const [scope] = (await reader.collect()).resourceMetrics.scopeMetrics;
  expect(scope.metrics.map(({ dataPoints }) => dataPoints.length)).toEqual(Array(4).fill(keys.length));
  expect(bus.logs).toEqual([expect.stringContaining('"Order.50.Paid" counts as "Order.*.Paid"')]);
});

it("gives at most so many labels whatever it is given, and always the same one for a value", () => {
  const values = fc.array(fc.string({ minLength: 1 }), { minLength: 700, maxLength: 900 });
  const property = fc.property(values, fc.boolean(), (texts, maps) => {
    const labels = new Labels(maps ? (key) => `${key}!` : undefined, () => {});
    for (const [kind, most] of [
      ["key", 251],
      ["place", 501],
      ["errorType", 101],
    ]) {
      const given = texts.map((text) => labels[kind](text));
      expect(new Set(given).size).toBeLessThanOrEqual(most);
      expect(texts.map((text) => labels[kind](text))).toEqual(given);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 10 });
});
