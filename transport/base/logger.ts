import { isThenable } from "./eventually.js";
import { toError } from "./thrown.js";

/** Where hopline writes. `console` is one, and so are pino and winston. */
export interface Logger {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

/** Wraps a user's callback, so that what it throws or rejects with is logged and goes no further. */
export function shield<A extends unknown[]>(
  name: string,
  callback: (...args: A) => unknown,
  logger: Logger | undefined,
): (...args: A) => void {
  const report = (thrown: unknown): void => logger?.error(`hopline: ${name} threw: ${toError(thrown).message}`);
  return (...args) => {
    try {
      const result = callback(...args);
      if (isThenable(result)) result.then(undefined, report);
    } catch (thrown) {
      report(thrown);
    }
  };
}

/** A logger that never throws. There is nowhere to report that it tried. */
export function shieldLogger(logger: Logger): Logger {
  const level = (name: keyof Logger): ((message: string) => void) =>
    shield(name, (message) => logger[name](message), undefined);
  return { debug: level("debug"), info: level("info"), warn: level("warn"), error: level("error") };
}
