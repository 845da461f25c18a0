/** How long something has been so. */
export interface Elapsed {
  readonly forMs: number;
  /** Whether a sample just before showed it otherwise. If not, it may have lasted far longer. */
  readonly sawStart: boolean;
}

/** A browser lets a hidden tab ask once a minute. Over a longer gap, anything may have happened. */
const longestGapMs = 90_000;

/** Times conditions from one sample to the next, since the broker does not say when a queue lost its consumer. */
export class ConditionTimer {
  readonly #known = new Map<string, { holds: boolean; since: number; lastAt: number; sawStart: boolean }>();

  /** @param holds `undefined` where that is unknown. */
  observe(condition: string, holds: boolean | undefined, at: number): Elapsed | undefined {
    if (holds === undefined) return undefined;
    const known = this.#known.get(condition);
    const before = known && at - known.lastAt <= longestGapMs ? known : undefined;
    const now =
      before?.holds === holds ? { ...before, lastAt: at } : { holds, since: at, lastAt: at, sawStart: !!before };
    this.#known.set(condition, now);
    return holds ? { forMs: at - now.since, sawStart: now.sawStart } : undefined;
  }

  /** Forgets the conditions that are no longer observed. */
  tidy(at: number): void {
    for (const [condition, { lastAt }] of this.#known) if (at - lastAt > longestGapMs) this.#known.delete(condition);
  }
}
