import type { ExternalExchange, ExternalQueue } from "./external-options.js";
import { externalDestination } from "./external-places.js";
import { type Destination, exchangeDestination, queueDestination } from "./patterns.js";

/** A publisher's exchange or queue as plain data, from which any process can declare it and send to it. */
export type StoredDestination = (ExternalExchange | ExternalQueue) & {
  /** Whether it lies outside gomessaging's names. */
  readonly external: boolean;
  /** Whether a message that no queue takes is refused. */
  readonly mandatory: boolean;
};

/** @internal */
export function storedDestinationOf(
  { endpoint, exchange, queue, declarations }: Destination,
  mandatory: boolean,
): StoredDestination {
  const place = queue === undefined ? { exchange, type: endpoint.exchangeKind as ExternalExchange["type"] } : { queue };
  if (!endpoint.external) return { ...place, external: false, mandatory };
  const [declared] = declarations;
  return { ...place, arguments: declared?.arguments ?? {}, declare: declared !== undefined, external: true, mandatory };
}

/** @internal */
export function destinationFrom({ external, mandatory: _, ...place }: StoredDestination): Destination {
  if (external) return externalDestination(place);
  return "queue" in place ? queueDestination(place.queue) : exchangeDestination(place.exchange, place.type);
}
