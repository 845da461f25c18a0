/** A promise that tells when someone is given its failure, by `await`, `then` or `catch`. */
export class WatchedPromise<T> extends Promise<T> {
  readonly #onSeen: () => void;

  /** Its failure is never reported as unhandled: whoever made it knows of that, and of whether it was seen. */
  constructor(settle: (resolve: (value: T) => void, reject: (reason: unknown) => void) => void, onSeen: () => void) {
    super(settle);
    this.#onSeen = onSeen;
    super.then(undefined, () => {});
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
