import { isIP } from "node:net";
import { setImmediate as turn } from "node:timers/promises";
import { context, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { W3CTraceContextPropagator } from "@opentelemetry/core";
import { extractToContext, injectToHeaders } from "hopline";
import { afterEach, expect, it, onTestFinished } from "vitest";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";
import { relay, wiretap } from "../../../test/relay.js";
import { inTrace, registerSdk, surroundings } from "./sdk.js";

const newBus = sharedBus();
const { open, hooks, spansOf } = registerSdk();
const [foreignTrace, foreignSpan] = ["ab".repeat(16), "cd".repeat(8)];
const traceparent = `00-${foreignTrace}-${foreignSpan}-01`;
const idOf = (span) => span.spanContext().spanId;

/** The spans of a trace by name, once it has so many. */
async function spansIn(traceId, count) {
  await expect.poll(() => spansOf(traceId).length).toBe(count);
  return spansOf(traceId).sort((a, b) => a.name.localeCompare(b.name));
}

/** A service, started inside a span, whose handler notes what it runs in. The payload "flaky" fails once. */
async function observer(bus, options = {}) {
  const stream = unique("traced");
  const service = bus.service("shop", { retry: { delaysMs: [100] }, ...options });
  const seen = [];
  service.addCustomStreamConsumer(stream, "#", async ({ payload }, { attempt }) => {
    await turn();
    seen.push({ payload, ...surroundings() });
    if (payload === "flaky" && attempt === 1) throw new RangeError("not yet");
  });
  const publisher = service.addCustomStreamPublisher(stream);
  const startTrace = await inTrace("starter", () => service.start());
  return { service, publisher, seen, startTrace, exchange: `${stream}.topic.exchange` };
}

afterEach(() => expect.poll(() => open.size, { message: "every span ends" }).toBe(0));

it("a publish and its handling are spans by the messaging conventions, in the caller's trace", async () => {
  const bus = newBus();
  const { publisher, exchange, queue } = await relay(bus);
  const message = { routingKey: "Sold", payload: 1, id: "e1", subject: "s", correlationId: "flow" };
  const traceId = await inTrace("ann", () => publisher.send(message));
  const [root, process, publish] = await spansIn(traceId, 3);

  const { hostname, port } = new URL(bus.url);
  const common = {
    "messaging.system": "rabbitmq",
    "messaging.rabbitmq.destination.routing_key": "Sold",
    "messaging.message.id": "e1",
    "messaging.message.conversation_id": "flow",
    "messaging.client.id": expect.stringMatching(/^shop@[\da-f]{12}$/),
    "server.address": hostname,
    "server.port": Number(port || 5672),
    "cloudevents.event_id": "e1",
    "cloudevents.event_source": "shop",
    "cloudevents.event_spec_version": "1.0",
    "cloudevents.event_type": "Sold",
    "cloudevents.event_subject": "s",
  };
  expect([publish.name, publish.kind]).toEqual([`publish ${exchange}:Sold`, SpanKind.PRODUCER]);
  expect(publish.attributes).toEqual({
    ...common,
    "messaging.operation.name": "publish",
    "messaging.operation.type": "send",
    "network.peer.address": expect.toSatisfy(isIP),
    "network.peer.port": Number(port || 5672),
    "messaging.destination.name": `${exchange}:Sold`,
  });
  expect([process.name, process.kind]).toEqual([`process ${exchange}:Sold:${queue}`, SpanKind.CONSUMER]);
  expect(process.attributes).toEqual({
    ...common,
    "messaging.operation.name": "process",
    "messaging.operation.type": "process",
    "messaging.destination.name": `${exchange}:Sold:${queue}`,
    "messaging.rabbitmq.message.delivery_tag": 1,
  });
  expect(publish.parentSpanContext.spanId).toBe(idOf(root));
  expect(process.parentSpanContext.spanId).toBe(idOf(publish));
  expect(process.links.map((link) => link.context.spanId)).toEqual([idOf(publish)]);
});

it("each handler has its own trace and baggage, across a reconnect and a retry", async () => {
  const bus = newBus();
  const proxy = await bus.proxy();
  const { service, publisher, seen } = await observer(bus, { url: proxy.url });
  proxy.refuse();
  proxy.cut();
  await expect.poll(() => service.health().status).toBe("reconnecting");
  const waiting = [
    inTrace("ann, é=;", () => publisher.publish("Sold", "flaky")),
    inTrace("bob", () => publisher.publish("Sold", "sound")),
  ];
  proxy.restore();
  const [ann, bob] = await Promise.all(waiting);

  const flaky = { payload: "flaky", traceId: ann, user: "ann, é=;" };
  await expect.poll(() => seen).toEqual([flaky, { payload: "sound", traceId: bob, user: "bob" }, flaky]);
  const [, failed, retried, publish] = await spansIn(ann, 4);
  expect([failed, retried].map((span) => span.parentSpanContext.spanId)).toEqual([idOf(publish), idOf(publish)]);
  expect(retried.name).toBe(failed.name);
  expect(publish.attributes["network.peer.port"]).toBe(Number(new URL(proxy.url).port));
  expect(failed).toMatchObject({
    status: { code: SpanStatusCode.ERROR, message: "not yet" },
    attributes: { "error.type": "RangeError" },
    events: [{ name: "exception" }],
  });
  expect(retried.status.code).toBe(SpanStatusCode.UNSET);
});

it("a message without a usable context starts a trace, and nothing inherits the span that start() ran in", async () => {
  const bus = newBus();
  const callbacks = [];
  const { seen, exchange, startTrace } = await observer(bus, { onNotification: () => callbacks.push(surroundings()) });
  const raw = await bus.raw();
  const useless = [{}, { traceparent: "00-zz" }, { traceparent: 7, baggage: [1] }, { traceparent: { a: null } }];
  for (const headers of useless) raw.publish(exchange, "Sold", Buffer.from("1"), { headers });
  await expect.poll(() => callbacks).toEqual(useless.map(() => ({})));

  expect(new Set([startTrace, ...seen.map(({ traceId }) => traceId)]).size).toBe(useless.length + 1);
  for (const { traceId, user } of seen) {
    const [span] = await spansIn(traceId, 1);
    expect([span.parentSpanContext, span.links, user]).toEqual([undefined, [], undefined]);
  }
});

it("reads a context that is in bytes, or only in the CloudEvents extension, and prefers the hop's", async () => {
  const bus = newBus();
  const { seen, exchange } = await observer(bus);
  const raw = await bus.raw();
  const publish = (body, properties) => raw.publish(exchange, "Sold", Buffer.from(JSON.stringify(body)), properties);
  publish(1, { headers: { traceparent: Buffer.from(traceparent) } });
  publish(2, { headers: { "cloudEvents:traceparent": traceparent } });
  publish({ traceparent, data: 3 }, { contentType: "application/cloudevents+json" });
  publish(4, { headers: { traceparent, "ce-traceparent": traceparent.replace("ab", "11") } });
  await expect.poll(() => seen).toEqual([1, 2, 3, 4].map((payload) => ({ payload, traceId: foreignTrace })));
});

it("keeps a context that the caller put in the headers, and links to it", async () => {
  const { publisher, sent } = await wiretap(newBus());
  const traceId = await inTrace("ann", () => publisher.publish("Sold", 1, { traceparent }));
  const [{ properties }] = await sent();
  expect([properties.headers.traceparent, properties.headers.baggage]).toEqual([traceparent, undefined]);
  const [, publish] = await spansIn(traceId, 2);
  expect(publish).toMatchObject({ kind: SpanKind.CLIENT, links: [{ context: { spanId: foreignSpan } }] });
});

it("a response, and what its handler publishes, stay in the request's trace", async () => {
  const service = newBus().service(unique("billing"));
  const { serviceName } = service;
  const done = latch();
  const [requests, jobs] = [service.addServiceRequestPublisher(serviceName), service.addQueuePublisher(serviceName)];
  service.addServiceRequestConsumer("Price", () => 1);
  service.addServiceResponseConsumer(serviceName, "Price", () => jobs.publish("Print", 1));
  service.addQueueConsumer(serviceName, "Print", () => done.open(surroundings()));
  await service.start();
  const traceId = await inTrace("ann", () => requests.publish("Price", 1));
  expect(await done.opened).toEqual({ traceId, user: "ann" });
  expect((await spansIn(traceId, 7)).map(({ name }) => name)).toContain(`publish ${serviceName}`);
});

it("a failed publish marks its span with the error's code", async () => {
  const { publisher } = await wiretap(newBus(), { publisher: { mandatory: true }, pattern: "other" });
  const traceId = await inTrace("ann", () => failureOf(publisher.publish("Sold", 1)));
  const [, publish] = await spansIn(traceId, 2);
  expect(publish).toMatchObject({ status: { code: SpanStatusCode.ERROR }, attributes: { "error.type": "UNROUTABLE" } });
});

it("a message to an external queue has that queue as its destination and key", async () => {
  const [service, queue] = [newBus().service("shop"), unique("older")];
  const publisher = service.addExternalPublisher({ queue });
  await service.start();
  const [, publish] = await spansIn(await inTrace("ann", () => publisher.publish("Print", 1)), 2);
  expect(publish.attributes).toMatchObject({
    "messaging.destination.name": queue,
    "messaging.rabbitmq.destination.routing_key": queue,
    "cloudevents.event_type": "Print",
  });
});

it("span names hold neither an ephemeral queue's id nor what routingKeyMapper removes", async () => {
  const options = { consumer: { ephemeral: true }, routingKeyMapper: (key) => key.replace(/\d+/, "{id}") };
  const { publisher, exchange, queue } = await relay(newBus(), options);
  const [, process, publish] = await spansIn(await inTrace("ann", () => publisher.publish("Sold.17", 1)), 3);
  expect(publish.name).toBe(`publish ${exchange}:Sold.{id}`);
  expect(process.name).toBe(`process ${exchange}:Sold.{id}:${exchange}.queue.shop`);
  expect(process.attributes).toMatchObject({
    "messaging.destination.name": `${exchange}:Sold.17:${queue}`,
    "messaging.destination.template": `${exchange}:Sold.{id}:${exchange}.queue.shop`,
    "messaging.destination.temporary": true,
    "messaging.destination.anonymous": true,
  });
});

it("the propagator option replaces the global one", async () => {
  const { publisher, seen } = await observer(newBus(), { propagator: new W3CTraceContextPropagator() });
  const traceId = await inTrace("ann", () => publisher.publish("Sold", 1));
  await expect.poll(() => seen).toEqual([{ payload: 1, traceId, user: undefined }]);
});

it("injectToHeaders and extractToContext carry a context by hand, and inherit none", async () => {
  const headers = { mine: 1 };
  const traceId = await inTrace("ann", async () => {
    expect(injectToHeaders(context.active(), headers)).toBe(headers);
    expect(trace.getSpanContext(extractToContext(undefined))).toBeUndefined();
  });
  expect(context.with(extractToContext(headers), surroundings)).toEqual({ traceId, user: "ann" });
});

it.for(["propagator", "onStart", "onEnd"])("a throwing %s is logged, and costs no message", async (culprit) => {
  const bus = newBus();
  const fail = () => JSON.parse("{");
  const propagator = culprit === "propagator" ? { inject: fail, extract: fail, fields: () => [] } : undefined;
  const handled = latch();
  const { publisher, payloads } = await relay(bus, { propagator, onNotification: handled.open });
  hooks.fails = culprit;
  onTestFinished(() => {
    hooks.fails = undefined;
  });
  await publisher.publish("Sold", 1);
  await handled.opened;
  expect(payloads()).toEqual([1]);
  expect(bus.logs).toEqual(Array(2).fill(expect.stringMatching(/^error: hopline: OpenTelemetry threw/)));
});
