import { rowsPerBatch } from "./row-source.js";

interface Pause {
  readonly error: Error;
  readonly lengthMs: number;
  readonly until: number;
  /** How many rows the next pass may send. */
  readonly allowance: number;
}

const shortestMs = 250;
const longestMs = 10_000;

/**
 * Keeps a destination that takes nothing for now, such as a full queue, from holding up the others. After its pause it
 * gets one row, and then ever more. Sent together with one that is refused, the rest could overtake that. The pauses
 * grow, since each try gives an exchange's other queues a copy.
 */
export class DestinationPauses {
  readonly #pauses = new Map<string, Pause>();

  /** The latest failure. An earlier destination may have recovered, or another replica may have sent its rows. */
  get error(): Error | undefined {
    return [...this.#pauses.values()].findLast(({ allowance }) => allowance === 1)?.error;
  }

  pausedAt(now: number): string[] {
    return [...this.#pauses].flatMap(([destination, { until }]) => (until > now ? destination : []));
  }

  allowanceOf(destination: string): number {
    return this.#pauses.get(destination)?.allowance ?? Number.POSITIVE_INFINITY;
  }

  onFailure(destination: string, error: Error, now: number): void {
    const last = this.#pauses.get(destination);
    const lengthMs = last?.allowance === 1 ? Math.min(2 * last.lengthMs, longestMs) : shortestMs;
    this.#pauses.delete(destination);
    this.#pauses.set(destination, { error, lengthMs, until: now + lengthMs, allowance: 1 });
  }

  onSuccess(destination: string): void {
    const last = this.#pauses.get(destination);
    if (last && last.allowance * 4 < rowsPerBatch)
      this.#pauses.set(destination, { ...last, allowance: last.allowance * 4 });
    else this.#pauses.delete(destination);
  }
}
