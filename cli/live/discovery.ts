import {
  DefaultExchangeName,
  type Endpoint,
  type ExchangeKind,
  serviceRequestExchangeName,
  type Topology,
} from "hopline/spec";
import type { BindingInfo, ExchangeInfo, QueueInfo } from "hopline/tck";
import { entryOf } from "../../spec/maps.js";
import { ownerOfDeadQueue } from "../../spec/retry-names.js";
import { topologyVocabulary } from "../../spec/topology/vocabulary.js";
import { ephemeralSuffix, isEphemeral, isNamedAfter, readExchangeName, readQueueName, tailService } from "./names.js";
import { intakeOf } from "./partitions.js";
import type { VhostState } from "./vhost.js";

/** A broker keeps no record of who publishes. With this service in their place, no check finds a key unpublished. */
export const unknownSenders = "(unknown senders)";
/** Stands for whoever reads a queue whose name and connections name no service. */
export const unknownReaders = "(unknown readers)";

/** The topologies that a vhost implies, and the exchanges of kinds that a topology cannot hold. */
export function discover(state: VhostState): { topologies: Topology[]; leftOut: ExchangeInfo[] } {
  const services = new Map<string, Map<string, Endpoint>>();
  const add = (service: string, endpoint: Endpoint): void =>
    void entryOf(services, service, () => new Map()).set(JSON.stringify(endpoint), endpoint);
  const leftOut = new Set<ExchangeInfo>();
  const bound = new Set<string>();

  for (const binding of state.bindings) {
    const exchange = state.exchanges.get(binding.source);
    const queue = binding.destination_type === "queue" ? state.queues.get(binding.destination) : undefined;
    if (queue) bound.add(queue.name);
    if (queue?.exclusive && isNamedAfter(queue.name, tailService)) continue;
    // The listings are not of one instant, so either end may be missing from its own.
    if (!exchange || (!queue && binding.destination_type === "queue")) continue;
    if (!topologyVocabulary.exchangeKinds.includes(exchange.type)) {
      leftOut.add(exchange);
      continue;
    }
    const owner = queue && ownerOf(queue, exchange, state);
    if (owner === tailService) continue;
    const endpoint = { ...consumerOf(binding, exchange, queue, owner === undefined), ...partitionsOf(queue, state) };
    for (const service of owner ? [owner] : readersOf(queue, state)) add(service, endpoint);
    if (owner && endpoint.pattern === "service-response") add(owner, senderTo(requestsBehind(exchange)));
    else if (readExchangeName(exchange)?.pattern !== "service-response") add(unknownSenders, senderTo(exchange));
  }

  for (const queue of state.queues.values()) {
    if (bound.has(queue.name) || !isWorkQueue(queue, state)) continue;
    const place = { pattern: "queue-publish", exchangeName: DefaultExchangeName, exchangeKind: "" } as const;
    const queueName = queue.name;
    for (const service of readersOf(queue, state))
      add(service, { direction: "consume", ...place, queueName, routingKey: "#", ...partitionsOf(queue, state) });
    add(unknownSenders, { direction: "publish", ...place, queueName, anyRoutingKey: true });
  }

  const topologies = sorted(services).map(
    ([serviceName, endpoints]): Topology => ({
      transport: "amqp",
      serviceName,
      endpoints: sorted(endpoints).map(([, endpoint]) => endpoint),
    }),
  );
  return { topologies, leftOut: [...leftOut] };
}

/** A name cannot tell service `a-b` from service `a` with the suffix `b`. A connected consumer can. */
function ownerOf(queue: QueueInfo, exchange: ExchangeInfo, state: VhostState): string | undefined {
  const named = readQueueName(queue.name, exchange);
  if (named === undefined || exchange.type !== "topic") return named;
  const name = isEphemeral(queue) ? named.replace(ephemeralSuffix, "") : named;
  return [...(state.readers.get(queue.name) ?? [])].find((service) => isNamedAfter(name, service)) ?? name;
}

/** A reader that is seen must not hide those that are not. */
function readersOf(queue: QueueInfo | undefined, state: VhostState): string[] {
  if (!queue) return [unknownReaders];
  const { named = 0, nameless = 0 } = state.consumersListed.get(queue.name) ?? {};
  const hasOthers = named === 0 || nameless > 0 || (!!state.blindSpot && queue.consumers !== named);
  return [...(state.readers.get(queue.name) ?? []), ...(hasOthers ? [unknownReaders] : [])];
}

function consumerOf(
  binding: BindingInfo,
  exchange: ExchangeInfo,
  queue: QueueInfo | undefined,
  isExternal: boolean,
): Endpoint {
  const hasArguments = isExternal && exchange.type === "headers" && Object.keys(binding.arguments).length > 0;
  return {
    direction: "consume",
    ...placeOf(exchange),
    ...(queue ? { queueName: queue.name } : { destinationExchange: binding.destination }),
    routingKey: binding.routing_key,
    ...(queue && isEphemeral(queue) && { ephemeral: true }),
    ...(isExternal && { external: true }),
    ...(hasArguments && { bindingArguments: binding.arguments }),
  };
}

function senderTo(exchange: Pick<ExchangeInfo, "name" | "type">): Endpoint {
  const external = readExchangeName(exchange) ? undefined : ({ external: true } as const);
  return { direction: "publish", ...placeOf(exchange), anyRoutingKey: true, ...external };
}

function placeOf(exchange: Pick<ExchangeInfo, "name" | "type">): Omit<Endpoint, "direction"> {
  const pattern = readExchangeName(exchange)?.pattern ?? "custom-stream";
  return { pattern, exchangeName: exchange.name, exchangeKind: exchange.type as ExchangeKind };
}

/** Whoever waits for a service's responses sends it requests. */
function requestsBehind(responses: ExchangeInfo): Pick<ExchangeInfo, "name" | "type"> {
  return { name: serviceRequestExchangeName(readExchangeName(responses)?.stem ?? ""), type: "direct" };
}

function isWorkQueue(queue: QueueInfo, { ladders, partitions }: VhostState): boolean {
  const owner = ownerOfDeadQueue(queue.name) ?? intakeOf(queue.name, partitions);
  return !isEphemeral(queue) && owner === undefined && !ladders.has(queue.name);
}

function partitionsOf(queue: QueueInfo | undefined, state: VhostState): Pick<Endpoint, "partitions"> {
  const partitions = queue && state.partitions.get(queue.name)?.count;
  return partitions ? { partitions } : {};
}

function sorted<T>(map: ReadonlyMap<string, T>): [string, T][] {
  return [...map].sort(([a], [b]) => (a < b ? -1 : 1));
}
