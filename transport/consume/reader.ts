import { metadataOfNormalized } from "../../spec/cloudevents/headers.js";
import { receivedHeaders } from "../../spec/cloudevents/unprefixed.js";
import { textOf } from "../../spec/cloudevents/values.js";
import {
  CEType,
  type ConsumableEvent,
  hasCEHeaders,
  metadataFromHeaders,
  validateCEHeaders,
} from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { HoplineError, PermanentError } from "../base/errors.js";
import type { Eventually } from "../base/eventually.js";
import type { Log } from "../base/logger.js";
import { toError } from "../base/thrown.js";
import { typeIn, withProperties } from "../message/amqp-properties.js";
import { withWholeHistory } from "../message/deaths.js";
import { incomingMessage } from "../message/incoming.js";
import type { StageContext } from "../message/middleware.js";
import type { Opened } from "../message/open.js";
import { type StageSettings, stageContextOf } from "../message/pipeline.js";
import { type Received, receive } from "../message/receive.js";
import { isStructured } from "../message/structured.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Recorder } from "../telemetry/recorder.js";
import { withLegacyAttributes } from "./legacy.js";
import { ReadWatch } from "./read-watch.js";
import type { Route } from "./route.js";
import type { RouteTable } from "./route-table.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

export interface ReaderNeeds extends StageSettings {
  readonly legacySupport: boolean;
  readonly recorder: Recorder | undefined;
  readonly logger: Log;
}

/** Where a delivery goes. Finding that needs no look at its body. */
export interface Routed {
  readonly routingKey: string;
  readonly route?: Route;
}

/** A delivery made ready for its handler, or as far as that got. */
export type Reading = {
  readonly event: ConsumableEvent<unknown>;
  readonly orderKey?: string;
  /** Whether it failed before `orderBy` could be asked, and a further attempt may succeed. */
  readonly isKeyUnknown?: boolean;
  /** Whether its payload takes too much memory to be kept while it waits. */
  readonly isLarge?: boolean;
} & ({ readonly route: Route; readonly error?: undefined } | { readonly route?: Route; readonly error: Error });

/** A body up to this size, once it is unpacked, costs less to keep decoded than to read twice. */
const largestSmallBytes = 8192;

/** RabbitMQ 3 packs an AMQP 1.0 message's application properties into one header, unless it is told otherwise. */
const unconvertedAdvice =
  " It came over AMQP 1.0: use structured mode, or on RabbitMQ 3.13 set amqp1_0.convert_app_props_to_amqp091_headers = true.";

/** Turns the deliveries of one queue into events: route, byte stages, decoding, contract. */
export class Reader {
  readonly watch: ReadWatch;
  readonly #needs: ReaderNeeds;
  readonly #queue: QueuePlan;
  readonly #routes: RouteTable<Route>;
  readonly #stageContext: StageContext;
  readonly #warned = new Set<string>();

  constructor(needs: ReaderNeeds, queue: QueuePlan, routes: RouteTable<Route>) {
    this.watch = new ReadWatch(queue.name);
    this.#needs = needs;
    this.#queue = queue;
    this.#routes = routes;
    this.#stageContext = stageContextOf(needs, { kind: queue.carries, exchange: queue.source.endpoint.exchangeName });
  }

  route(unacked: UnackedDelivery): Routed {
    const { name, source } = this.#queue;
    const routingKey = source.external ? this.#externalKey(unacked) : unacked.origin.routingKey;
    // A queue message without a key has the queue's name as its type.
    return { routingKey, route: this.#routes.find(routingKey) ?? (routingKey ? undefined : this.#routes.find(name)) };
  }

  /** Never throws or rejects. Each attempt reads anew, so none sees what an earlier one did to its event. */
  read(unacked: UnackedDelivery, { routingKey, route }: Routed): Eventually<Reading> {
    if (unacked.history.mode === "park") return this.#failed(unacked, route, redeliveredTooOften());
    if (!route) return this.#failed(unacked, route, this.#noHandlerFor(routingKey));
    try {
      const opening = this.#open(unacked, routingKey, route);
      if (!(opening instanceof Promise)) return this.#readingOf(unacked, route, opening);
      return this.#readLater(unacked, { routingKey, route }, opening);
    } catch (thrown) {
      return this.#unreadable(unacked, { routingKey, route }, thrown);
    }
  }

  #open({ delivery }: UnackedDelivery, routingKey: string, route: Route): Eventually<Received> {
    const { source } = this.#queue;
    const message = incomingMessage(delivery, routingKey, this.#needs.maxMessageBytes, source.external?.contentType);
    const isResult = source.endpoint.pattern === "service-response";
    const schema = (isResult && route.contract?.response) || route.contract?.payload;
    const { stages } = route.pipeline.steps;
    return receive(message, { stages, stageContext: this.#stageContext, codecs: route.codecs, schema, isResult });
  }

  #readLater(unacked: UnackedDelivery, routed: Required<Routed>, opening: Promise<Received>): Promise<Reading> {
    return this.watch
      .limit(unacked, opening, routed.route.readTimeoutMs)
      .then((opened) => this.#readingOf(unacked, routed.route, opened))
      .catch((thrown) => this.#unreadable(unacked, routed, thrown));
  }

  #readingOf(unacked: UnackedDelivery, route: Route, opened: Received): Reading {
    // A byte stage may have written an attribute under any prefix.
    const isNormalized = route.pipeline.steps.stages.length === 0;
    const event = this.#checked(identified(this.#eventOf(unacked, opened, isNormalized), opened));
    const typed = route.listedKeys?.typed(event, route.routingKey) ?? event;
    return ordered(route, typed, opened.bytes > largestSmallBytes);
  }

  #unreadable(unacked: UnackedDelivery, { routingKey, route }: Routed, thrown: unknown): Reading {
    if (unacked.isHeld) this.#needs.recorder?.record("eventNotParsable", this.#queue.lastingName, routingKey);
    return this.#failed(unacked, route, toError(thrown));
  }

  #noHandlerFor(routingKey: string): HoplineError {
    const { name, lastingName } = this.#queue;
    this.#needs.recorder?.record("eventWithoutHandler", lastingName, routingKey);
    const advice = "Add a handler, or remove the stale binding.";
    return new HoplineError("NO_HANDLER", `No handler on queue ${quote(name)} matches ${quote(routingKey)}. ${advice}`);
  }

  #failed(unacked: UnackedDelivery, route: Route | undefined, error: Error): Reading {
    const headers = receivedHeaders(unacked.delivery.properties.headers);
    const event = this.#eventOf(unacked, { headers, payload: undefined }, true);
    return { route, event, error, isKeyUnknown: !(error instanceof PermanentError) };
  }

