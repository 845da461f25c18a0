import { Chain, type ChainLink } from "../base/chain.js";
import { atEndOfTurn } from "../base/soon.js";

const lingerMs = 1;
/** A consumer that has acknowledged nothing for this long has no reason to expect more. */
const busyMs = 5;

/**
 * Acknowledges all that finished in one turn of the event loop together. One `multiple` ack covers those below the
 * oldest unfinished delivery, and those above it get one each, so a slow handler holds back nobody.
 *
 * A quorum queue writes each ack to its log and answers it with as many deliveries, so a batch that has once split would
 * stay split. So when a busy consumer has run out of work, a short batch lingers for the deliveries on their way.
 */
export class AckBatcher<T extends { readonly tag: number }> {
  /** So many acks never linger. Keep it below the prefetch, or the broker would wait for them. */
  fullBatch = 0;
  readonly #ack: (tag: number, multiple: boolean) => void;
  #unfinished = new Chain<T>();
  readonly #endTurn = (): void => {
    this.#awaitsEndOfTurn = false;
    if (this.#mayLinger()) this.#lingering ??= setTimeout(() => this.flushUnlessWithheld(), lingerMs);
    else this.flushUnlessWithheld();
  };
  #withholders = 0;
  #finished: number[] = [];
  #awaitsEndOfTurn = false;
  #lingering: NodeJS.Timeout | undefined;
  #flushedAt = Number.NEGATIVE_INFINITY;

  constructor(ack: (tag: number, multiple: boolean) => void) {
    this.#ack = ack;
  }

  /** Oldest first. */
  get unfinished(): Iterable<T> & { readonly size: number; readonly first: T | undefined } {
    return this.#unfinished;
  }

  /** How many deliveries after this tag the broker still counts against a prefetch. */
  unsentAfter(tag: number): number {
    const tags = [...this.#finished, ...Array.from(this.#unfinished, (delivery) => delivery.tag)];
    return tags.filter((each) => each > tag).length;
  }

  /** Until the returned function is called, only `flush` sends any. So the broker gets no more room. */
  withhold(): () => void {
    this.#withholders++;
    return () => {
      this.#withholders--;
      this.flushUnlessWithheld();
    };
  }

  /** Call it for every delivery on the channel, as it arrives. */
  track(delivery: T): ChainLink<T> {
    return this.#unfinished.push(delivery);
  }

  finish(tracked: ChainLink<T>): void {
    this.#unfinished.remove(tracked);
    this.#finished.push(tracked.value.tag);
    if (!this.#awaitsEndOfTurn) atEndOfTurn(this.#endTurn);
    this.#awaitsEndOfTurn = true;
  }

  /** Tells whether it did. */
  flushUnlessWithheld(): boolean {
    if (this.#withholders === 0) this.flush();
    return this.#withholders === 0;
  }

  flush(): void {
    const finished = this.#finished;
    if (finished.length === 0) return;
    clearTimeout(this.#lingering);
    this.#lingering = undefined;
    this.#finished = [];
    this.#flushedAt = performance.now();

    const oldestUnfinished = this.#unfinished.first?.tag ?? Number.POSITIVE_INFINITY;
    let highestBelow = 0;
    for (const tag of finished) if (tag < oldestUnfinished && tag > highestBelow) highestBelow = tag;
    if (highestBelow > 0) this.#ack(highestBelow, true);
    for (const tag of finished) if (tag > oldestUnfinished) this.#ack(tag, false);
  }

  /** The channel has ended, and the broker has its deliveries again. */
  clear(): void {
    this.#finished = [];
    this.#unfinished = new Chain();
  }

  #mayLinger(): boolean {
    const isShort = this.#finished.length > 0 && this.#finished.length < this.fullBatch;
    return isShort && this.#unfinished.size === 0 && performance.now() - this.#flushedAt < busyMs;
  }
}
