/** `handle` as usual; run `alone`; or `park` without running. */
export type Precaution = "handle" | "alone" | "park";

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
  #previousCrashes = 0;

  /** @param deliveryLimit The queue's `x-delivery-limit`. */
  constructor(deliveryLimit: unknown) {
    const isLower = typeof deliveryLimit === "number" && deliveryLimit > 0 && deliveryLimit < defaultDeliveryLimit;
    const limit = isLower ? deliveryLimit : defaultDeliveryLimit;
    this.#aloneFrom = Math.ceil(limit / 7);
    this.parkFrom = Math.ceil(limit / 2);
    this.#parkAllFrom = limit - Math.floor(limit / 10);
  }

  /**
   * Whether another counted return, or a few, would get a message parked that has done nothing.
   *
   * @param areMarked Orderly returns can be told from crashes, so only the limit itself is a danger.
   */
  isWornOut(returns: number, areMarked: boolean): boolean {
    return returns > 0 && returns >= (areMarked ? this.#parkAllFrom : this.parkFrom) - 3;
  }

  /**
   * @param returns How often the broker has counted the next delivery against the limit.
   * @param orderly How many of those may have been an orderly handover.
   */
  assess(returns: number, orderly = 0): Precaution {
    const isFirst = this.#previousCrashes < this.parkFrom;
    const crashes = returns - orderly;
    this.#previousCrashes = crashes;
    if ((isFirst && crashes >= this.parkFrom) || returns >= this.#parkAllFrom) return "park";
    return returns >= this.#aloneFrom ? "alone" : "handle";
  }
}
