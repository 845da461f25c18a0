import type { Channel, Delivery } from "../driver/driver.js";
import { ranksStandbys } from "../driver/version.js";
import { mostHeldBackBytes } from "../plan/queue-options.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { AckBatcher } from "./ack-batcher.js";
import type { ExcessMark } from "./excess-mark.js";
import { inFirstOrder } from "./returned-messages.js";

/** A priority above that of every earlier consumer. */
export function risingPriority(): number {
  return Math.floor(Date.now() / 1000);
}

export interface SubscriptionNeeds {
  readonly channel: Channel;
  /** The broker's. */
  readonly version: string | undefined;
  readonly acks: Pick<AckBatcher<Delivery>, "unsentAfter" | "withhold" | "flushUnlessWithheld">;
  /** Nothing for a service that declares nothing. */
  readonly mark: ExcessMark | undefined;
  receive(delivery: Delivery): void;
  /** Gets what an earlier consumer has given back, in the order in which to handle it. */
  receiveReturned(deliveries: readonly Delivery[]): void;
  /** Resolves once the queue has stored the acks so far, and all that it has sent has arrived. */
  caughtUp(): Promise<void>;
}

/**
 * One channel's consumer. A new one can take its place, and brings a prefetch of its own.
 *
 * An ordered consumer may be cancelled only while it is full. The broker gives back a delivery that is on its way to a
 * cancelled consumer, and later messages overtake that.
 */
export class Subscription {
  readonly #needs: SubscriptionNeeds;
  readonly #queue: QueuePlan;
  #prefetch: number | undefined;
  #priority: number | undefined;
  #latestTag = 0;
  /** The present consumer: its prefetch, and the last delivery before its own. */
  #present = { room: 0, afterTag: 0 };
  /** The returned messages that it is gathering, before any is handled. */
  #returned: Delivery[] | undefined;
  #opening: Promise<void> | undefined;
  #gathering: Promise<void> | undefined;
  #renewal: Promise<void> | undefined;

  constructor(needs: SubscriptionNeeds, queue: QueuePlan) {
    this.#needs = needs;
    this.#queue = queue;
  }

  /** Nothing while there is no consumer. */
  get prefetch(): number | undefined {
    return this.#prefetch;
  }

  get wasDeliveredTo(): boolean {
    return this.#latestTag > 0;
  }

  /** Whether the broker can send it nothing before the next ack. */
  get isFull(): boolean {
    const { room, afterTag } = this.#present;
    return (this.#returned ? this.#latestTag - afterTag : this.#needs.acks.unsentAfter(afterTag)) >= room;
  }

  /** Whether gathering has left it with less room than its prefetch. */
  get isNarrow(): boolean {
    return this.#present.room < (this.#prefetch ?? 0);
  }

  /** Whether a new consumer is sure to follow this one, and all that both hold would go back in order. */
  get isRenewable(): boolean {
    // Before RabbitMQ 4, a replica that stands by would come ahead of the new consumer.
    const { isOurs, isSingleActive, isEphemeral, keepsOrder, maxHeldBack, arguments: known } = this.#queue;
    if (this.#needs.mark?.isRefused !== false || isEphemeral) return false;
    const isWanted = keepsOrder && maxHeldBack > 0 && (this.#prefetch ?? this.#present.room) > 1;
    return (
      isWanted && isOurs && isSingleActive && known["x-queue-type"] === "quorum" && ranksStandbys(this.#needs.version)
    );
  }

  /** The gathering or the renewal under way. No ack may go out until it has ended. Never rejects. */
  get change(): Promise<void> | undefined {
    return this.#gathering ?? this.#renewal;
  }

  /** Whether that delivery counts against the present prefetch. */
  covers(tag: number): boolean {
    return tag > this.#present.afterTag;
  }

  async open(prefetch: number, priority: number | undefined): Promise<void> {
    this.#present = { room: prefetch, afterTag: this.#latestTag };
    this.#priority = priority;
    this.#opening = this.#needs.channel.consume(this.#queue.name, prefetch, (each) => this.#receive(each), priority);
    await this.#opening;
    this.#prefetch = prefetch;
  }

  /** Keeps what has been delivered. */
  async cancel(): Promise<void> {
    while (this.change) await this.change;
    await this.#needs.channel.cancel();
    this.#prefetch = undefined;
  }

  /** Keeps what has been delivered, and takes a whole prefetch more. Does nothing unless it can now. Never rejects. */
  renew(): Promise<void> | undefined {
    const prefetch = this.#prefetch;
    if (this.change || prefetch === undefined || !this.isRenewable || !this.isFull) return undefined;
    const release = this.#needs.acks.withhold();
    const end = (): void => {
      this.#renewal = undefined;
      release();
    };
    // A failure ends the channel, which its owner is told.
    this.#renewal = this.#needs.mark
      ?.set()
      .then((isSet) => (isSet ? this.#replace(prefetch) : undefined))
      .then(end, end);
    return this.#renewal;
  }

  /** Call it after each ack, with the oldest delivery that is left. */
  reviewMark(oldestTag = Number.POSITIVE_INFINITY): void {
    const { mark, acks, caughtUp } = this.#needs;
    if (!mark?.isSet || this.change || this.isNarrow || !this.covers(oldestTag)) return;
    // Withheld acks stay so, and their messages could still come back.
    if (acks.flushUnlessWithheld()) mark.clear(caughtUp);
  }

  #receive(delivery: Delivery): void {
    if (this.#latestTag === 0 && delivery.redelivered && this.isRenewable) {
      this.#returned = [];
      this.#gathering = this.#gather(this.#returned);
    }
    this.#latestTag = delivery.tag;
    if (this.#returned) this.#returned.push(delivery);
    else this.#needs.receive(delivery);
  }

  /** The consumer before may have held more than a prefetch. Its order can be restored only with all of that in hand. */
  async #gather(returned: readonly Delivery[]): Promise<void> {
    const { room } = this.#present;
    const { mark } = this.#needs;
    const mayBeMore = (): boolean => {
      // No consumer of ours can have held more.
      const excess = returned.slice(3 * room);
      const bytes = excess.reduce((sum, { body }) => sum + body.length, 0);
      return (
        returned.at(-1)?.redelivered === true && excess.length <= this.#queue.maxHeldBack && bytes <= mostHeldBackBytes
      );
    };
    try {
      await this.#opening;
      while (mayBeMore()) {
        if (!this.isFull) await this.#needs.caughtUp();
        if (!this.isFull || !mayBeMore() || !(mark?.isSet || (await mark?.find()))) break;
        // In small steps, since what it takes beyond them is more than it was asked to hold.
        await this.#replace(Math.min(room, Math.ceil((returned.length - room + 1) / 8)));
      }
    } catch {
      // With no channel to spare for the question, it goes on with what it has.
    }
    this.#returned = this.#gathering = undefined;
    this.#needs.receiveReturned(inFirstOrder(returned));
  }

  #replace(room: number): Promise<void> {
    // Ahead of the replicas that stand by.
    this.#priority ??= risingPriority();
    this.#present = { room, afterTag: this.#latestTag };
    return this.#needs.channel.replaceConsumer(room, this.#priority);
  }
}
