import { Chain } from "../base/chain.js";
import { soon } from "../base/soon.js";

/** Lets so many through at a time, first come, first served. */
export class Gate {
  readonly #waiting = new Chain<{ readonly alone: boolean; admit(): void }>();
  #limit: number;
  #inside = 0;
  #isTakenAlone = false;
  #onEmpty: (() => void)[] | undefined;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Whether nobody is inside, though some may wait. */
  get isEmpty(): boolean {
    return this.#inside === 0;
  }

  get isIdle(): boolean {
    return this.#inside === 0 && this.#waiting.size === 0;
  }

  /** 0 closes the gate. `Infinity` lets everyone through, even those who asked to be alone. */
  setLimit(limit: number): void {
    this.#limit = limit;
    this.#admitNext();
  }

  /** Returns nothing if the caller is inside at once. One who enters `alone` has the gate to itself. */
  enter(alone = false): Promise<void> | undefined {
    if (this.#waiting.size > 0 || !this.#fits(alone))
      return new Promise((admit) => this.#waiting.push({ alone, admit }));
    this.#take(alone);
    return undefined;
  }

  leave(): void {
    this.#inside--;
    this.#isTakenAlone = false;
    this.#admitNext();
    if (this.#inside === 0 && this.#onEmpty) for (const resolve of this.#onEmpty.splice(0)) resolve();
  }

  /** If the gate has closed since the caller entered alone, puts the caller back at the head of the line. */
  stepBackIfClosed(): Promise<void> | undefined {
    if (this.#limit > 0) return undefined;
    return new Promise((admit) => {
      this.#waiting.unshift({ alone: true, admit });
      this.leave();
    });
  }

  /** Resolves when nobody is inside. */
  emptied(): Promise<void> {
    if (this.#inside === 0) return Promise.resolve();
    return new Promise((resolve) => {
      this.#onEmpty ??= [];
      this.#onEmpty.push(resolve);
    });
  }

  #fits(alone: boolean): boolean {
    if (this.#limit === Number.POSITIVE_INFINITY) return true;
    return this.#inside < this.#limit && !this.#isTakenAlone && !(alone && this.#inside > 0);
  }

  #take(alone: boolean): void {
    this.#inside++;
    this.#isTakenAlone = alone;
  }

  /** One at a time, so that each gets the chance to close the gate behind it. */
  #admitNext(): void {
    const next = this.#waiting.first;
    if (!next || !this.#fits(next.alone)) return;
    this.#waiting.shift();
    this.#take(next.alone);
    next.admit();
    if (this.#waiting.size > 0) soon(() => this.#admitNext());
  }
}

/** A gate for one at a time under each key. A key that nobody holds takes no memory. */
export class KeyedGates {
  readonly #gates = new Map<string, Gate>();

  enter(key: string): Promise<void> | undefined {
    const gate = this.#gates.get(key) ?? new Gate(1);
    this.#gates.set(key, gate);
    return gate.enter();
  }

  leave(key: string): void {
    const gate = this.#gates.get(key);
    gate?.leave();
    if (gate?.isIdle) this.#gates.delete(key);
  }
}
