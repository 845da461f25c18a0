type Run = { isAbandoned(): boolean; onEnd?: () => void };

/**
 * The decorated methods that are running. A consumer's drain does not wait for one that a timeout has given up on, and
 * that one may still use its providers.
 */
export class RunningMethods {
  readonly #runs = new Set<Run>();

  async track<T>(isAbandoned: () => boolean, work: () => Promise<T>): Promise<T> {
    const run: Run = { isAbandoned };
    this.#runs.add(run);
    try {
      return await work();
    } finally {
      this.#runs.delete(run);
      run.onEnd?.();
    }
  }

  /** Call it once, after the drain. A method that still runs then, and is not abandoned, is what awaits the shutdown. */
  async abandonedEnded(): Promise<void> {
    const endOf = (run: Run): Promise<void> =>
      new Promise((resolve) => {
        run.onEnd = resolve;
      });
    await Promise.all([...this.#runs].filter((run) => run.isAbandoned()).map(endOf));
  }
}
