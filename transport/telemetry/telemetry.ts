import { randomBytes } from "node:crypto";
import {
  type Attributes,
  type Context,
  context,
  type Histogram,
  INVALID_SPAN_CONTEXT,
  metrics,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  type TextMapPropagator,
  trace,
} from "@opentelemetry/api";
import type { Headers, Metadata } from "../../spec/index.js";
import { reasonOf, stackOf } from "../base/error-chain.js";
import { HoplineError } from "../base/errors.js";
import { type Log, logThrown } from "../base/logger.js";
import { codeOf } from "../base/thrown.js";
import type { BrokerAddress } from "../driver/broker-url.js";
import { directReplyQueue, type Peer } from "../driver/driver.js";
import { createInstruments, type Instruments } from "./instruments.js";
import type { Labels } from "./labels.js";
import { extractToContext, injectToHeaders } from "./propagation.js";

/** A node of the broker. */
export interface Server {
  readonly address: BrokerAddress;
  /** The other end of a publisher's socket, while there is a connection. */
  readonly peer?: Peer;
}

/** Where a message is going or came from. */
export interface TracedMessage extends Server {
  /** Another attempt on a delivery that has been counted. */
  readonly isRepeat?: boolean;
  /** It is only made now, and goes to the broker later. */
  readonly isStored?: boolean;
  readonly exchange: string;
  /** The key on the wire. */
  readonly routingKey: string;
  readonly queue?: string;
  /** The number of the queue's partition that it came from. */
  readonly partition?: number;
  /** For a queue that goes away with its consumer: its name without the random part. */
  readonly ephemeralName?: string;
  /** Names the destination in place of the exchange and key; `""` for one without a lasting name. */
  readonly template?: string;
  readonly deliveryTag?: number;
  readonly conversationId?: string;
  readonly event: Partial<Metadata>;
  readonly headers: Headers;
}

/** A span and its metrics, under way. */
export interface Operation {
  /** Runs the work with this operation's span and baggage active. */
  within<T>(work: () => T): T;
  /** Names the correlation id property, where that is made after the span has begun. */
  correlate(conversationId: string): void;
  /** The message has gone to the broker, and so counts as sent however it ends. `to` is the node, if still known. */
  sent(to: Server | undefined): void;
  end(error?: Error): void;
}

export interface TelemetrySettings {
  readonly serviceName: string;
  readonly propagator: TextMapPropagator | undefined;
  readonly labels: Labels;
  readonly logger: Log;
}

type OperationName = "create" | "publish" | "process";

type Registered = Partial<Record<"trace" | "metrics" | "propagation", object>>;
// Version 1 of the API keeps here what an SDK registers. Looking costs nothing, while even a no-op span does.
const registry = Symbol.for("opentelemetry.js.api.1");
const globals = globalThis as { [registry]?: Registered };

