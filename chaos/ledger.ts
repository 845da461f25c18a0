import type { EventEntry } from "./journal.js";
import { keyOf, keysOf, partitioned, publisherOf, publishers, services } from "./workload.js";

/** How far past its deadline a publish may settle on a busy machine before it counts as hung. */
export const graceMs = 5_000;

/** What became of the confirmed events at one service. `handled + parked + lost.length` is their number. */
export type ServiceAccount = {
  readonly service: string;
  readonly handled: number;
  readonly parked: number;
  readonly lost: readonly number[];
  /** Handled or parked more than once. */
  readonly duplicated: number;
  /** First handled after a later event of the same key. Counted only where the service asks for order. */
  readonly reordered: readonly number[];
};

export type Account = {
  readonly offered: number;
  readonly confirmed: number;
  /** Failed publishes by error code. */
  readonly rejected: Readonly<Record<string, number>>;
  readonly hung: readonly number[];
  /** Reported as `NOT_SENT`, and delivered nonetheless. */
  readonly disowned: readonly number[];
  readonly services: readonly ServiceAccount[];
};

type Publish = { readonly offeredAt: number; settledAt?: number; outcome?: string };

type Receipts = {
  /** Times handled, in the order of first handling. */
  readonly handled: Map<number, number>;
  readonly parked: Map<number, number>;
  /** For each publisher, or with partitions each key: when the newest of its handled events was offered. */
  readonly newest: number[];
  lastWorker?: string;
};

/** Follows every numbered event from its publisher to each service. */
export class Ledger {
  readonly #publishes = new Map<number, Publish>();
  readonly #receipts = new Map<string, Receipts>(
    services.map(({ name }) => [
      name,
      {
        handled: new Map(),
        parked: new Map(),
        newest: Array<number>(name === partitioned.name ? keysOf(name) : publishers.length).fill(0),
      },
    ]),
  );
  #confirmed = 0;
  #entries = 0;

  get confirmed(): number {
    return this.#confirmed;
  }

  /** Grows for as long as anything happens. */
  get entries(): number {
    return this.#entries;
  }

  record(entry: EventEntry): void {
    this.#entries++;
    if (entry.kind === "offered") this.#publishes.set(entry.n, { offeredAt: entry.at });
    const publish = this.#publishes.get(entry.n);
    if (!publish) throw new Error(`Event ${entry.n} was ${entry.kind}, but never offered.`);
    if (entry.kind === "settled") {
      publish.settledAt = entry.at;
      publish.outcome = entry.outcome;
      if (entry.outcome === "confirmed") this.#confirmed++;
    } else if (entry.kind === "handled" || entry.kind === "parked") {
      const receipts = this.#of(entry.service);
      receipts[entry.kind].set(entry.n, (receipts[entry.kind].get(entry.n) ?? 0) + 1);
      if (entry.kind === "parked") return;
      const line = entry.service === partitioned.name ? keyOf(entry.n, entry.service) : publisherOf(entry.n);
      receipts.newest[line] = Math.max(receipts.newest[line] ?? 0, publish.offeredAt);
      receipts.lastWorker = entry.by;
    }
  }

  /** Whether every service has handled an event that each publisher offered after `time`, and the partitioned one of each key. */
  flowsSince(time: number): boolean {
    return [...this.#receipts.values()].every(({ newest }) => newest.every((offeredAt) => offeredAt > time));
  }

  /** The replica that last handled an event. Without partitions, that is the queue's single active consumer. */
  activeWorker(service: string): string | undefined {
    return this.#of(service).lastWorker;
  }

  /** The final reckoning: whatever has not settled or arrived by now counts as hung or lost. */
  account(): Account {
    const rejected: Record<string, number> = {};
    const [confirmed, hung, disowned]: [number[], number[], number[]] = [[], [], []];
    for (const [n, { offeredAt, settledAt = Number.POSITIVE_INFINITY, outcome }] of this.#publishes) {
      if (settledAt - offeredAt > (publishers[publisherOf(n)]?.publishTimeoutMs ?? 0) + graceMs) hung.push(n);
      if (outcome === "confirmed") confirmed.push(n);
      else if (outcome) rejected[outcome] = (rejected[outcome] ?? 0) + 1;
      if (outcome === "NOT_SENT" && services.some(({ name }) => this.#copies(name, n) > 0)) disowned.push(n);
    }
    const accounts = services.map(({ name, ordered }): ServiceAccount => {
      const { handled, parked } = this.#of(name);
      return {
        service: name,
        handled: confirmed.filter((n) => handled.has(n)).length,
        parked: confirmed.filter((n) => !handled.has(n) && parked.has(n)).length,
        lost: confirmed.filter((n) => this.#copies(name, n) === 0),
        duplicated: confirmed.filter((n) => this.#copies(name, n) > 1).length,
        reordered: ordered ? this.#overtaken(name, handled.keys()) : [],
      };
    });
    return { offered: this.#publishes.size, confirmed: confirmed.length, rejected, hung, disowned, services: accounts };
  }

  #overtaken(service: string, firstHandled: Iterable<number>): number[] {
    const highest = new Map<number, number>();
    // An event whose publish failed has no place in the order: it may arrive at any time.
    const confirmed = [...firstHandled].filter((n) => this.#publishes.get(n)?.outcome === "confirmed");
    return confirmed.filter((n) => {
      const before = highest.get(keyOf(n, service)) ?? n;
      highest.set(keyOf(n, service), Math.max(before, n));
      return before > n;
    });
  }

  #copies(service: string, n: number): number {
    const { handled, parked } = this.#of(service);
    return (handled.get(n) ?? 0) + (parked.get(n) ?? 0);
  }

  #of(service: string): Receipts {
    const receipts = this.#receipts.get(service);
    if (!receipts) throw new Error(`The workload has no service "${service}".`);
    return receipts;
  }
}
