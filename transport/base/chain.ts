/** A value's place in a {@link Chain}. */
export interface ChainLink<T> {
  readonly value: T;
  previous: ChainLink<T> | undefined;
  next: ChainLink<T> | undefined;
}

/**
 * A waiting line that anyone can leave in constant time. Arrays and sets slow down as their front is taken away, and a
 * busy set's old tables keep what has left it alive until a full collection.
 */
export class Chain<T> {
  #first: ChainLink<T> | undefined;
  #last: ChainLink<T> | undefined;
  #size = 0;

  get first(): T | undefined {
    return this.#first?.value;
  }

  get size(): number {
    return this.#size;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let link = this.#first; link; link = link.next) yield link.value;
  }

  push(value: T): ChainLink<T> {
    return this.#insert({ value, previous: this.#last, next: undefined });
  }

  unshift(value: T): ChainLink<T> {
    return this.#insert({ value, previous: undefined, next: this.#first });
  }

  shift(): void {
    if (this.#first) this.remove(this.#first);
  }

  /** The link must be in this chain. */
  remove(link: ChainLink<T>): void {
    const { previous, next } = link;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    link.previous = link.next = undefined;
    this.#size--;
  }

  #insert(link: ChainLink<T>): ChainLink<T> {
    if (link.previous) link.previous.next = link;
    else this.#first = link;
    if (link.next) link.next.previous = link;
    else this.#last = link;
    this.#size++;
    return link;
  }
}
