import { deferred } from "./deferred.js";

/** The longest wait for a broker to acknowledge that we leave. */
export const goodbyeMs = 5000;
const shortestGoodbyeMs = 200;

/** A moment, on the clock of `performance.now()`, that several waits share. */
export class Deadline {
  readonly #unref: boolean;
  readonly #onShortened = new Set<() => void>();
  #at: number;

  /** With `unref`, waiting for it does not keep the process alive. */
  constructor(inMs: number, { unref = false } = {}) {
    this.#at = performance.now() + inMs;
    this.#unref = unref;
  }

  get remainingMs(): number {
    return Math.max(0, this.#at - performance.now());
  }

  /** Brings it forward, for the waits under way too. It never moves back. */
  shorten(inMs: number): void {
    this.#at = Math.min(this.#at, performance.now() + inMs);
    for (const follow of this.#onShortened) follow();
  }

  /** The time for a goodbye. It gets a moment even past the deadline, or the last acknowledgements would be lost. */
  goodbye(): Deadline {
    const goodbye = new Deadline(goodbyeMs);
    const follow = (): void => goodbye.shorten(Math.max(this.remainingMs, shortestGoodbyeMs));
    this.#onShortened.add(follow);
    follow();
    return goodbye;
  }

  /** Waits for the work, but not past the deadline, and tells whether it finished. It leaves no timer behind. */
  async meets(work: Promise<unknown>): Promise<boolean> {
    const late = deferred<false>();
    let timer: NodeJS.Timeout | undefined;
    const follow = (): void => {
      clearTimeout(timer);
      timer = setTimeout(late.resolve, this.remainingMs, false);
      if (this.#unref) timer.unref();
    };
    this.#onShortened.add(follow);
    follow();
    try {
      return await Promise.race([work.then(() => true), late.promise]);
    } finally {
      this.#onShortened.delete(follow);
      clearTimeout(timer);
    }
  }
}
