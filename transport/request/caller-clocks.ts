import { dropOldest } from "../../spec/maps.js";

/** A request's times, in milliseconds. */
export interface RequestTimes {
  /** How long its caller waits in all. */
  readonly timeoutMs: number;
  /** Since it was made, if the caller's clock is ours: its real wait, plus how far ours is ahead. */
  readonly ageMs: number;
  /** Whether its consumer was full or absent just before it came. */
  readonly mayHaveQueued: boolean;
}

/** An age, and when it was seen. */
type Sample = { readonly ageMs: number; readonly at: number };

/** Clocks drift, so after this long a measurement gives way to a new one, even if that is larger. */
const trustedMs = 60_000;
/** Requests that a stalled network lets go arrive together, while a clock that was set stays that way. */
const steadyMs = 1000;
const mostCallers = 1000;

/**
 * Tells how far our clock is ahead of each caller's, so that a deadline holds although they disagree.
 *
 * No request arrives before it was made, so the least age of a caller's requests is the most that our clock can be
 * ahead. Anything beyond that counts as a real wait, wherever it could be one.
 */
export class CallerClocks {
  readonly #known = new Map<string, Sample & { odd?: Sample }>();

  /** @param now On a clock that is never set. */
  aheadOf(caller: string, { timeoutMs, ageMs, mayHaveQueued }: RequestTimes, now: number): number {
    const known = this.#known.get(caller);
    const aheadMs = known?.ageMs ?? 0;
    const sample = { ageMs, at: now };
    if (ageMs < aheadMs) return this.#learn(caller, sample);
    if (ageMs - aheadMs < timeoutMs) {
      if (known) known.odd = undefined;
      return mayHaveQueued || (known && now - known.at < trustedMs) ? aheadMs : this.#learn(caller, sample);
    }
    // The broker drops a request that has queued for so long. So a clock is wrong, or it was held up on its way there.
    if (!known) return this.#learn(caller, sample);
    if (!known.odd || Math.abs(ageMs - known.odd.ageMs) >= steadyMs) known.odd = sample;
    return now - known.odd.at >= steadyMs ? this.#learn(caller, sample) : aheadMs;
  }

  #learn(caller: string, sample: Sample): number {
    this.#known.delete(caller);
    this.#known.set(caller, sample);
    dropOldest(this.#known, mostCallers);
    return sample.ageMs;
  }
}
