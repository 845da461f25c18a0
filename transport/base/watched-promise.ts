/** Settles as another promise does, and tells when someone is given its failure, by `await`, `then` or `catch`. */
export class WatchedPromise<T> extends Promise<T> {
  readonly #onSeen: () => void;

  /** @param onEnded Called when the outcome is there, whether or not anyone waits for it. */
  constructor(source: Promise<T>, onEnded: () => void, onSeen: () => void) {
    super((resolve, reject) => {
      source.then(onEnded, onEnded);
      source.then(resolve, reject);
    });
    this.#onSeen = onSeen;
  }

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise.
  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    super.then(undefined, this.#onSeen);
    return super.then(onValue, onError);
  }
}
