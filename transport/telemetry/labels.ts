import type { RoutingKeyMapper } from "../../spec/index.js";

/** Stands for every value past a label's limit. */
const other = "other";
/** A word of a key that has a digit, and is no version such as `v2`. */
const wordWithId = /(?<=^|\.)(?!v\d+(?:\.|$))[^.\d]*\d[^.]*/g;

/** Admits so many different values, first come, first served. */
class Quota {
  readonly #admitted = new Set<string>();
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  has(value: string): boolean {
    return this.#admitted.has(value);
  }

  admit(value: string): string | undefined {
    if (this.#admitted.size < this.#limit) this.#admitted.add(value);
    return this.has(value) ? value : undefined;
  }
}

/** Bounds what one connection puts into metric labels and span names, each of which a backend keeps for good. */
export class Labels {
  readonly #mapper: RoutingKeyMapper | undefined;
  readonly #onLimit: (key: string, label: string) => void;
  readonly #plainKeys = new Quota(200);
  /** Apart, so that they cannot crowd out the others. */
  readonly #keysWithIds = new Quota(50);
  readonly #places = new Quota(500);
  readonly #errorTypes = new Quota(100);
  #hasReachedLimit = false;

  /** @param onLimit Called for the first key that does not get its own label. */
  constructor(mapper: RoutingKeyMapper | undefined, onLimit: (key: string, label: string) => void) {
    this.#mapper = mapper;
    this.#onLimit = onLimit;
  }

  key(routingKey: string): string {
    const key = this.#mapper?.(routingKey) ?? routingKey;
    if (this.#plainKeys.has(key)) return key;
    const pattern = key.replace(wordWithId, "*");
    const label =
      (pattern === key ? undefined : this.#keysWithIds.admit(key)) ?? this.#plainKeys.admit(pattern) ?? other;
    if (label !== key && !this.#hasReachedLimit) {
      this.#hasReachedLimit = true;
      this.#onLimit(key, label);
    }
    return label;
  }

  /** An exchange or a queue. */
  place(name: string): string {
    return this.#places.admit(name) ?? other;
  }

  /** OpenTelemetry's conventions have their own word for the rest. */
  errorType(type: string): string {
    return this.#errorTypes.admit(type) ?? "_OTHER";
  }
}
