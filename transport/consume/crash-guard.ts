/** `handle` as usual; run `alone`; or `park` without running. */
export type HandlingMode = "handle" | "alone" | "park";

/** RabbitMQ 4 deletes a message that has been returned more often than this. */
const defaultDeliveryLimit = 20;

/**
 * Finds the message that keeps killing its consumer, among the deliveries of one channel.
 *
 * A crash counts against every prefetched message alike. So messages that have come back a few times run alone, in
 * order, and those ahead of the culprit get acknowledged. The culprit then comes back first, and is known by that.
 */
export class CrashGuard {
  /** After so many crashes, or consumer timeouts, a message is parked. */
  readonly parkFrom: number;
  readonly #aloneFrom: number;
  readonly #parkAllFrom: number;
  #previousReturns = 0;

  /** @param deliveryLimit The queue's `x-delivery-limit`. */
  constructor(deliveryLimit: unknown) {
    const isLower = typeof deliveryLimit === "number" && deliveryLimit > 0 && deliveryLimit < defaultDeliveryLimit;
    const limit = isLower ? deliveryLimit : defaultDeliveryLimit;
    this.#aloneFrom = Math.ceil(limit / 7);
    this.parkFrom = Math.ceil(limit / 2);
    this.#parkAllFrom = limit - Math.floor(limit / 10);
  }

  /** Whether a few more counted returns would get a message parked, even if it has done nothing. */
  isWornOut(returns: number): boolean {
    return returns > 0 && returns >= this.parkFrom - 3;
  }

  /** @param returns How often the broker has counted the next delivery against the limit. */
  assess(returns: number): HandlingMode {
    const isFirst = this.#previousReturns < this.parkFrom;
    this.#previousReturns = returns;
    if (returns >= (isFirst ? this.parkFrom : this.#parkAllFrom)) return "park";
    return returns >= this.#aloneFrom ? "alone" : "handle";
  }
}