  /** The key of a message that was sent straight to the queue is only the queue's name, so its type says more. */
  #externalKey({ origin, delivery: { properties } }: UnackedDelivery): string {
    const type = origin.exchange === "" && (textOf(receivedHeaders(properties.headers)[CEType]) || typeIn(properties));
    return type && this.#routes.find(type) ? type : origin.routingKey;
  }

  #eventOf(
    unacked: UnackedDelivery,
    { headers: received, payload }: Opened,
    isNormalized: boolean,
  ): ConsumableEvent<unknown> {
    const { origin, delivery } = unacked;
    const headers = withWholeHistory(received);
    const deliveryInfo = { destination: this.#queue.name, source: origin.exchange, key: origin.routingKey, headers };
    const inHeaders = isNormalized ? metadataOfNormalized(headers) : metadataFromHeaders(headers);
    const { legacySupport } = this.#needs;
    const read = this.#queue.source.external
      ? withProperties(inHeaders, delivery.properties, legacySupport)
      : inHeaders;
    const metadata = legacySupport ? withLegacyAttributes(read, deliveryInfo, unacked) : read;
    const { id, source, type, subject, timestamp, specVersion } = metadata;
    // Java's SDK writes extensions without a prefix.
    const correlationId = metadata.correlationId || (textOf(headers.correlationid) ?? "");
    // In binary mode, the standard has this attribute in the content type alone.
    const { contentType = "" } = delivery.properties;
    const dataContentType = metadata.dataContentType || (specVersion && !isStructured(contentType) ? contentType : "");
    return { id, source, type, subject, timestamp, correlationId, dataContentType, specVersion, payload, deliveryInfo };
  }

  /** Warns once of each kind of gap: a publisher that has one has it in every message. */
  #checked(event: ConsumableEvent<unknown>): ConsumableEvent<unknown> {
    if (event.id && event.source && event.type && event.specVersion && event.timestamp) return event;
    if (this.#queue.source.external) return event;
    const { headers, key } = event.deliveryInfo;
    const { legacySupport, logger } = this.#needs;
    const gaps = legacySupport && !hasCEHeaders(headers) ? "" : validateCEHeaders(headers).join(", ");
    if (gaps && !this.#warned.has(gaps)) {
      this.#warned.add(gaps);
      const which = `${quote(key)} on queue ${quote(this.#queue.name)}`;
      const advice = !hasCEHeaders(headers) && "x-amqp-1.0-app-properties" in headers ? unconvertedAdvice : "";
      logger.warn(`hopline: ${which} is delivered, but is no whole CloudEvent: ${gaps}.${advice}`, {
        queue: this.#queue.name,
        key,
      });
    }
    return event;
  }
}

function identified(event: ConsumableEvent<unknown>, { identity }: Received): ConsumableEvent<unknown> {
  return identity ? { ...event, identity } : event;
}

function ordered(route: Route, event: ConsumableEvent<unknown>, isLarge: boolean): Reading {
  if (!route.orderBy) return { route, event, isLarge };
  try {
    const key = route.orderBy(event);
    return { route, event, isLarge, orderKey: key === undefined || key === null ? undefined : String(key) };
  } catch (thrown) {
    return { route, event, isLarge, error: toError(thrown) };
  }
}

function redeliveredTooOften(): PermanentError {
  const message =
    "The broker has had to take this message back again and again: it may be what kills or stalls its consumer.";
  return new PermanentError(message, { reason: "redelivered-too-often" });
}
