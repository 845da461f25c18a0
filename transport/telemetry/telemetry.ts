import { randomBytes } from "node:crypto";
import {
  type Context,
  context,
  INVALID_SPAN_CONTEXT,
  metrics,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  type TextMapPropagator,
  type Tracer,
  trace,
} from "@opentelemetry/api";
import type { Headers } from "../../spec/index.js";
import {
  destinationOf,
  type OperationName,
  operationAttributes,
  type TracedMessage,
  withMessageAttributes,
} from "./attributes.js";
import { createInstruments, type Instruments } from "./instruments.js";
import { guarded, type Measures, Operation, type OperationNeeds } from "./operation.js";
import { extractToContext, injectToHeaders } from "./propagation.js";

export interface TelemetrySettings extends OperationNeeds {
  readonly serviceName: string;
  readonly propagator: TextMapPropagator | undefined;
}

type Registered = Partial<Record<"trace" | "metrics" | "propagation", object>>;
// Version 1 of the API keeps here what an SDK registers. Looking costs nothing, while even a no-op span does.
const registry = Symbol.for("opentelemetry.js.api.1");
const globals = globalThis as { [registry]?: Registered };

/** Spans and metrics by OpenTelemetry's messaging conventions. */
export class Telemetry {
  readonly #settings: TelemetrySettings;
  readonly #clientId: string;
  #tracing: { readonly provider: object; readonly tracer: Tracer } | undefined;
  #meters: { readonly provider: object; readonly instruments: Instruments } | undefined;

  constructor(settings: TelemetrySettings) {
    this.#settings = settings;
    this.#clientId = `${settings.serviceName}@${randomBytes(6).toString("hex")}`;
  }

