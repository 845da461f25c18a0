import { entryOf } from "../../spec/maps.js";
import { printable } from "../../spec/text.js";
import { inCleanContext } from "./clean-context.js";
import { reasonOf } from "./error-chain.js";
import { writeEntry } from "./log-formats.js";
import { type Log, type LogDetails, type LogEntry, type Logger, type NestStyleLogger, shield } from "./logger.js";
import { truncate } from "./thrown.js";

type Level = LogEntry["level"];

/** The lines about one topic, since the first of them. */
interface Period {
  readonly level: Level;
  readonly queue: string | undefined;
  readonly endsAt: number;
  readonly writtenByCause: Map<string, number>;
  written: number;
  omitted: number;
  /** Set once a line has been left out. */
  timer?: NodeJS.Timeout;
}

const prefix = "hopline: ";
const periodMs = 10_000;
const linesPerCause = 10;
/** More than one cause's, so that a new error shows amid a storm of another. */
const linesPerTopic = 30;

const byLogger = new WeakMap<Logger, LimitedLog>();

/** Writes to a user's logger. Of a storm of like lines it writes the first few, and then their number. */
export class LimitedLog implements Log {
  readonly debug = this.#writer("debug");
  readonly info = this.#writer("info");
  readonly warn = this.#writer("warn");
  readonly error = this.#writer("error");
  /** There is nowhere to report that a logger has thrown. */
  readonly #write: (entry: LogEntry) => void;
  readonly #periods = new Map<string, Period>();

  /** For a logger that may be one already, as middleware's is. */
  static of(logger: Logger): LimitedLog {
    const log = logger instanceof LimitedLog ? logger : (byLogger.get(logger) ?? new LimitedLog(logger));
    byLogger.set(logger, log);
    return log;
  }

  constructor(logger: Logger | NestStyleLogger) {
    this.#write = shield("logger", (entry) => writeEntry(logger, entry), undefined);
  }

  /** Says now how many lines have been left out. */
  flush(): void {
    for (const topic of [...this.#periods.keys()]) this.#endPeriod(topic);
  }

  #writer(level: Level): Log[Level] {
    return (message, details) => {
      const {
        topic = topicOf(message),
        error,
        ...fields
      }: LogDetails = typeof details === "object" ? { ...details } : {};
      if (topic !== undefined && !this.#admits(level, topic, fields.queue, error)) return;
      // A line of ours may repeat what the broker, a sender or a callback has said.
      this.#write({ level, message: isOurs(message) ? printable(message) : message, fields, ...(error && { error }) });
    };
  }

  #admits(level: Level, topic: string, queue: string | undefined, error: Error | undefined): boolean {
    const now = performance.now();
    for (const [each, { endsAt }] of this.#periods) {
      if (endsAt > now) break;
      this.#endPeriod(each);
    }
    const begin = (): Period => ({
      level,
      queue,
      endsAt: now + periodMs,
      writtenByCause: new Map(),
      written: 0,
      omitted: 0,
    });
    const period = entryOf(this.#periods, topic, begin);
    const cause = error && period.written < linesPerTopic ? withoutIds(reasonOf(error)) : "";
    const written = period.writtenByCause.get(cause) ?? 0;
    if (period.written === linesPerTopic || written === linesPerCause) {
      period.omitted++;
      // The count belongs to no one message's trace.
      period.timer ??= inCleanContext(() => setTimeout(() => this.#endPeriod(topic), period.endsAt - now).unref());
      return false;
    }
    period.written++;
    period.writtenByCause.set(cause, written + 1);
    return true;
  }

  #endPeriod(topic: string): void {
    const period = this.#periods.get(topic);
    this.#periods.delete(topic);
    clearTimeout(period?.timer);
    if (!period?.omitted) return;
    const { level, queue, omitted } = period;
    const message = `${prefix}${omitted} more ${omitted === 1 ? "line" : "lines"} ${topic} left out.`;
    this.#write({ level, message, fields: { ...(queue !== undefined && { queue }), omitted } });
  }
}

/** What a user's middleware writes to its logger is not ours to change or leave out. */
function isOurs(message: unknown): message is string {
  return typeof message === "string" && message.startsWith(prefix);
}

function topicOf(message: unknown): string | undefined {
  if (!isOurs(message)) return undefined;
  return `like (${withoutIds(truncate(message.slice(prefix.length), 120))})`;
}

/** Texts that differ only in their numbers and ids say the same. */
function withoutIds(text: string): string {
  return text.replace(/[\w-]+/g, (word) => (/\d/.test(word) ? "…" : word));
}
