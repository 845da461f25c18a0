import { context, propagation, ROOT_CONTEXT, SpanKind, trace } from "@opentelemetry/api";
import { W3CTraceContextPropagator } from "@opentelemetry/core";
import { NodeTracerProvider } from "@opentelemetry/sdk-trace-node";
import type { ConsumableEvent } from "hopline";
import { events, routingKey, service } from "../workload.js";

// Only the SDK's context manager stays registered, so hopline sees nobody who listens.
const provider = new NodeTracerProvider();
provider.register();
trace.disable();
propagation.disable();

const tracer = provider.getTracer("bench");
const propagator = new W3CTraceContextPropagator();
const getter = { keys: Object.keys, get: (headers: Record<string, string>, name: string) => headers[name] };
const destination = `${events.exchange}:${routingKey}:${events.queue}`;
const name = `process ${destination}`;
let deliveryTag = 0;

/** What the SDK alone needs: the handler runs in an active span, which has the attributes of hopline's. */
export function inSpan<T>(handler: (event: ConsumableEvent<unknown>) => T): (event: ConsumableEvent<unknown>) => T {
  return (event) => {
    const attributes = {
      "messaging.system": "rabbitmq",
      "messaging.operation.name": "process",
      "messaging.operation.type": "process",
      "messaging.destination.name": destination,
      "messaging.rabbitmq.destination.routing_key": routingKey,
      "messaging.rabbitmq.message.delivery_tag": ++deliveryTag,
      "messaging.message.id": event.id,
      "messaging.client.id": service,
      "server.address": "127.0.0.1",
      "server.port": 5672,
      "cloudevents.event_id": event.id,
      "cloudevents.event_source": event.source,
      "cloudevents.event_spec_version": event.specVersion,
      "cloudevents.event_type": event.type,
    };
    const parent = propagator.extract(ROOT_CONTEXT, event.deliveryInfo.headers, getter);
    const span = tracer.startSpan(name, { kind: SpanKind.CONSUMER, attributes }, parent);
    const result = context.with(trace.setSpan(parent, span), () => handler(event));
    span.end();
    return result;
  };
}