  /** Whether anything listens. An SDK may be registered at any time. */
  get enabled(): boolean {
    const registered = globals[registry];
    return !!(this.#settings.propagator ?? registered?.trace ?? registered?.metrics ?? registered?.propagation);
  }

  /**
   * Starts a producer span, and writes its context into the headers unless they have one.
   *
   * @param cause The headers of the message whose trace it continues. Default: it continues the active span's.
   */
  publish(message: TracedMessage, cause?: Headers): Operation | undefined {
    const carriesOwnContext = message.headers.traceparent !== undefined;
    const kind = carriesOwnContext ? SpanKind.CLIENT : SpanKind.PRODUCER;
    const name = message.isStored ? "create" : "publish";
    return this.#guarded(() =>
      this.#begin(name, kind, message, cause ? this.#extract(cause) : context.active(), (active) => {
        if (carriesOwnContext) return;
        const carried = injectToHeaders(active, {} as Headers, this.#settings.propagator);
        for (const header of Object.keys(carried)) message.headers[header] ??= carried[header];
      }),
    );
  }

  /** Starts a consumer span, as a child of the producer's and linked to it. */
  process(message: TracedMessage): Operation | undefined {
    return this.#guarded(() => this.#begin("process", SpanKind.CONSUMER, message, this.#extract(message.headers)));
  }

  /** As {@link process}, for a message whose span is its batch's. Middleware runs in the producer's trace. */
  processInBatch(message: TracedMessage): Operation | undefined {
    return this.#guarded(() => this.#begin("process", undefined, message, this.#extract(message.headers)));
  }

  /** Starts one consumer span for messages of one queue, in a trace of its own and linked to each producer's. */
  batch(messages: readonly TracedMessage[]): Pick<Operation, "within" | "end"> | undefined {
    const [first] = messages;
    if (!first?.queue) return undefined;
    const { queue, ephemeralName } = first;
    return this.#guarded(() => {
      const links = messages.flatMap((message) => {
        const context = trace.getSpanContext(this.#extract(message.headers));
        return context ? [{ context, attributes: withMessageAttributes({}, message, this.#clientId) }] : [];
      });
      const isOnePartition = messages.every(({ partition }) => partition === first.partition);
      const attributes = {
        ...operationAttributes("process", first),
        "messaging.destination.name": queue,
        "messaging.destination.partition.id": isOnePartition ? first.partition?.toString() : undefined,
        "messaging.batch.message_count": messages.length,
        "messaging.client.id": this.#clientId,
      };
      const name = `process ${this.#settings.labels.place(ephemeralName ?? queue)}`;
      const span = this.#tracer().startSpan(name, { kind: SpanKind.CONSUMER, attributes, links }, ROOT_CONTEXT);
      return new Operation(this.#settings, span, trace.setSpan(ROOT_CONTEXT, span));
    });
  }

  #extract(headers: Headers): Context {
    return this.#guarded(() => extractToContext(headers, this.#settings.propagator)) ?? ROOT_CONTEXT;
  }

  /** The destination without what differs for each process or message, if it has any such part. */
  #templateOf({ template, exchange, routingKey, queue, ephemeralName }: TracedMessage): string | undefined {
    const { labels } = this.#settings;
    if (template !== undefined) return template && labels.place(template);
    const place = labels.place(exchange);
    const key = labels.key(routingKey);
    const lastingQueue = queue && labels.place(ephemeralName ?? queue);
    const isSame = place === exchange && key === routingKey && lastingQueue === queue;
    return isSame ? undefined : destinationOf(place, key, lastingQueue);
  }

  /** @param kind Nothing for metrics without a span. */
  #begin(
    name: OperationName,
    kind: SpanKind | undefined,
    message: TracedMessage,
    parent: Context,
    started?: (active: Context) => void,
  ): Operation {
    const template = this.#templateOf(message);
    const origin = kind === SpanKind.CLIENT ? this.#extract(message.headers) : parent;
    const creator = kind === SpanKind.PRODUCER ? undefined : trace.getSpanContext(origin);
    let span: Span;
    if (kind === undefined) span = trace.wrapSpanContext(creator ?? INVALID_SPAN_CONTEXT);
    else {
      const attributes = withMessageAttributes(operationAttributes(name, message), message, this.#clientId);
      if (template) attributes["messaging.destination.template"] = template;
      const destination = template ?? attributes["messaging.destination.name"];
      const options = { kind, attributes, links: creator && [{ context: creator }] };
      span = this.#tracer().startSpan(destination ? `${name} ${destination}` : name, options, parent);
    }
    const active = trace.setSpan(parent, span);
    if (started) this.#guarded(() => started(active));
    return new Operation(this.#settings, span, active, this.#measures(name, message, template));
  }

  #measures(name: OperationName, message: TracedMessage, template: string | undefined): Measures | undefined {
    const instruments = name === "create" ? undefined : this.#instruments();
    if (!instruments) return undefined;
    const { exchange, routingKey, queue, isRepeat } = message;
    const attributes = operationAttributes(name, message);
    if (template === undefined) attributes["messaging.destination.name"] = destinationOf(exchange, routingKey, queue);
    else if (template) attributes["messaging.destination.template"] = template;
    const startedAt = performance.now();
    return name === "publish"
      ? { attributes, startedAt, duration: instruments.operationDuration, counter: instruments.sent, counts: false }
      : {
          attributes,
          startedAt,
          duration: instruments.processDuration,
          counter: instruments.consumed,
          counts: !isRepeat,
        };
  }

  #tracer(): Tracer {
    const provider = trace.getTracerProvider();
    if (this.#tracing?.provider !== provider) this.#tracing = { provider, tracer: provider.getTracer("hopline") };
    return this.#tracing.tracer;
  }

  #instruments(): Instruments | undefined {
    const provider = globals[registry]?.metrics;
    if (!provider) return undefined;
    if (this.#meters?.provider !== provider) {
      this.#meters = { provider, instruments: createInstruments(metrics.getMeter("hopline")) };
    }
    return this.#meters.instruments;
  }

  #guarded<T>(work: () => T): T | undefined {
    return guarded(this.#settings, work);
  }
}
