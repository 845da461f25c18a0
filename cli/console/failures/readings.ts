import { statisticsAgeMs } from "../../live/held.js";
import type { Figure, ReadingState } from "../api.js";
import { KeptMessages } from "../kept-messages.js";
import type { Entry } from "./entry.js";

export interface Reading extends Omit<ReadingState, "listed"> {
  /** The rows of the overview under which its queue stands. */
  readonly rows: readonly string[];
  /** By key, in the queue's order. */
  readonly entries: Map<string, Entry>;
}

const keptBytes = 24 * 2 ** 20;

/**
 * What each dead queue held when it was last read. Pages are served from here, so that no refresh, reload or second tab
 * has to touch a message.
 */
export class Readings {
  readonly contents = new KeptMessages(keptBytes);
  readonly #byQueue = new Map<string, Reading>();
  readonly #countedAt = new Map<string, number>();
  #revision = 0;

  get revision(): number {
    return this.#revision;
  }

  get all(): Reading[] {
    return [...this.#byQueue.values()];
  }

  of(deadQueue: string): Reading | undefined {
    return this.#byQueue.get(deadQueue);
  }

  find(key: string): Entry | undefined {
    for (const { entries } of this.#byQueue.values()) if (entries.has(key)) return entries.get(key);
    return undefined;
  }

  /** What a run has just counted, for as long as the broker's statistics may be older. */
  recentCount(deadQueue: string): number | undefined {
    const isRecent = Date.now() - (this.#countedAt.get(deadQueue) ?? 0) < statisticsAgeMs;
    return isRecent ? (this.of(deadQueue)?.total ?? undefined) : undefined;
  }

  /** Takes the place of the queue's last reading. */
  put(reading: Reading): void {
    for (const key of this.of(reading.deadQueue)?.entries.keys() ?? [])
      if (!reading.entries.has(key)) this.contents.forget(key);
    this.#set(reading);
    for (const entry of reading.entries.values()) entry.firstReadIn ||= this.#revision;
  }

  /** For messages that have left their queue, which then held `total`. */
  remove(deadQueue: string, keys: readonly string[], total: Figure): void {
    const reading = this.#byQueue.get(deadQueue);
    if (!reading) return;
    for (const key of keys) {
      reading.entries.delete(key);
      this.contents.forget(key);
    }
    this.#set({ ...reading, total });
  }

  forget(deadQueue: string): void {
    for (const key of this.of(deadQueue)?.entries.keys() ?? []) this.contents.forget(key);
    if (this.#byQueue.delete(deadQueue)) this.#revision++;
  }

  #set(reading: Reading): void {
    this.#byQueue.set(reading.deadQueue, reading);
    this.#countedAt.set(reading.deadQueue, Date.now());
    this.#revision++;
  }
}
