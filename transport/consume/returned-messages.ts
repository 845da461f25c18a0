import type { Delivery } from "../driver/driver.js";
import { deathsOf } from "../message/deaths.js";
import { countIn } from "../message/our-headers.js";

/**
 * Puts messages that were given back into their first order.
 *
 * A quorum queue puts a returned message behind those returned earlier, so a consumer that takes only the first of them
 * and then ends has moved them to the back. But it has also raised their count. An earlier message therefore has the
 * higher count, or has the same and is still ahead.
 */
export function inFirstOrder(deliveries: readonly Delivery[]): Delivery[] {
  if (deliveries.some(bringsOwnCount)) return [...deliveries];
  return deliveries.toSorted((a, b) => timesReturned(b) - timesReturned(a));
}

/** One that another queue has dead-lettered arrives with the count that it had there. */
function bringsOwnCount({ properties: { headers } }: Delivery): boolean {
  return deathsOf(headers).some(({ reason }) => reason === "delivery_limit" || reason === "rejected");
}

/** From RabbitMQ 4.3, only `x-acquired-count` has every return. */
function timesReturned({ redelivered, properties: { headers } }: Delivery): number {
  return redelivered ? Math.max(countIn(headers, "x-acquired-count"), countIn(headers, "x-delivery-count")) : 0;
}
