import {
  DefaultEventExchangeName,
  type Pattern,
  serviceEventQueueName,
  serviceRequestExchangeName,
  serviceRequestQueueName,
  serviceResponseExchangeName,
  topicExchangeName,
} from "hopline/spec";
import type { ExchangeInfo, QueueInfo } from "hopline/tck";
import {
  defaultDelayPrefix,
  highPriorityPrefix,
  isGateName,
  ladderName,
  ownerOfDeadQueue,
  readLadderName,
} from "../../spec/retry-names.js";
import type { QueueRole } from "./keeping.js";

/** The service that the commands connect as. */
export const cliService = "hopline-cli";
/** The service that `hopline tail` connects as. */
export const tailService = "hopline-tail";

/** What gomessaging's names say of an exchange: its pattern, and the stream or service that it is named after. */
export interface ExchangeName {
  readonly pattern: Pattern;
  readonly stem: string;
}

/** Each rule is the function that makes such names, so reading them cannot part ways with writing them. */
const exchangeRules = [
  { type: "topic", pattern: "custom-stream", nameOf: topicExchangeName },
  { type: "direct", pattern: "service-request", nameOf: serviceRequestExchangeName },
  { type: "headers", pattern: "service-response", nameOf: serviceResponseExchangeName },
] as const;

/** Nothing for an exchange that does not follow the names. */
export function readExchangeName({ name, type }: Pick<ExchangeInfo, "name" | "type">): ExchangeName | undefined {
  const rule = exchangeRules.find((each) => each.type === type && name.endsWith(each.nameOf("")));
  const stem = rule && name.slice(0, -rule.nameOf("").length);
  if (!rule || !stem) return undefined;
  const isDefault = rule.pattern === "custom-stream" && stem === DefaultEventExchangeName;
  return { pattern: isDefault ? "event-stream" : rule.pattern, stem };
}

/** Whom a queue is named after, with any suffix, if it is one that gomessaging binds to this exchange. */
export function readQueueName(queue: string, exchange: Pick<ExchangeInfo, "name" | "type">): string | undefined {
  const named = readExchangeName(exchange);
  if (!named) return undefined;
  if (named.pattern === "service-request")
    return queue === serviceRequestQueueName(named.stem) ? named.stem : undefined;
  const start = serviceEventQueueName(exchange.name, "");
  return (queue.startsWith(start) && queue.slice(start.length)) || undefined;
}

/** What a queue's name alone says, if it is one of gomessaging's. */
export function readServiceQueueName(queue: string): { owner: string; mayHaveSuffix: boolean } | undefined {
  for (const { type, nameOf } of exchangeRules) {
    const ending = nameOf("");
    const name = queue.slice(0, queue.indexOf(`${ending}.queue`) + ending.length);
    const owner = readQueueName(queue, { name, type });
    if (owner !== undefined) return { owner, mayHaveSuffix: type === "topic" };
  }
  return undefined;
}

/** The names that are certain to be services', since they come from where no `queueSuffix` can be. */
export function servicesSeenIn(vhost: {
  readonly exchanges: ReadonlyMap<string, ExchangeInfo>;
  readonly queues: ReadonlyMap<string, unknown>;
  readonly connected: ReadonlySet<string>;
}): Set<string> {
  const services = new Set(vhost.connected);
  for (const exchange of vhost.exchanges.values()) {
    const named = readExchangeName(exchange);
    if (named && exchange.type !== "topic") services.add(named.stem);
  }
  for (const queue of vhost.queues.keys()) {
    const named = readServiceQueueName(ownerOfDeadQueue(queue) ?? queue);
    if (named && !named.mayHaveSuffix) services.add(named.owner);
  }
  return services;
}

/** How the name of an ephemeral queue ends. */
export const ephemeralSuffix = /-[\da-f]{8}((?:-[\da-f]{4}){3}-[\da-f]{12})?$/;

/** Whether the queue goes away with its consumer. */
export function isEphemeral({ name, exclusive, auto_delete, arguments: given }: QueueInfo): boolean {
  const suffix = ephemeralSuffix.exec(name);
  // Eight hex digits may as well be a suffix that someone chose, but not on a queue that expires within a minute.
  const longestExpiryMs = suffix?.[1] ? Number.POSITIVE_INFINITY : 60_000;
  return exclusive || auto_delete || (!!suffix && Number(given["x-expires"]) <= longestExpiryMs);
}

/** Whether the name is the service's own, or the service's with a suffix. */
export function isNamedAfter(name: string, service: string): boolean {
  return name === service || name.startsWith(`${service}-`);
}

/** The service in a connection's name, as hopline writes it or as gomessaging's transports do. */
export function readConnectionName(name: unknown): string | undefined {
  const match = typeof name === "string" ? /^(.+) (?:consumer|publisher) on \S*$|^([^#]+)#[^#]*#@/s.exec(name) : null;
  return match?.[1] ?? match?.[2];
}

/** The delay ladders of a vhost. One under another prefix is known by its last hop. */
export class Ladders {
  readonly #prefixes: Set<string>;

  constructor(exchanges: Iterable<ExchangeInfo>, prefix: string | undefined) {
    this.#prefixes = new Set([defaultDelayPrefix, prefix ?? defaultDelayPrefix]);
    for (const { name, type, arguments: given } of exchanges) {
      const read = readLadderName(name);
      if (type !== "headers" || read?.step !== "out") continue;
      if (given["alternate-exchange"] === ladderName(read.prefix, "orphans")) this.#prefixes.add(read.prefix);
    }
  }

  get prefixes(): string[] {
    return [...this.#prefixes];
  }

  /** Whether an exchange or queue is part of a ladder. */
  has(name: string): boolean {
    const stem = readLadderName(name)?.prefix;
    return this.prefixes.some(
      (prefix) => stem === prefix || stem === highPriorityPrefix(prefix) || isGateName(prefix, name),
    );
  }

  /** Nothing for a queue that is no part of a ladder. */
  roleOf(queue: string): QueueRole | undefined {
    const step = readLadderName(queue)?.step;
    if (step === undefined || !this.has(queue)) return undefined;
    if (step === "sink" || step === "discard") return "discarding";
    return step === "orphans" || step === "relay" ? "keeping" : "delaying";
  }
}
