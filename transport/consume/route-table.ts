import { hasWildcard, wordsOf } from "../../spec/routing.js";
import { PatternIndex } from "../../spec/topology/pattern-index.js";

interface Ranked<T> {
  readonly value: T;
  /** Compared place by place; the lowest wins. */
  readonly rank: readonly number[];
}

/** Keys that hold ids never repeat, so what is remembered has to be bounded. */
const maxRemembered = 10_000;

/**
 * Finds the most specific pattern that matches a key: the one with the most plain words, then with the fewest `#`,
 * then with the most `*`, then the first added. The time does not grow with the number of patterns.
 */
export class RouteTable<T> {
  readonly #byPattern = new Map<string, T>();
  readonly #exact = new Map<string, T>();
  readonly #wildcards = new PatternIndex<Ranked<T>>();
  readonly #remembered = new Map<string, T>();

  has(pattern: string): boolean {
    return this.#byPattern.has(pattern);
  }

  add(pattern: string, value: T): void {
    const words = wordsOf(pattern);
    const hashes = words.filter((word) => word === "#").length;
    const stars = words.filter((word) => word === "*").length;
    const rank = [hashes + stars - words.length, hashes, -stars, this.#byPattern.size];
    if (hasWildcard(pattern)) this.#wildcards.set(pattern, { value, rank });
    else this.#exact.set(pattern, value);
    this.#byPattern.set(pattern, value);
    this.#remembered.clear();
  }

  find(key: string): T | undefined {
    return this.#exact.get(key) ?? this.#remembered.get(key) ?? this.#search(key);
  }

  #search(key: string): T | undefined {
    const [best] = this.#wildcards.match(key).sort(byRank);
    // All at once: in a map of this size, dropping the oldest for each new key takes over ten times as long.
    if (this.#remembered.size >= maxRemembered) this.#remembered.clear();
    if (best) this.#remembered.set(key, best.value);
    return best?.value;
  }
}

function byRank<T>(a: Ranked<T>, b: Ranked<T>): number {
  return a.rank.map((score, place) => score - (b.rank[place] as number)).find((difference) => difference !== 0) ?? 0;
}
