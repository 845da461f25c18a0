import { metrics } from "@opentelemetry/api";
import { AggregationTemporality, MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { defineEvent } from "hopline";
import { beforeEach, expect, it } from "vitest";
import { z } from "zod";
import { failureOf, sharedBus, unique } from "../../../test/bus.js";
import { wiretap } from "../../../test/relay.js";
import { echo, pair } from "../../request/test/pair.js";

const newBus = sharedBus();

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}
const reader = new Reader({ aggregationTemporalitySelector: () => AggregationTemporality.DELTA });
metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));

let totals: { sent: object; timed: object };

/** How many publishes this test has counted as sent, and how many it has timed, by their `error.type`. */
async function counts() {
  const names = { "messaging.client.sent.messages": totals.sent, "messaging.client.operation.duration": totals.timed };
  const { scopeMetrics } = (await reader.collect()).resourceMetrics;
  for (const { descriptor, dataPoints } of scopeMetrics.flatMap((scope) => scope.metrics)) {
    const total = names[descriptor.name] ?? {};
    for (const { attributes, value } of dataPoints) {
      const outcome = attributes["error.type"] ?? "ok";
      total[outcome] = (total[outcome] ?? 0) + (value.count ?? value);
    }
  }
  return totals;
}

beforeEach(async () => {
  await reader.collect();
  totals = { sent: {}, timed: {} };
});

const failingStage = { phase: "sign", pack: () => Promise.reject(new RangeError("no key")) };
const Sold = defineEvent("Sold", z.string());

it.for([
  ["TOO_LARGE", { maxMessageBytes: 1 }, { payload: "ab" }],
  ["TOO_LARGE", { maxPendingBytes: 10_000 }, { payload: "a".repeat(10_000) }],
  ["INVALID_PAYLOAD", {}, { routingKey: Sold }],
  ["RangeError", { publisher: { use: { stage: failingStage } } }, {}],
  ["NOT_SENT", {}, { signal: AbortSignal.abort() }],
])(
  "times a publish that fails with %s before it goes out, and does not count it (%#)",
  async ([type, options, message]) => {
    const { publisher, sent } = await wiretap(newBus(), options);
    await failureOf(publisher.send({ routingKey: "Sold", payload: 1, ...message }));
    expect(await counts()).toEqual({ sent: {}, timed: { [type]: 1 } });
    expect(await sent()).toEqual([]);
  },
);

it("counts what the broker returned or closed the channel over, and what needs no confirm", async () => {
  const {
    service,
    publisher,
    queue: stream,
  } = await wiretap(newBus(), { publisher: { mandatory: true }, pattern: "Heard" });
  await failureOf(publisher.publish("Unheard", 1));
  const missing = service.addExternalPublisher({ exchange: unique("missing"), type: "topic", declare: false });
  await failureOf(missing.publish("Sold", 1));
  await service.addCustomStreamPublisher(stream, { publisherConfirms: false }).publish("Heard", 1);
  const all = { UNROUTABLE: 1, TOPOLOGY_MISSING: 1, ok: 1 };
  expect(await counts()).toEqual({ sent: all, timed: all });
});

it("in an outage, counts only the messages and requests that were on their way", async () => {
  const bus = newBus();
  const proxy = await bus.proxy();
  const { caller, billing } = await pair(bus, { Echo: echo }, { callerOptions: { url: proxy.url } });
  const events = caller.addEventPublisher();
  await events.publish("Sold", 1);
  await billing.request("Echo", 1);
  await expect.poll(counts).toMatchObject({ sent: { ok: 3 } });
  const both = (signal) =>
    [events.send({ routingKey: "Sold", payload: 1, signal }), billing.request("Echo", 1, { signal })].map(failureOf);

  proxy.stall();
  await Promise.all(both(AbortSignal.timeout(50)));
  proxy.refuse();
  proxy.cut();
  await expect.poll(() => caller.health().status).toBe("reconnecting");
  await Promise.all(both(AbortSignal.timeout(50)));

  const sent = { ok: 3, OUTCOME_UNKNOWN: 2 };
  expect(await counts()).toEqual({ sent, timed: { ...sent, NOT_SENT: 2 } });
});

it("counts the error reply that goes in place of a result that is too large, and not the result", async () => {
  const { billing } = await pair(newBus(), { Echo: echo }, { responderOptions: { maxMessageBytes: 1000 } });
  await failureOf(billing.request("Echo", "a".repeat(1000)));
  await expect.poll(counts).toEqual({ sent: { ok: 2 }, timed: { ok: 2, TOO_LARGE: 1 } });
});
