/** Lets a caller wait for a condition on state that others change. */
export class Changes {
  readonly #checks = new Set<() => void>();

  /** Call it after every change that a condition may depend on. */
  notify(): void {
    for (const check of this.#checks) check();
  }

  /** Resolves once the condition holds, and rejects with whatever it throws. */
  until(condition: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      const check = (): void => {
        try {
          if (!condition()) return;
          resolve();
        } catch (error) {
          reject(error);
        }
        this.#checks.delete(check);
      };
      this.#checks.add(check);
      check();
    });
  }
}
