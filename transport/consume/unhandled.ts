import { type Check, consumerCheck } from "../link/watchdog.js";
import { resolveRetry } from "./settle/retry-policy.js";
import type { FailedAttempt } from "./settle/settler.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

const rememberedMs = 60 * 60_000;
const waiting = { retry: undefined, orderBy: true, onParked: undefined };
const parkedAtOnce = { ...waiting, retry: resolveRetry("retry", false) };

/**
 * The messages of a partitioned queue that no handler matches. Their keys are unknown, so each waits in place for a
 * replica with newer code, ahead of all others. Once one has waited in vain, the next are taken for a stale binding's.
 */
export class UnhandledMessages {
  readonly check: Check;
  readonly #waiting = new Set<UnackedDelivery>();
  #parkedAt = Number.NEGATIVE_INFINITY;

  constructor(queue: string) {
    const why = "a message that no handler matches is being retried, and later ones wait behind it";
    this.check = consumerCheck(queue, {
      progress: () => 0,
      wait: () => (this.#waiting.size > 0 ? { why } : undefined),
    });
  }

  /** It is first in line. Returns how its failure is to be settled. */
  begin(unacked: UnackedDelivery): FailedAttempt["route"] {
    this.#waiting.add(unacked);
    return performance.now() - this.#parkedAt < rememberedMs ? parkedAtOnce : waiting;
  }

  /** @param wasHandled A handler for it has been added in the meantime. */
  end(unacked: UnackedDelivery, wasHandled: boolean): void {
    if (this.#waiting.delete(unacked) && unacked.isAcknowledged && !wasHandled) this.#parkedAt = performance.now();
  }
}
