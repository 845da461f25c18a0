/** Thrown when a piece of work has used up its budget. */
export class OverBudget extends Error {}

/** Well within the call stack of any JavaScript engine. */
const maxDepth = 500;

/** Bounds work whose cost a small input can blow up. It counts steps, so the outcome is the same on every machine. */
export class Budget {
  spent = 0;
  readonly #steps: number;
  #depth = 0;

  constructor(steps: number) {
    this.#steps = steps;
  }

  spend(steps = 1): void {
    this.spent += steps;
    if (this.spent > this.#steps) throw new OverBudget();
  }

  /** Runs one level of a recursion. */
  nested<T>(work: () => T): T {
    this.spend();
    if (++this.#depth > maxDepth) throw new OverBudget();
    const result = work();
    this.#depth--;
    return result;
  }
}