/** Spans and metrics by OpenTelemetry's messaging conventions. */
export class Telemetry {
  readonly #settings: TelemetrySettings;
  readonly #clientId: string;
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
        return context ? [{ context, attributes: spanAttributes(message, this.#clientId) }] : [];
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
      const span = trace
        .getTracer("hopline")
        .startSpan(name, { kind: SpanKind.CONSUMER, attributes, links }, ROOT_CONTEXT);
      return {
        within: (work) => context.with(trace.setSpan(ROOT_CONTEXT, span), work),
        end: (error) =>
          this.#guarded(() => {
            if (error) recordFailure(span, error);
            span.end();
          }),
      };
    });
  }

  #extract(headers: Headers): Context {
    return this.#guarded(() => extractToContext(headers, this.#settings.propagator)) ?? ROOT_CONTEXT;
  }

  /** The destination without what differs for each process or message, if it has any such part. */
  #templateOf({ template, exchange, routingKey, queue, ephemeralName }: TracedMessage): string | undefined {
    const { labels } = this.#settings;
    if (template !== undefined) return template && labels.place(template);
    const labelled = {
      exchange: labels.place(exchange),
      routingKey: labels.key(routingKey),
      queue: queue && labels.place(ephemeralName ?? queue),
    };
    const isSame = labelled.exchange === exchange && labelled.routingKey === routingKey && labelled.queue === queue;
    return isSame ? undefined : destinationOf(labelled);
  }

  /** @param kind Nothing for metrics without a span. */
  #begin(
    name: OperationName,
    kind: SpanKind | undefined,
    message: TracedMessage,
    parent: Context,
    started?: (active: Context) => void,
  ): Operation {
    const sending = name === "publish";
    const template = this.#templateOf(message);
    const destination = template ?? destinationOf(message);
    const measured = operationAttributes(name, message);
    if (template === undefined) measured["messaging.destination.name"] = destination;
    else if (template) measured["messaging.destination.template"] = template;

    const origin = kind === SpanKind.CLIENT ? this.#extract(message.headers) : parent;
    const creator = kind === SpanKind.PRODUCER ? undefined : trace.getSpanContext(origin);
    const span =
      kind === undefined
        ? trace.wrapSpanContext(creator ?? INVALID_SPAN_CONTEXT)
        : trace.getTracer("hopline").startSpan(
            destination ? `${name} ${destination}` : name,
            {
              kind,
              attributes: Object.assign(spanAttributes(message, this.#clientId), measured),
              links: creator && [{ context: creator }],
            },
            parent,
          );
    const active = trace.setSpan(parent, span);
    this.#guarded(() => started?.(active));

    const instruments = name === "create" ? undefined : this.#instruments();
    const startedAt = performance.now();
    const duration: Histogram | undefined = sending ? instruments?.operationDuration : instruments?.processDuration;
    let counter = sending || message.isRepeat ? undefined : instruments?.consumed;
    return {
      within: (work) => context.with(active, work),
      correlate: (id) => this.#guarded(() => span.setAttribute("messaging.message.conversation_id", id)),
      sent: (to) => {
        counter = instruments?.sent;
        if (!to) return;
        // It may have waited for a connection, or gone to another node than the one it was meant for.
        Object.assign(measured, serverAttributes(to));
        this.#guarded(() => span.setAttributes({ ...serverAttributes(to), ...peerAttributes(to) }));
      },
      end: (error) =>
        this.#guarded(() => {
          const outcome = error
            ? { ...measured, "error.type": this.#settings.labels.errorType(recordFailure(span, error)) }
            : measured;
          span.end();
          duration?.record((performance.now() - startedAt) / 1000, outcome);
          counter?.add(1, outcome);
        }),
    };
  }

  #instruments(): Instruments | undefined {
    const provider = globals[registry]?.metrics;
    if (!provider) return undefined;
    if (this.#meters?.provider !== provider) {
      this.#meters = { provider, instruments: createInstruments(metrics.getMeter("hopline")) };
    }
    return this.#meters.instruments;
  }

  /** Propagators and span processors are users' code, and no message may depend on them. */
  #guarded<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (thrown) {
      logThrown(this.#settings.logger, "OpenTelemetry threw", thrown);
      return undefined;
    }
  }
}

/** `exchange:key:queue`, without the empty parts, and without a queue that repeats the key. */
function destinationOf({
  exchange,
  routingKey,
  queue,
}: Pick<TracedMessage, "exchange" | "routingKey" | "queue">): string {
  return [exchange, routingKey, queue === routingKey ? "" : queue].filter(Boolean).join(":") || "amq.default";
}

function operationAttributes(name: OperationName, server: Server): Attributes {
  return {
    "messaging.system": "rabbitmq",
    "messaging.operation.name": name,
    "messaging.operation.type": name === "publish" ? "send" : name,
    ...serverAttributes(server),
  };
}

function serverAttributes({ address }: Server): Attributes {
  return { "server.address": address.host, "server.port": address.port };
}

function peerAttributes({ peer }: Server): Attributes {
  return { "network.peer.address": peer?.address, "network.peer.port": peer?.port };
}

function spanAttributes(message: TracedMessage, clientId: string): Attributes {
  const { event, exchange, routingKey, queue, ephemeralName } = message;
  const isDirectReply = exchange === "" && routingKey.startsWith(directReplyQueue);
  const hasRandomName = ephemeralName !== undefined && queue?.startsWith(ephemeralName);
  return {
    "messaging.destination.name": destinationOf(message),
    "messaging.destination.partition.id": message.partition?.toString(),
    "messaging.destination.temporary": isDirectReply || ephemeralName !== undefined || undefined,
    "messaging.destination.anonymous": isDirectReply || hasRandomName || undefined,
    "messaging.rabbitmq.destination.routing_key": routingKey || undefined,
    "messaging.rabbitmq.message.delivery_tag": message.deliveryTag,
    "messaging.message.id": event.id || undefined,
    "messaging.message.conversation_id": message.conversationId || event.correlationId || undefined,
    "messaging.client.id": clientId,
    ...peerAttributes(message),
    "cloudevents.event_id": event.id || undefined,
    "cloudevents.event_source": event.source || undefined,
    "cloudevents.event_spec_version": event.specVersion || undefined,
    "cloudevents.event_type": event.type || undefined,
    "cloudevents.event_subject": event.subject || undefined,
  };
}

/** Marks the span as failed, and returns the `error.type`. */
function recordFailure(span: Span, error: Error): string {
  const type = error instanceof HoplineError ? error.code : error.constructor?.name || "_OTHER";
  span.setAttribute("error.type", type);
  span.setStatus({ code: SpanStatusCode.ERROR, message: reasonOf(error) });
  try {
    span.recordException({ name: error.name, code: codeOf(error), message: error.message, stack: stackOf(error) });
  } catch {
    // Its name cannot be read. The span must end all the same.
  }
  return type;
}
