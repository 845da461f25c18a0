import { metrics, SpanKind, trace } from "@opentelemetry/api";
import { MeterProvider } from "@opentelemetry/sdk-metrics";
import { expect, it } from "vitest";
import { sharedBus } from "../../../test/bus.js";
import { ownSchema } from "../../../test/postgres.js";
import { Reader, registerSdk } from "../../../transport/telemetry/test/sdk.js";
import { writer } from "./rig.js";

const newBus = sharedBus();
const { exporter } = registerSdk();

it("has the write, the relay's publish and the handler in the writer's trace", async () => {
  const [bus, db] = [newBus(), await ownSchema()];
  const { orders, outbox, events, stream } = await writer(bus, db);
  const billing = bus.service("billing");
  billing.addCustomStreamConsumer(stream, "#", () => {});
  await Promise.all([billing.start(), orders.start()]);

  await trace.getTracer("test").startActiveSpan("checkout", async (span) => {
    const tx = await db.begin();
    await outbox.within(tx, events).publish("Order.Created", {});
    await tx.commit();
    span.end();
  });

  await expect.poll(() => exporter.getFinishedSpans()).toHaveLength(4);
  const spans = exporter.getFinishedSpans();
  const nameOf = (id) => spans.find((span) => span.spanContext().spanId === id)?.name.split(" ")[0];
  expect(
    spans.map((span) => [nameOf(span.spanContext().spanId), span.kind, nameOf(span.parentSpanContext?.spanId)]).sort(),
  ).toEqual([
    ["checkout", SpanKind.INTERNAL, undefined],
    ["create", SpanKind.PRODUCER, "checkout"],
    ["process", SpanKind.CONSUMER, "create"],
    ["publish", SpanKind.CLIENT, "create"],
  ]);
});

it("measures the backlog, for an SDK that comes after the start too", async () => {
  const db = await ownSchema();
  const { orders, outbox, events } = await writer(newBus(), db, { outbox: { relay: false } });
  const tx = await db.begin();
  for (const n of [1, 2, 3]) await outbox.within(tx, events).publish("Order.Created", n);
  await tx.commit();
  await db.query("update @.hopline_outbox set set_aside = position = 1, created_at = now() - interval '1000 s'");
  await orders.start();
  await expect.poll(() => outbox.backlog).toMatchObject({ waiting: 2, setAside: 1 });

  const reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  const collected = async () =>
    (await reader.collect()).resourceMetrics.scopeMetrics
      .flatMap((scope) => scope.metrics)
      .flatMap(({ descriptor, dataPoints }) =>
        dataPoints.map(({ value, attributes }) => [descriptor.name, value, attributes]),
      );
  const of = { "hopline.service": "orders" };
  await expect.poll(collected).toEqual([
    ["hopline.outbox.waiting", 2, of],
    ["hopline.outbox.oldest_age", expect.closeTo(1000, -2), of],
    ["hopline.outbox.set_aside", 1, of],
  ]);
});
