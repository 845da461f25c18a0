import { Repeater } from "../database/repeater.js";
import type { Table } from "../database/table.js";
import { type Backlog, backlogOf } from "./backlog.js";
import { BacklogGauges } from "./backlog-gauges.js";

export interface BacklogWatchNeeds<Transaction> {
  readonly table: Table<Transaction>;
  readonly service: string;
  /** Gets the backlog, and for how long its first row has been seen to be the first. */
  onMeasured(backlog: Backlog, unmovedMs: number): void;
  /** Gets each count's failure, and `undefined` for each success. */
  report(failure: unknown): void;
}

const shortestPauseMs = 1000;
const longestPauseMs = 30_000;

/** Counts a service's rows now and then, for `health()` and the metrics. */
export class BacklogWatch<Transaction> {
  readonly #needs: BacklogWatchNeeds<Transaction>;
  readonly #repeater: Repeater;
  readonly #gauges: BacklogGauges;
  #latest: Backlog | undefined;
  #first: { readonly position: unknown; readonly since: number } | undefined;

  constructor(needs: BacklogWatchNeeds<Transaction>) {
    this.#needs = needs;
    this.#gauges = new BacklogGauges(needs.service, () => this.#latest);
    this.#repeater = new Repeater({
      step: (signal) => this.#count(signal),
      report: (failure) => {
        if (failure) this.#latest = undefined;
        needs.report(failure);
      },
    });
  }

  /** Nothing while the database does not tell. */
  get latest(): Backlog | undefined {
    return this.#latest;
  }

  start(): void {
    this.#repeater.start();
  }

  async stop(signal: AbortSignal): Promise<void> {
    await this.#repeater.stop(signal);
    this.#gauges.unregister();
    this.#latest = undefined;
  }

  async #count(signal: AbortSignal): Promise<number> {
    const { table, service, onMeasured } = this.#needs;
    const { backlog, firstPosition, tookMs } = await table.readCommitted(async (transaction) => {
      await table.check(transaction);
      const startedAt = performance.now();
      return { ...(await backlogOf(table, transaction, service)), tookMs: performance.now() - startedAt };
    }, signal);
    const now = performance.now();
    if (!this.#first || !firstPosition || this.#first.position !== firstPosition) {
      this.#first = { position: firstPosition, since: now };
    }
    this.#latest = backlog;
    this.#gauges.register();
    onMeasured(backlog, now - this.#first.since);
    // Counting a long backlog must not slow the relay that works it off.
    return Math.min(Math.max(shortestPauseMs, 50 * tookMs), longestPauseMs);
  }
}
