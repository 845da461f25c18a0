import { onAbort } from "../base/cancellation.js";
import { Chain } from "../base/chain.js";
import { soon } from "../base/soon.js";

type Waiter = { readonly alone: boolean; admit(): void };

/** Lets so many through at a time, first come, first served. */
export class Gate {
  readonly #waiting = new Chain<Waiter>();
  /** They go before all who wait. */
  #steppedBack: Waiter[] | undefined;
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

  get inside(): number {
    return this.#inside;
  }

  get isOpen(): boolean {
    return this.#limit > 0;
  }

  /** 0 closes the gate. `Infinity` lets everyone through, even those who asked to be alone. */
  setLimit(limit: number): void {
    this.#limit = limit;
    this.#admitNext();
  }

  /**
   * Returns nothing if the caller is inside at once. One who enters `alone` has the gate to itself.
   *
   * @param signal Takes the caller out of the line, and rejects.
   */
  enter(alone = false, signal?: AbortSignal): Promise<void> | undefined {
    if (this.#next || !this.#fits(alone)) return this.#wait(alone, signal);
    this.#take(alone);
    return undefined;
  }

  /** For one who has stepped out for a while: neither the limit nor the line holds it up. */
  reenter(): void {
    this.#inside++;
  }

  leave(): void {
    this.#inside--;
    if (this.#inside === 0) this.#isTakenAlone = false;
    this.#admitNext();
    if (this.#inside === 0 && this.#onEmpty) for (const resolve of this.#onEmpty.splice(0)) resolve();
  }

  /** If the gate has closed since the caller entered, puts the caller back, ahead of all who have not been inside. */
  stepBackIfClosed(): Promise<void> | undefined {
    if (this.#limit > 0) return undefined;
    return new Promise((admit) => {
      this.#steppedBack ??= [];
      this.#steppedBack.push({ alone: this.#isTakenAlone, admit });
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

  get #next(): Waiter | undefined {
    return this.#steppedBack?.[0] ?? this.#waiting.first;
  }

  #wait(alone: boolean, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const admit = (): void => {
        unlisten?.();
        resolve();
      };
      const place = this.#waiting.push({ alone, admit });
      const withdraw = (reason: unknown): void => {
        this.#waiting.remove(place);
        reject(reason);
      };
      const unlisten = signal && onAbort(signal, withdraw);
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
    const next = this.#next;
    if (!next || !this.#fits(next.alone)) return;
    if (!this.#steppedBack?.shift()) this.#waiting.shift();
    this.#take(next.alone);
    next.admit();
    if (this.#next) soon(() => this.#admitNext());
  }
}
