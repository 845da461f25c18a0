import { metrics, SpanKind, SpanStatusCode } from "@opentelemetry/api";
import { MeterProvider } from "@opentelemetry/sdk-metrics";
import { inBatches } from "hopline";
import { expect, it } from "vitest";
import { sharedBus, unique } from "../../../test/bus.js";
import { upTo } from "../../../test/failing.js";
import { ledger, shares } from "../../../test/replicas.js";
import { partitionOf } from "../../partitions/assignment.js";
import { inTrace, Reader, registerSdk, surroundings } from "./sdk.js";

const newBus = sharedBus();
const sdk = registerSdk();
const reader = new Reader();
metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));

/** The data points of one metric that name the queue. */
async function pointsOf(name, queue) {
  const all = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
  const points = all.find(({ descriptor }) => descriptor.name === name)?.dataPoints ?? [];
  return points.filter(({ attributes }) => attributes["messaging.destination.name"]?.endsWith(queue));
}

it("continues the publisher's trace in a partition, with one span that names it", async () => {
  const system = await ledger(newBus(), { partitions: 4 });
  const seen = [];
  await system.start({ handler: () => seen.push(surroundings()) });
  const traceId = await inTrace("ada", () => system.send("a"));
  await expect.poll(() => sdk.spansOf(traceId)).toHaveLength(3);
  expect(seen).toEqual([{ traceId, user: "ada" }]);
  expect(sdk.spansOf(traceId).find(({ kind }) => kind === SpanKind.CONSUMER).attributes).toMatchObject({
    "messaging.destination.name": `${system.exchange}:Account.Changed:${system.queue}`,
    "messaging.destination.partition.id": String(partitionOf("a", 4)),
  });
  expect(await pointsOf("messaging.client.consumed.messages", system.queue)).toMatchObject([{ value: 1 }]);
});

it("shows who owns which partition, and the depth of the whole queue", async () => {
  const system = await ledger(newBus(), { partitions: 4, prefetch: 1 });
  const replicas = [await system.start(), await system.start()];
  await expect.poll(() => shares(replicas)).toEqual([2, 2]);
  for (const { consumer } of replicas) consumer.hold();
  await system.sendMany(40, 20);
  const owners = (await pointsOf("hopline.partition.owned", system.queue))
    .filter(({ value }) => value === 1)
    .map(({ attributes }) => `${attributes["hopline.replica"]} ${attributes["messaging.destination.partition.id"]}`);
  const told = replicas.map(({ service }) => service.health().consumers[0].partitions);
  expect(owners.sort()).toEqual(told.flatMap(({ replica, owned }) => owned.map((n) => `${replica} ${n}`)).sort());
  await expect.poll(() => pointsOf("hopline.queue.depth", system.queue)).toMatchObject([{ value: 36 }]);
});

it("covers each run of a batch with one span, linked to its messages", async () => {
  const service = newBus().service("store");
  const queue = unique("readings");
  const active = [];
  const handler = (events) => {
    active.push(surroundings().traceId);
    if (events.some(({ payload }) => payload === 2)) throw new Error("no");
  };
  const inMiddleware = [];
  const use = (message, next) => inMiddleware.push(surroundings().traceId) && next(message);
  service.addQueueConsumer(queue, "#", inBatches(handler, { size: 3, waitMs: 60_000 }), { use, retry: false });
  const publisher = service.addQueuePublisher(queue);
  await service.start();
  const traces = [];
  for (const n of upTo(3)) traces.push(await inTrace("ada", () => publisher.publish("Reading", n)));

  const spans = () =>
    sdk.exporter.getFinishedSpans().filter(({ name, kind }) => kind === SpanKind.CONSUMER && name.includes(queue));
  await expect.poll(spans).toHaveLength(3);
  const summary = spans().map(({ name, attributes, links, status }) => [
    name,
    attributes["messaging.batch.message_count"],
    links.map(({ context }) => traces.indexOf(context.traceId)),
    status.code === SpanStatusCode.ERROR,
  ]);
  expect(summary).toEqual([
    [`process ${queue}`, 3, [0, 1, 2], true],
    [`process ${queue}`, 2, [0, 1], false],
    [`process ${queue}`, 1, [2], true],
  ]);
  expect([active, inMiddleware]).toEqual([spans().map((span) => span.spanContext().traceId), traces]);
  expect(spans()[0].links[0].attributes["messaging.message.id"]).toMatch(/^[\da-f-]{36}$/);
  const consumed = () => pointsOf("messaging.client.consumed.messages", queue);
  await expect.poll(async () => (await consumed()).map(({ value }) => value)).toEqual([2, 1]);
});
