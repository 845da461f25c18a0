import { onAbort } from "../base/cancellation.js";
import { type Deferred, deferred } from "../base/deferred.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

/** Long enough for each partition's first delivery to arrive, and for an ack to reach the broker. */
const gatherMs = 100;

/**
 * Has the partitions of one replica run their crash suspects one partition at a time, since a crash counts against all.
 * The order is reversed with each crash, so after two every partition but the culprit's has had its turn.
 */
export class SuspectTurns {
  readonly #waiting = new Map<UnackedDelivery, Deferred<void>>();
  #running: UnackedDelivery | undefined;
  #lastPartition: number | undefined;
  #gathering: NodeJS.Timeout | undefined;

  /** Resolves when it may run, or is lost. */
  enter(unacked: UnackedDelivery): Promise<void> {
    const turn = deferred();
    const unlisten = onAbort(unacked.ended, () => this.leave(unacked));
    if (unacked.isHeld) this.#waiting.set(unacked, turn);
    else turn.resolve();
    if (!this.#running && unacked.partition === this.#lastPartition) this.#admit(unacked);
    else this.#gather();
    return turn.promise.then(unlisten);
  }

  leave(unacked: UnackedDelivery): void {
    this.#waiting.get(unacked)?.resolve();
    this.#waiting.delete(unacked);
    if (this.#running === unacked) this.#running = undefined;
    this.#gather();
  }

  #gather(): void {
    if (this.#running || this.#waiting.size === 0) return;
    this.#gathering ??= setTimeout(() => {
      const suspects = [...this.#waiting.keys()].sort((a, b) => (a.partition ?? 0) - (b.partition ?? 0));
      const crashes = Math.max(...suspects.map(({ history }) => history.returns));
      this.#admit(suspects.at(crashes % 2 === 0 ? 0 : -1));
    }, gatherMs);
  }

  #admit(next: UnackedDelivery | undefined): void {
    clearTimeout(this.#gathering);
    this.#gathering = undefined;
    if (!next) return;
    this.#running = next;
    this.#lastPartition = next.partition;
    this.#waiting.get(next)?.resolve();
    this.#waiting.delete(next);
  }
}
