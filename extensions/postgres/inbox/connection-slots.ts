import type { Database, StopSignal } from "../database/database.js";

const shared = new WeakMap<object, ConnectionSlots>();

/**
 * Lets handlers take all of a pool's connections but one. If they took all, and each then wanted a second one, none would
 * ever end. The last one also keeps the relay going.
 */
export class ConnectionSlots {
  /** In the order of their arrival. */
  readonly #waiting = new Set<() => void>();
  #free: number;

  static of(database: Database<unknown>): ConnectionSlots {
    const slots = shared.get(database) ?? new ConnectionSlots(Math.max(1, (database.poolSize ?? 10) - 1));
    shared.set(database, slots);
    return slots;
  }

  constructor(size: number) {
    this.#free = size;
  }

  async run<T>(signal: StopSignal, work: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
    try {
      signal.throwIfAborted();
      return await work();
    } finally {
      this.#release();
    }
  }

  #release(): void {
    const [next] = this.#waiting;
    if (next && this.#waiting.delete(next)) next();
    else this.#free++;
  }
}
