/** Counts what has happened within the latest span of time. */
export class SlidingWindow {
  readonly #spanMs: number;
  readonly #times: number[] = [];
  /** How many at the front have left the span. They are cut off in bulk, since `shift` moves all the others. */
  #expired = 0;

  constructor(spanMs: number) {
    this.#spanMs = spanMs;
  }

  add(now = performance.now()): void {
    this.#times.push(now);
  }

  count(now = performance.now()): number {
    while (this.#expired < this.#times.length && this.untilOldestLeaves(now) <= 0) this.#expired++;
    if (this.#expired > this.#times.length / 2) {
      this.#times.splice(0, this.#expired);
      this.#expired = 0;
    }
    return this.#times.length - this.#expired;
  }

  /** In milliseconds. */
  untilOldestLeaves(now = performance.now()): number {
    return Math.max(0, (this.#times[this.#expired] ?? Number.NEGATIVE_INFINITY) + this.#spanMs - now);
  }
}
