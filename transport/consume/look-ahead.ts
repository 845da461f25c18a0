import { quote } from "../../spec/text.js";
import type { Log } from "../base/logger.js";
import { atEndOfTurn } from "../base/soon.js";
import { mostHeldBackBytes } from "../plan/queue-options.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { KeyQueues } from "./key-queues.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

/**
 * Keeps the messages that wait behind a failing `orderBy` key from filling the prefetch. Once they take half of it, the
 * subscription is renewed: they stay unacknowledged, and a whole prefetch of later messages comes beside them.
 */
export class LookAhead {
  readonly #queue: QueuePlan;
  readonly #keys: KeyQueues<UnackedDelivery>;
  readonly #logger: Log;
  #isDue = false;
  #hasWarned = false;

  constructor(queue: QueuePlan, keys: KeyQueues<UnackedDelivery>, logger: Log) {
    this.#queue = queue;
    this.#keys = keys;
    this.#logger = logger;
  }

  /** Call it when a key has begun to fail, or one more or one fewer may wait behind such a key. */
  readonly review = (): void => {
    if (!this.#keys.hasFailing) this.#hasWarned = false;
    else if (!this.#isDue) {
      this.#isDue = true;
      atEndOfTurn(this.#look);
    }
  };

  readonly #look = (): void => {
    this.#isDue = false;
    const heldBack = this.#keys.heldBack();
    const bytes = heldBack.reduce((sum, { delivery }) => sum + delivery.body.length, 0);
    const hasRoom = heldBack.length <= this.#queue.maxHeldBack && bytes <= mostHeldBackBytes;
    for (const channel of new Set(heldBack.map((unacked) => unacked.channel))) {
      const { subscription } = channel;
      const counts = (tag: number): boolean => subscription.isNarrow || subscription.covers(tag);
      const inTheWay = heldBack.filter((unacked) => unacked.channel === channel && counts(unacked.tag));
      if (inTheWay.length * 2 < (subscription.prefetch ?? Number.POSITIVE_INFINITY)) continue;
      if (hasRoom && subscription.isRenewable) void channel.lookAhead()?.then(this.review);
      else this.#warn(heldBack.length);
    }
  };

  #warn(count: number): void {
    if (this.#hasWarned || this.#queue.maxHeldBack === 0) return;
    this.#hasWarned = true;
    const queue = this.#queue.name;
    const state = `${count} messages of queue ${quote(queue)} wait behind a failing orderBy key, and are filling the prefetch`;
    this.#logger.warn(`hopline: ${state}. Other keys then wait too: see docs/consuming.md#a-failing-key.`, { queue });
  }
}
