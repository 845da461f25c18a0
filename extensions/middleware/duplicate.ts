import type { Middleware } from "hopline";
import { mustBeCalled } from "hopline/extension";

/** Runs the handler a second time after each success, to test that it is idempotent. The second result counts. */
export function duplicate(): Middleware {
  return {
    async consume(message, next): Promise<unknown> {
      await next(message);
      return next(message);
    },
  };
}
mustBeCalled(duplicate);
