import { Console } from "node:console";
import { stackOf } from "./error-chain.js";
import type { LogEntry, Logger, NestStyleLogger } from "./logger.js";

type Method = (...parts: unknown[]) => unknown;

/** Hands an entry to a logger in the form that it expects. It returns or throws what the logger does. */
export function writeEntry(logger: Logger | NestStyleLogger, entry: LogEntry): unknown {
  if ("logEntry" in logger && typeof logger.logEntry === "function") return logger.logEntry(entry);
  if (isNestStyle(logger)) return writeAsNest(logger, entry);
  const write = (parts: unknown[]): unknown => (logger[entry.level] as Method)(...parts);
  const isPlain = !entry.error && Object.keys(entry.fields).length === 0;
  const format = isPlain ? undefined : formatFor(logger);
  try {
    if (format) return write(format(entry));
  } catch {
    // pino cannot serialise an error that is frozen, or whose getters throw.
  }
  return write([asLine(entry)]);
}

function isNestStyle(logger: Logger | NestStyleLogger): logger is NestStyleLogger {
  return (logger as Partial<Logger>).info === undefined && "log" in logger;
}

/** Only `error` takes a stack: the others would take it for the line's context. */
function writeAsNest(logger: NestStyleLogger, entry: LogEntry): unknown {
  const { level, message, error } = entry;
  if (level === "error" && error) return logger.error(message, stackOf(error));
  return logger[level === "info" ? "log" : level]?.(asLine(entry));
}

function formatFor(logger: Logger): ((entry: LogEntry) => unknown[]) | undefined {
  if (logger === console || logger instanceof Console) return forConsole;
  if (Symbol.for("pino.serializers") in logger) return forPino;
  return "transports" in logger && "exceptions" in logger ? forWinston : undefined;
}

function forPino({ message, fields, error }: LogEntry): unknown[] {
  return [{ ...fields, ...(error && { err: error }) }, message];
}

/** One object, since winston drops a second argument if the message holds a `%s`. Its formats look for `stack`. */
function forWinston({ message, fields, error }: LogEntry): unknown[] {
  return [{ message, ...fields, ...(error && { stack: stackOf(error) }) }];
}

/** Of the error itself, `console` would print control characters and every property, and only two of its causes. */
function forConsole({ message, fields, error }: LogEntry): unknown[] {
  if (!error) return [message];
  const shown = Object.assign(new Error(error.message), { stack: stackOf(error) });
  return [message.replaceAll("%", "%%"), ...(Object.keys(fields).length > 0 ? [fields] : []), shown];
}

/** A logger that we do not know may take a second argument for anything, and may count on one line. */
function asLine({ message, error }: LogEntry): string {
  return error ? `${message} | ${stackOf(error).replace(/\n */g, " | ")}` : message;
}
