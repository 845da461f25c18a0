import type { ConsumableEvent, Middleware } from "hopline";
import { codeOf, invalidOption, printable, quote, toError, truncate } from "hopline/extension";

/** Picks errors by their class, by their `code`, or by a test. */
export type ErrorMatcher =
  | (abstract new (
      ...args: never[]
    ) => Error)
  | string
  | number
  | ((error: Error, event: ConsumableEvent<unknown>) => boolean);

/** Counts a handler as having succeeded when it throws one of these errors. `ignoreErrors(Error)` takes all. */
export function ignoreErrors(...matchers: [ErrorMatcher, ...ErrorMatcher[]]): Middleware {
  if (matchers.length === 0) throw invalidOption("What ignoreErrors is given", expected, undefined);
  const tests = matchers.map(testFor);
  return {
    async consume(message, next): Promise<unknown> {
      try {
        return await next(message);
      } catch (thrown) {
        const { event, logger } = message;
        const error = toError(thrown);
        // A promise would pass for true, and the message would be gone.
        if (!tests.some((test) => test(error, event) === true)) throw thrown;
        logger.debug(`hopline: ${quote(event.deliveryInfo.key)} ignores: ${printable(truncate(error.message, 1000))}`);
        return undefined;
      }
    },
  };
}

type Test = (error: Error, event: ConsumableEvent<unknown>) => boolean;

const expected = "an error class, an error code, or a function that tests the error";

function testFor(matcher: ErrorMatcher): Test {
  if (typeof matcher === "string" || typeof matcher === "number") return (error) => codeOf(error) === matcher;
  if (typeof matcher !== "function") throw invalidOption("What ignoreErrors is given", expected, matcher);
  const isClass = matcher === Error || matcher.prototype instanceof Error;
  return isClass ? (error) => error instanceof matcher : (matcher as Test);
}
