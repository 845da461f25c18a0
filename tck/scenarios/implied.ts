import {
  DefaultEventExchangeName,
  DefaultExchangeName,
  type Endpoint,
  serviceEventQueueName,
  serviceRequestExchangeName,
  serviceRequestQueueName,
  serviceResponseExchangeName,
  serviceResponseQueueName,
  topicExchangeName,
} from "../../spec/index.js";
import type { Intent } from "../protocol.js";

export const FIVE_DAYS_MS = 432_000_000;
export const EPHEMERAL_EXPIRY_MS = 1_000;

/** Stands for the part of an ephemeral queue's name that the transport chooses. */
export const ANY_ID = "<id>";

interface Declarer {
  name: string;
  intents: readonly Intent[];
}

/** What services have declared, a line for each thing, so that two states compare as sorted lists. */
export interface BrokerState {
  exchanges: string[];
  queues: string[];
  bindings: string[];
}

/** The exchange that an intent works on. A queue publisher's is the default exchange, `""`. */
export function exchangeOf(service: string, intent: Intent): { name: string; kind: Endpoint["exchangeKind"] } {
  const { pattern, direction, exchange = "", targetService = "" } = intent;
  switch (pattern) {
    case "event-stream":
      return { name: topicExchangeName(DefaultEventExchangeName), kind: "topic" };
    case "custom-stream":
      return { name: topicExchangeName(exchange), kind: "topic" };
    case "service-request":
      return { name: serviceRequestExchangeName(direction === "consume" ? service : targetService), kind: "direct" };
    case "service-response":
      return { name: serviceResponseExchangeName(direction === "consume" ? targetService : service), kind: "headers" };
    case "queue-publish":
      return { name: "", kind: "" };
  }
}

function queueOf(service: string, intent: Intent): string {
  if (intent.pattern === "queue-publish") return intent.destinationQueue ?? "";
  if (intent.direction === "publish") return "";
  if (intent.pattern === "service-request") return serviceRequestQueueName(service);
  if (intent.pattern === "service-response") return serviceResponseQueueName(intent.targetService ?? "", service);
  const queue = serviceEventQueueName(exchangeOf(service, intent).name, service);
  const suffix = intent.ephemeral ? ANY_ID : intent.queueSuffix;
  return suffix ? `${queue}-${suffix}` : queue;
}

/** The endpoint that an intent implies. Sending responses implies none. */
export function endpointOf(service: string, intent: Intent): Endpoint | undefined {
  const { pattern, direction, ephemeral = false } = intent;
  if (pattern === "service-response" && direction === "publish") return undefined;
  const { name, kind } = exchangeOf(service, intent);
  const routingKey = direction === "consume" ? intent.routingKey : "";
  const queueName = queueOf(service, intent);
  return {
    direction,
    pattern,
    exchangeName: name || DefaultExchangeName,
    exchangeKind: kind,
    queueName,
    routingKey,
    ephemeral,
  };
}

/** An option of an intent whose queue a service reports under the name that it would have without the option. */
export function optionWithoutEffect(
  service: Declarer,
  reported: readonly Endpoint[],
): "ephemeral" | "queueSuffix" | undefined {
  const mask = ephemeralMask([service]);
  const has = (intent: Intent): boolean =>
    reported.some(({ queueName = "" }) => mask(queueName) === queueOf(service.name, intent));
  const dropped = service.intents.find((one) => !has(one) && has({ ...one, ephemeral: false, queueSuffix: "" }));
  return dropped && (dropped.ephemeral ? "ephemeral" : "queueSuffix");
}

export function endpointLine(endpoint: Endpoint): string {
  const { direction, pattern, exchangeName, exchangeKind, queueName, routingKey, ephemeral } = endpoint;
  const details = [
    exchangeKind,
    queueName && `queue ${queueName}`,
    routingKey && `key ${routingKey}`,
    ephemeral && "ephemeral",
  ];
  return `${direction} ${pattern} on ${exchangeName} (${details.filter(Boolean).join(", ")})`;
}

export function exchangeLine(name: string, kind: string, durable = true, autoDelete = false): string {
  return `${name} (${kind}, ${lifetime(durable, autoDelete)})`;
}

export function queueLine(name: string, type: unknown, expires: unknown, durable = true, autoDelete = false): string {
  return `${name} (${type ?? "no x-queue-type"}, x-expires ${expires ?? "unset"}, ${lifetime(durable, autoDelete)})`;
}

export function bindingLine(exchange: string, queue: string, key: string): string {
  return `${exchange} to ${queue} for "${key}"`;
}

function lifetime(durable: boolean, autoDelete: boolean): string {
  return `${durable ? "durable" : "transient"}${autoDelete ? ", auto-delete" : ""}`;
}

export function impliedState(services: readonly Declarer[]): BrokerState {
  const exchanges = new Set<string>();
  const queues: string[] = [];
  const bindings: string[] = [];
  // Intents may share a durable queue or binding, but each ephemeral one has its own.
  const add = (list: string[], line: string, own = false): unknown => (own || !list.includes(line)) && list.push(line);

  for (const { name: service, intents } of services) {
    for (const intent of intents) {
      const { pattern, direction, ephemeral, routingKey = "" } = intent;
      const { name: exchange, kind } = exchangeOf(service, intent);
      if (exchange && endpointOf(service, intent)) exchanges.add(exchangeLine(exchange, kind));
      if (direction === "publish") continue;
      if (pattern === "service-request") exchanges.add(exchangeLine(serviceResponseExchangeName(service), "headers"));
      const queue = queueOf(service, intent);
      const expiry = ephemeral ? EPHEMERAL_EXPIRY_MS : FIVE_DAYS_MS;
      add(queues, queueLine(queue, "quorum", exchange ? expiry : undefined), ephemeral);
      if (exchange) add(bindings, bindingLine(exchange, queue, routingKey), ephemeral);
    }
  }
  return { exchanges: [...exchanges], queues, bindings };
}

/** Gives a function that replaces the chosen part of an ephemeral queue's name with `ANY_ID`. */
export function ephemeralMask(services: readonly Declarer[]): (queue: string) => string {
  const implied = services.flatMap(({ name, intents }) => intents.map((intent) => queueOf(name, intent)));
  const templates = implied.filter((queue) => queue.endsWith(ANY_ID)).sort((a, b) => b.length - a.length);
  return (queue) =>
    implied.includes(queue)
      ? queue
      : (templates.find((template) => queue.startsWith(template.slice(0, -ANY_ID.length))) ?? queue);
}
