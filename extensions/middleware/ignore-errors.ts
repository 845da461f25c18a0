import type { ConsumableEvent, Middleware } from "hopline";
import { codeOf, invalidOption, printable, quote, toError, truncate } from "hopline/extension";

/** Picks errors by their class, by their `code`, or by a test. A test must be synchronous: only `true` is a match. */
export type ErrorMatcher =
  | (abstract new (
      ...args: never[]
    ) => Error)
  | string
  | number
  | ((error: Error, event: ConsumableEvent<unknown>) => boolean);

/**
 * Counts a handler as having succeeded when it throws one of these errors. That is logged at `debug`, and a request
 * gets the result `undefined`. `ignoreErrors(Error)` takes all.
 */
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
  const classes = builtInClassesOf(matcher.prototype);
  if (!classes.includes("Error")) return matcher as Test;
  if (!isBuiltIn(matcher)) return (error) => error instanceof matcher;
  return (error) => builtInClassesOf(error).includes(matcher.name);
}

/** By name, since each realm has its own `Error` and `TypeError`: under Jest, Node.js throws those of another. */
function builtInClassesOf(value: unknown): string[] {
  if (typeof value !== "object" || value === null) return [];
  const owner: unknown = Object.getOwnPropertyDescriptor(value, "constructor")?.value;
  return [...(isBuiltIn(owner) ? [owner.name] : []), ...builtInClassesOf(Object.getPrototypeOf(value))];
}

function isBuiltIn(maker: unknown): maker is { readonly name: string } {
  return typeof maker === "function" && Function.prototype.toString.call(maker).endsWith("{ [native code] }");
}
