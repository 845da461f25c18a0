import { context, propagation, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { serviceRequestExchangeName } from "hopline";
import { expect, it } from "vitest";
import { failureOf, sharedBus, unique } from "../../../test/bus.js";
import { pair } from "./pair.js";
import { startPikaServer } from "./pika.js";

const newBus = sharedBus();
const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();

/** Runs the work in a span of its own, and resolves to its result and the id of that span. */
function traced(work) {
  const baggage = propagation.createBaggage({ tenant: { value: "acme" } });
  return trace
    .getTracer("test")
    .startActiveSpan("root", {}, propagation.setBaggage(context.active(), baggage), async (span) => {
      const result = await work();
      const isStillActive = trace.getActiveSpan() === span;
      span.end();
      return { result, isStillActive, spanId: span.spanContext().spanId };
    });
}

/** The spans that descend from this one, depth first. */
function chainUnder(spanId) {
  const children = exporter.getFinishedSpans().filter((span) => span.parentSpanContext?.spanId === spanId);
  return children.flatMap((span) => [
    [span.attributes["messaging.client.id"].split("@")[0], SpanKind[span.kind], SpanStatusCode[span.status.code]],
    ...chainUnder(span.spanContext().spanId),
  ]);
}

it("runs one trace from each caller through the responder and back, baggage included", async () => {
  const tenant = () => propagation.getActiveBaggage()?.getEntry("tenant")?.value;
  const { billing, caller, responder } = await pair(newBus(), { Tenant: tenant });

  const calls = await Promise.all([1, 2].map((n) => traced(() => billing.request("Tenant", n))));

  for (const { result, isStillActive, spanId } of calls) {
    expect({ result, isStillActive }).toEqual({ result: "acme", isStillActive: true });
    await expect
      .poll(() => chainUnder(spanId))
      .toEqual([
        [caller.serviceName, "PRODUCER", "UNSET"],
        [responder.serviceName, "CONSUMER", "UNSET"],
        [responder.serviceName, "PRODUCER", "UNSET"],
        [caller.serviceName, "CONSUMER", "UNSET"],
      ]);
  }
});

it("marks the spans of a call that failed, at both ends", async () => {
  const { billing, caller, responder } = await pair(newBus(), { Fail: () => Promise.reject(new Error("no")) });

  const { spanId } = await traced(() => failureOf(billing.request("Fail", 1)));

  await expect
    .poll(() => chainUnder(spanId))
    .toEqual([
      [caller.serviceName, "PRODUCER", "UNSET"],
      [responder.serviceName, "CONSUMER", "ERROR"],
      [responder.serviceName, "PRODUCER", "UNSET"],
      [caller.serviceName, "CONSUMER", "ERROR"],
    ]);
});

it.for(["Echo", "Fail"])(
  "gives the spans of a call to %s one conversation, and its reply a temporary destination",
  async (key) => {
    const { billing } = await pair(newBus(), { Echo: () => 1, Fail: () => Promise.reject(new Error("no")) });
    exporter.reset();

    const { spanId } = await traced(() => billing.request(key, 1).catch(() => {}));

    await expect.poll(() => chainUnder(spanId)).toHaveLength(4);
    const spans = exporter.getFinishedSpans().filter(({ name }) => name !== "root");
    const conversations = new Set(spans.map(({ attributes }) => attributes["messaging.message.conversation_id"]));
    expect([...conversations]).toEqual([expect.any(String)]);
    const replyTo = expect.stringMatching(/^amq\.rabbitmq\.reply-to/);
    for (const name of ["publish", "process"]) {
      expect(spans.find((span) => span.name === name).attributes).toMatchObject({
        "messaging.destination.name": replyTo,
        "messaging.rabbitmq.destination.routing_key": replyTo,
        "messaging.destination.temporary": true,
        "messaging.destination.anonymous": true,
      });
    }
  },
);

it("keeps the reply of a server that knows no tracing in the caller's trace", async () => {
  const [bus, target] = [newBus(), unique("python")];
  const caller = bus.service("shop");
  const python = caller.addServiceRequestPublisher(target);
  await caller.start();
  await startPikaServer(bus.url, serviceRequestExchangeName(target), unique("rpc"));

  const { spanId } = await traced(() => python.request("Double", 1));

  await expect.poll(() => chainUnder(spanId).map(([, kind]) => kind)).toEqual(["PRODUCER", "CONSUMER"]);
});
