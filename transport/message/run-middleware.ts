/** Middleware for either direction. */
type Wrapper<M, R> = (message: M, next: (message: M) => Promise<R>) => R | PromiseLike<R>;

/** Stands between a call of `next` and its middleware. After `release`, that middleware's own answer counts. */
export type NextWatcher<R> = (outcome: Promise<R>, release: () => void) => Promise<R>;

/**
 * Runs a message through middleware and then `last`. What any of them throws becomes a rejection.
 *
 * Middleware that calls `next` and returns nothing has forgotten to return, so the outcome of `next` counts. Otherwise
 * it would pass for the broker's confirm, or get a message acknowledged while its handler runs.
 */
export function runMiddleware<M, R>(
  chain: readonly Wrapper<M, R>[],
  message: M,
  last: (message: M) => R | PromiseLike<R>,
  watch: NextWatcher<R>,
): Promise<R> {
  const runFrom = async (index: number, given: M): Promise<R> => {
    const middleware = chain[index];
    if (!middleware) return await last(given);
    let owed: Promise<R> | undefined;
    const answer = await middleware(given, (passed = given) => {
      const outcome = watch(runFrom(index + 1, passed), () => {
        if (owed === outcome) owed = undefined;
      });
      owed = outcome;
      return outcome;
    });
    return answer === undefined && owed ? owed : answer;
  };
  return runFrom(0, message);
}
