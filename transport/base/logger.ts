import { printable } from "../../spec/text.js";
import { reasonOf } from "./error-chain.js";
import { isThenable } from "./eventually.js";
import { toError } from "./thrown.js";

/**
 * Where hopline writes. `console` is one, and so are pino and winston, which each get fields in their own way. What it
 * throws is ignored.
 */
export interface Logger {
  /** A step failed that has a fallback, or an error was ignored. */
  debug(message: string): void;
  /** Something has recovered. */
  info(message: string): void;
  /** A message is retried, a connection is lost, or `close()` is still waiting for handlers. */
  warn(message: string): void;
  /** A message is parked or dropped, a callback throws, or something stalls or needs a person. */
  error(message: string): void;
  /** Gets every line, with its fields and its error, in place of the other four. Default: those get one string. */
  logEntry?(entry: LogEntry): void;
}

/** NestJS's `Logger`, or any other `LoggerService`: it has `log` in place of `info`. */
export interface NestStyleLogger {
  log(message: string): void;
  warn(message: string): void;
  error(message: string, stack?: string): void;
  debug?(message: string): void;
}

/** One line of the log. */
export interface LogEntry {
  readonly level: "debug" | "info" | "warn" | "error";
  /** Complete without the fields. Control characters are escaped, so no message can forge a line. */
  readonly message: string;
  readonly fields: LogFields;
  /** What your own code threw, or what else lies behind the line. */
  readonly error?: Error;
}

/** What a line of the log is about. Each field is there if it applies. */
export interface LogFields {
  /** The consumer's queue. */
  readonly queue?: string;
  /** The message's routing key. */
  readonly key?: string;
  /** The event's id. */
  readonly id?: string;
  /** The attempt that failed, from 1. */
  readonly attempt?: number;
  /** Why the message was parked or dropped. */
  readonly reason?: string;
  /** The code of hopline's own error. */
  readonly code?: string;
  /** How many like lines were left out. In ten seconds a topic gets 30 lines, and one error 10 of those. */
  readonly omitted?: number;
}

export interface LogDetails extends LogFields {
  readonly error?: Error;
  /** What such lines have in common, as it reads after "more lines". Default: their text, without numbers and ids. */
  readonly topic?: string;
}

/** The user's logger as hopline's own code writes to it. It never throws. */
export type Log = Record<LogEntry["level"], (message: string, details?: LogDetails) => void>;

/** Logs what some code of the user's has thrown, which it may do for every message. `what` is such as `"X threw"`. */
export function logThrown(log: Log, what: string, thrown: unknown): void {
  const error = toError(thrown);
  log.error(`hopline: ${what}: ${printable(reasonOf(error))}`, { error, topic: `about how ${what}` });
}

/** Wraps a user's callback, so that what it throws or rejects with is logged and goes no further. */
export function shield<A extends unknown[]>(
  name: string,
  callback: (...args: A) => unknown,
  log: Log | undefined,
): (...args: A) => void {
  const report = (thrown: unknown): void => log && logThrown(log, `${name} threw`, thrown);
  return (...args) => {
    try {
      const result = callback(...args);
      if (isThenable(result)) result.then(undefined, report);
    } catch (thrown) {
      report(thrown);
    }
  };
}
