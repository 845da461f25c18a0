/** A value that is there now or later. Steps that are usually synchronous return one, and then cost no promise. */
export type Eventually<T> = T | Promise<T>;

/** Continues with the value: at once if it is there. */
export function andThen<T, R>(value: T | PromiseLike<T>, next: (value: T) => Eventually<R>): Eventually<R> {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}

/** The step's value, or else what `recover` makes of whatever it throws or rejects with. */
export function orElse<T>(step: () => Eventually<T>, recover: (thrown: unknown) => T): Eventually<T> {
  try {
    const value = step();
    return value instanceof Promise ? value.catch(recover) : value;
  } catch (thrown) {
    return recover(thrown);
  }
}

export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | null | undefined)?.then === "function";
}

/** Lets steps run side by side, and hands on their values in the order in which they began. */
export class InOrder {
  #last: Promise<void> | undefined;

  /** The step must not reject. */
  keep<T>(step: Eventually<T>): Eventually<T> {
    if (this.#last === undefined && !(step instanceof Promise)) return step;
    const value = Promise.all([step, this.#last]).then(([result]) => result as T);
    const last = value.then(() => {
      if (this.#last === last) this.#last = undefined;
    });
    this.#last = last;
    return value;
  }
}
