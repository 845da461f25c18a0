import type { Delivery } from "../driver/driver.js";
import type { DeliveryChannel, UnackedDelivery } from "./unacked-delivery.js";

/** What works on a queue's deliveries, across its channels. */
export interface DeliveryProcessor {
  /** Whether a byte stage or a schema is at work. */
  readonly isReading: boolean;
  /** Never throws. */
  process(delivery: Delivery, channel: DeliveryChannel): void;
  /** Starts on them in the order given, which need not be that of their tags. Never throws. */
  processAll(deliveries: readonly Delivery[], channel: DeliveryChannel): void;
  /** The broker has ended a channel over its consumer timeout, and this was the oldest delivery there. */
  onTimeout(oldest: UnackedDelivery): void;
  /** Puts a copy at the end of the queue in its place, if it can. Never rejects. */
  renew(unacked: UnackedDelivery): Promise<unknown>;
  /** Starts the batches that have become due. */
  reviewBatches(): void;
  /** Runs the batches that have been gathered from the channel, due or not. */
  flushBatches(channel: DeliveryChannel): void;
}
