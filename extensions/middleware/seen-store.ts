import { check } from "hopline/extension";

const optionNames = ["maxEntries", "ttlMs"] as const;

/** What is remembered of a message that has succeeded. */
export interface Seen {
  /** What a request's handler returned, with which its duplicates are answered. */
  readonly result?: unknown;
}

/** Where `deduplicate` remembers. A key is 43 characters of Base64url. The store decides when to forget. */
export interface SeenStore {
  /** What was set under the key, if anything. A failure fails the attempt, which is retried. */
  get(key: string): Seen | null | undefined | PromiseLike<Seen | null | undefined>;
  /** Called once the handler has succeeded. A failure is logged, and the message is still acknowledged. */
  set(key: string, seen: Seen): unknown;
}

/** The options of {@link memoryStore}. */
export interface MemoryStoreOptions {
  /** Beyond so many, the oldest is forgotten. At most 10,000,000. Default: 100,000. */
  maxEntries?: number;
  /** How long each is remembered. Default: 3,600,000. */
  ttlMs?: number;
}

/** A bounded store in this process. It knows nothing of other replicas, and forgets all at a restart. */
export function memoryStore(options: MemoryStoreOptions = {}): SeenStore {
  const { maxEntries = 100_000, ttlMs = 3_600_000 } = check.options("memoryStore's options", options, optionNames);
  check.integer("maxEntries", maxEntries, 1, 10_000_000);
  check.duration("ttlMs", ttlMs, 1, Number.POSITIVE_INFINITY);
  const entries = new Map<string, Entry>();
  // A map slows down as its front is taken away, so the entries also form a ring by age. This one joins its two ends.
  const ends = { expiresAt: Number.POSITIVE_INFINITY } as Entry;
  ends.older = ends.newer = ends;

  const forget = ({ key, older, newer }: Entry): void => {
    older.newer = newer;
    newer.older = older;
    entries.delete(key);
  };
  const trim = (): void => {
    const now = performance.now();
    while (entries.size > maxEntries || ends.newer.expiresAt <= now) forget(ends.newer);
  };
  return {
    get(key: string): Seen | undefined {
      trim();
      return entries.get(key)?.seen;
    },
    set(key: string, seen: Seen): void {
      const former = entries.get(key);
      if (former) forget(former);
      const entry: Entry = { key, seen, expiresAt: performance.now() + ttlMs, older: ends.older, newer: ends };
      entry.older.newer = ends.older = entry;
      entries.set(key, entry);
      trim();
    },
  };
}

interface Entry {
  readonly key: string;
  readonly seen: Seen;
  readonly expiresAt: number;
  older: Entry;
  newer: Entry;
}
