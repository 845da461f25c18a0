import { Chain, type ChainLink } from "../base/chain.js";
import { atEndOfTurn } from "../base/soon.js";
import type { Channel } from "../driver/driver.js";

const lingerMs = 1;
/** A consumer that has acknowledged nothing for this long has no reason to expect more. */
const busyMs = 5;
/** A batch up to this size gains more from staying whole than from overlapping with another. */
const smallBatch = 32;

/**
 * Acknowledges all that finished in one turn of the event loop together. One `multiple` ack covers those below the
 * oldest unfinished delivery, and those above it get one each, so a slow handler holds back nobody.
 *
 * A quorum queue writes each ack to its log and answers it with as many deliveries, so a batch that has once split would
 * stay split. So when a busy consumer has run out of work, a short batch lingers for the deliveries on their way: for as
 * long as they keep coming, within `busyMs` of the last ack.
 */
export class AckBatcher<T extends { readonly tag: number }> {
  /** Fewer acks are a short batch, unless this is 0. Keep it below the prefetch, or the broker would wait for them. */
  fullBatch = 0;
  readonly #ack: (tag: number, multiple: boolean) => void;
  readonly #channel: Pick<Channel, "gainsByFewerAcks">;
  #unfinished = new Chain<T>();
  readonly #endTurn = (): void => {
    this.#awaitsEndOfTurn = false;
    if (this.#mayLinger()) this.#lingering ??= this.#linger();
    else this.flushUnlessWithheld();
  };
  #withholders = 0;
  #finished: number[] = [];
  #awaitsEndOfTurn = false;
  #lingering: NodeJS.Timeout | undefined;
  #lastBatch = 0;
  #flushedAt = Number.NEGATIVE_INFINITY;

  constructor(ack: (tag: number, multiple: boolean) => void, channel: Pick<Channel, "gainsByFewerAcks">) {
    this.#ack = ack;
    this.#channel = channel;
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
    this.#lastBatch = finished.length;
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

  #linger(): NodeJS.Timeout {
    const before = this.#finished.length;
    return setTimeout(() => {
      if (this.#finished.length > before && this.#mayLinger()) this.#lingering = this.#linger();
      else this.flushUnlessWithheld();
    }, lingerMs);
  }

  #mayLinger(): boolean {
    if (this.fullBatch === 0 || !this.#channel.gainsByFewerAcks) return false;
    // The answer to one ack comes in several reads, and is as large as that ack while there is a backlog.
    const full = Math.max(this.fullBatch, Math.min(this.#lastBatch, smallBatch));
    const isShort = this.#finished.length > 0 && this.#finished.length < full;
    return isShort && this.#unfinished.size === 0 && performance.now() - this.#flushedAt < busyMs;
  }
}
