import { randomUUID } from "node:crypto";
import {
  DefaultEventExchangeName,
  DefaultExchangeName,
  type Endpoint,
  type Headers,
  serviceEventQueueName,
  serviceRequestExchangeName,
  serviceRequestQueueName,
  serviceResponseExchangeName,
  serviceResponseQueueName,
  topicExchangeName,
} from "../../spec/index.js";
import { hasWildcard } from "../../spec/routing.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { checkBoolean, checkName, invalid, optional } from "../base/input.js";
import type { MessageKind } from "../message/middleware.js";
import type { Declarations } from "./declarations.js";

/** Where messages are sent or read, as one of the messaging patterns names it. */
export interface Place {
  /** What every endpoint at this place has in common. */
  readonly endpoint: Omit<Endpoint, "direction">;
  /** `""` is the default exchange. */
  readonly exchange: string;
  /** The exchanges that either end declares. */
  readonly declarations: Declarations;
}

/** A place to publish to. */
export interface Destination extends Place {
  readonly kind: MessageKind;
  /** The queue that every message is routed to, whatever its key. */
  readonly queue?: string;
  /** Whether a message that reaches no queue is an error, by default. */
  readonly mandatory: boolean;
}

/** An exchange that something is bound to. */
export interface BindingSource extends Omit<Place, "declarations"> {
  readonly bindingArguments?: Headers;
  /** Where the keys to bind are not the handlers' own. Throws if they cannot be bound. */
  bindingKeysFor?(keys: readonly string[]): readonly string[];
}

/** A queue to consume, and the place that fills it. */
export interface Source extends Place, BindingSource {
  readonly queue: string;
  readonly defaultArguments: Headers;
  /** The exchanges that fill it. Default: its own. */
  readonly boundTo?: readonly BindingSource[];
  /** What its user has said of a queue outside the patterns. All of its handlers have to say the same. */
  readonly external?: {
    readonly declare: boolean;
    readonly exclusive: boolean;
    readonly replies: boolean;
    readonly contentType: string | undefined;
    readonly arguments: Headers;
  };
  /** For a queue that goes away with its consumer: its name without the random part. */
  readonly ephemeralName?: string;
}

/** The options that choose a stream consumer's queue. */
export interface QueueNaming {
  readonly ephemeral?: boolean;
  readonly queueSuffix?: string;
}

/** Stands for the event stream, which no name that a user passes can be mistaken for. */
export const defaultStream = Symbol("the event stream");

const fiveDaysMs = 432_000_000;
const serviceQueueArguments = { "x-queue-type": "quorum", "x-single-active-consumer": true, "x-expires": fiveDaysMs };

export function streamDestination(stream: string | typeof defaultStream): Destination {
  const exchange = topicExchangeName(
    stream === defaultStream ? DefaultEventExchangeName : checkName("The stream", stream),
  );
  return {
    ...place(stream === defaultStream ? "event-stream" : "custom-stream", exchange, "topic"),
    kind: "event",
    mandatory: false,
  };
}

export function requestDestination(target: string): Destination {
  const exchange = serviceRequestExchangeName(checkName("The target service", target));
  return { ...place("service-request", exchange, "direct"), kind: "request", mandatory: true };
}

/** A stream or a service's requests, by the name of the exchange. */
export function exchangeDestination(exchange: string, type: string): Destination {
  const name = checkName("The exchange", exchange);
  return type === "direct"
    ? { ...place("service-request", name, "direct"), kind: "request", mandatory: true }
    : { ...place("custom-stream", name, "topic"), kind: "event", mandatory: false };
}

export function responseDestination(responder: string): Destination {
  const exchange = serviceResponseExchangeName(checkName("The target service", responder));
  return { ...place("service-response", exchange, "headers"), kind: "result", mandatory: false };
}

export function queueDestination(queue: string): Destination {
  const queueName = checkName("The queue", queue);
  const endpoint = {
    pattern: "queue-publish",
    exchangeName: DefaultExchangeName,
    exchangeKind: "",
    queueName,
  } as const;
  return { endpoint, exchange: "", declarations: [], kind: "event", queue, mandatory: true };
}

export function streamSource(stream: string | typeof defaultStream, service: string, naming: QueueNaming): Source {
  const from = streamDestination(stream);
  // An empty suffix is none, as in gomessaging.
  const suffix = naming.queueSuffix === "" ? undefined : optional(checkName, "queueSuffix", naming.queueSuffix);
  const queue = serviceEventQueueName(from.exchange, service) + (suffix === undefined ? "" : `-${suffix}`);
  if (!optional(checkBoolean, "ephemeral", naming.ephemeral))
    return { ...from, queue, defaultArguments: serviceQueueArguments };
  return {
    ...from,
    endpoint: { ...from.endpoint, ephemeral: true },
    queue: `${queue}-${randomUUID()}`,
    ephemeralName: queue,
    defaultArguments: { ...serviceQueueArguments, "x-expires": 1000 },
  };
}

export function requestSource(service: string): Source {
  const from = requestDestination(service);
  const declarations = [...from.declarations, ...responseDestination(service).declarations];
  return {
    ...from,
    declarations,
    queue: serviceRequestQueueName(service),
    defaultArguments: serviceQueueArguments,
    bindingKeysFor: (keys) => checkExactKeys(from.exchange, keys),
  };
}

export function responseSource(target: string, service: string): Source {
  return {
    ...responseDestination(target),
    queue: serviceResponseQueueName(target, service),
    defaultArguments: serviceQueueArguments,
    bindingArguments: { service },
  };
}

export function queueSource(queue: string): Source {
  return { ...queueDestination(queue), queue, defaultArguments: { "x-queue-type": "quorum" } };
}

/** A destination as it reads in an error. */
export function nameOf({ exchange, queue }: Destination): string {
  return queue === undefined ? `exchange ${quote(exchange)}` : `queue ${quote(queue)}`;
}

/** Everything is bound to the default exchange already. */
export function bindingsOf(
  from: BindingSource,
  to: "queue" | "exchange",
  destination: string,
  keys: readonly string[],
): Declarations {
  const { exchange: source, bindingArguments } = from;
  const bound = source === "" ? [] : (from.bindingKeysFor?.(keys) ?? keys);
  return bound.map((key) => ({ kind: "binding", source, to, destination, key, arguments: bindingArguments }));
}

/** For the bindings of a direct exchange, where a pattern would never match. */
export function checkExactKeys(exchange: string, keys: readonly string[]): readonly string[] {
  const pattern = keys.find(hasWildcard);
  if (pattern === undefined) return keys;
  const why = `Direct exchange ${quote(exchange)} takes the wildcard in ${quote(pattern)} as text.`;
  throw new HoplineError("INVALID_OPTION", `${why} List each key.`);
}

/** RabbitMQ keeps the names that begin with `amq.` for itself. */
export function checkDeclarable(what: string, name: string): string {
  if (checkName(what, name).startsWith("amq.")) throw invalid(what, 'a name that does not begin with "amq."', name);
  return name;
}

function place(pattern: Endpoint["pattern"], exchange: string, kind: Endpoint["exchangeKind"]): Place {
  return {
    endpoint: { pattern, exchangeName: exchange, exchangeKind: kind },
    exchange,
    declarations: [{ kind: "exchange", name: checkDeclarable("The exchange's name", exchange), type: kind }],
  };
}
