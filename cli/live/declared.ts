import { isDeepStrictEqual } from "node:util";
import {
  DefaultExchangeName,
  type Endpoint,
  type Headers,
  serviceResponseExchangeName,
  type Topology,
} from "hopline/spec";
import type { BindingInfo } from "hopline/tck";
import { entryOf } from "../../spec/maps.js";
import { mostPartitions } from "../../spec/partition-names.js";
import { isNamedAfter, readExchangeName, readQueueName } from "./names.js";

/** An exchange that a service needs. */
export interface DeclaredExchange {
  readonly service: string;
  readonly name: string;
  /** Nothing where the topology does not say. */
  readonly type: string | undefined;
}

/** A durable queue that a service reads or fills. */
export interface DeclaredQueue {
  service: string;
  readonly name: string;
  isConsumed: boolean;
  readonly isExternal: boolean;
  /** If gomessaging's names give the queue to that service alone: the exchange that it is named after. */
  ownExchange?: string;
  partitions?: number;
}

/** A binding that a service needs. */
export interface DeclaredBinding {
  readonly service: string;
  readonly source: string;
  readonly to: BindingInfo["destination_type"];
  readonly destination: string;
  /** Nothing where any key will do. */
  readonly key: string | undefined;
  /** Nothing where the exchange pays no heed to them. */
  readonly arguments: Headers | undefined;
}

/** What must be on the broker while the services of some topologies run. */
export class Declared {
  readonly services = new Set<string>();
  readonly exchanges = new Map<string, DeclaredExchange>();
  readonly queues = new Map<string, DeclaredQueue>();
  readonly #bindings = new Map<string, Map<string, DeclaredBinding>>();

  constructor(topologies: readonly Topology[]) {
    for (const { serviceName, endpoints } of topologies) {
      this.services.add(serviceName);
      for (const endpoint of endpoints) this.#add(serviceName, endpoint);
    }
  }

  get consumedQueues(): DeclaredQueue[] {
    return [...this.queues.values()].filter(({ isConsumed }) => isConsumed);
  }

  get bindings(): DeclaredBinding[] {
    return [...this.#bindings.values()].flatMap((bindings) => [...bindings.values()]);
  }

  /** The declared bindings that a live one fulfils. */
  fulfilledBy(live: BindingInfo): DeclaredBinding[] {
    const candidates = this.#bindings.get(endsOf(live.source, live.destination_type, live.destination));
    return [...(candidates?.values() ?? [])].filter(
      ({ key, arguments: wanted }) =>
        (key === undefined || key === live.routing_key) &&
        (!wanted || isDeepStrictEqual({ "x-match": "all", ...wanted }, { "x-match": "all", ...live.arguments })),
    );
  }

  #add(service: string, endpoint: Endpoint): void {
    const { direction, exchangeName: source, exchangeKind, queueName, destinationExchange, external } = endpoint;
    const consumes = direction === "consume";
    const exchange = { name: source, type: exchangeKind };
    const hasExchange = source !== DefaultExchangeName;
    if (hasExchange) this.#addExchange(service, source, exchangeKind || undefined);
    const named = external ? undefined : readExchangeName(exchange);
    if (consumes && named?.pattern === "service-request")
      this.#addExchange(service, serviceResponseExchangeName(named.stem), "headers");
    // Its name is new in each process, and it is gone when that ends.
    if (endpoint.ephemeral) return;

    if (destinationExchange) this.#addExchange(service, destinationExchange, undefined);
    else if (queueName && (consumes || !hasExchange)) {
      const queue = entryOf(
        this.queues,
        queueName,
        (): DeclaredQueue => ({
          service,
          name: queueName,
          isConsumed: false,
          isExternal: !!external,
        }),
      );
      const owner = consumes && named ? readQueueName(queueName, exchange) : undefined;
      if (owner !== undefined && isNamedAfter(owner, service)) Object.assign(queue, { service, ownExchange: source });
      else if (consumes && !queue.isConsumed) queue.service = service;
      queue.isConsumed ||= consumes;
      // `check` reports a count that is out of range.
      if (consumes && endpoint.partitions) queue.partitions = Math.min(endpoint.partitions, mostPartitions);
    }

    const destination = destinationExchange || queueName;
    if (!consumes || !hasExchange || !destination) return;
    const ignoresKey = exchangeKind === "fanout" || (external && exchangeKind === "headers");
    const match = external ? (endpoint.bindingArguments ?? {}) : { service };
    const binding = {
      source,
      to: destinationExchange ? "exchange" : "queue",
      destination,
      key: ignoresKey ? undefined : external ? endpoint.routingKey : (endpoint.routingKey ?? ""),
      arguments: exchangeKind === "headers" ? match : undefined,
    } as const;
    const alike = entryOf(this.#bindings, endsOf(source, binding.to, destination), () => new Map());
    entryOf(alike, JSON.stringify(binding), () => ({ service, ...binding }));
  }

  #addExchange(service: string, name: string, type: string | undefined): void {
    if (this.exchanges.get(name)?.type === undefined) this.exchanges.set(name, { service, name, type });
  }
}

function endsOf(source: string, to: string, destination: string): string {
  return JSON.stringify([source, to, destination]);
}
