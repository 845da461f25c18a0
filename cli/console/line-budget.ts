const windowMs = 1000;
/** For each window. That is a fifth of the server's time, which large bodies can take up. */
const allowance = { lines: 50, busyMs: 200 };

/** Limits how many lines are made, to what a person could follow and the server can spare. */
export class LineBudget {
  readonly #now: () => number;
  #endsAt = Number.NEGATIVE_INFINITY;
  #lines = 0;
  #busyMs = 0;

  constructor(now = (): number => performance.now()) {
    this.#now = now;
  }

  /** Does the work if there is room for it, and tells whether there was. */
  spend(work: () => void): boolean {
    const beganAt = this.#now();
    if (beganAt >= this.#endsAt) {
      // What a large body has taken beyond its window's allowance is owed to the next ones.
      const windows = 1 + Math.floor((beganAt - this.#endsAt) / windowMs);
      this.#busyMs = Math.max(0, this.#busyMs - windows * allowance.busyMs);
      [this.#endsAt, this.#lines] = [beganAt + windowMs, 0];
    }
    if (this.#lines >= allowance.lines || this.#busyMs >= allowance.busyMs) return false;
    work();
    this.#lines++;
    this.#busyMs += this.#now() - beganAt;
    return true;
  }
}
