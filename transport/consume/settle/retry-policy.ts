import { checkDuration, checkInteger, invalid } from "../../base/input.js";
import { maxDelayMs } from "../../plan/delay-ladder.js";
import type { GrowingRetry, RetryOptions } from "./retry-options.js";

/** `RetryOptions` in one shape. */
export interface RetryPolicy {
  /** How often a handler runs at most. */
  readonly attempts: number;
  /** The wait after the attempt with this number. */
  delayAfter(attempt: number): number;
}

export const defaultRetry = listed([1000, 5000, 30_000, 120_000, 600_000]);
/** A prefetch of 20 messages with one key fits in the broker's consumer timeout, even if every one fails. */
export const defaultRetryInPlace = listed([1000, 5000, 30_000]);

const shapes = '{ delaysMs }, { attempts, initialMs, factor, maxMs }, false or "forever"';
const growingNames: readonly string[] = ["attempts", "initialMs", "factor", "maxMs"];

export function resolveRetry(what: string, options: RetryOptions): RetryPolicy {
  if (options === false) return listed([]);
  if (options === "forever") return growing(what, { attempts: Number.POSITIVE_INFINITY, maxMs: 60_000 });
  if (typeof options !== "object" || options === null || Array.isArray(options)) throw invalid(what, shapes, options);
  const names = Object.keys(options);
  if (names.every((name) => growingNames.includes(name))) return growing(what, options as GrowingRetry);
  if (names.length > 1 || !("delaysMs" in options)) throw invalid(what, shapes, options);
  if (!Array.isArray(options.delaysMs)) throw invalid(`${what}.delaysMs`, "a list", options.delaysMs);
  return listed(
    Array.from(options.delaysMs, (ms, index) => checkDuration(`${what}.delaysMs[${index}]`, ms, 0, maxDelayMs)),
  );
}

function listed(delaysMs: readonly number[]): RetryPolicy {
  return { attempts: delaysMs.length + 1, delayAfter: (attempt) => delaysMs[attempt - 1] ?? 0 };
}

function growing(what: string, options: GrowingRetry): RetryPolicy {
  const { attempts = 6, factor = 2 } = options;
  if (attempts !== Number.POSITIVE_INFINITY) checkInteger(`${what}.attempts`, attempts, 1);
  if (!Number.isFinite(factor) || factor < 1) throw invalid(`${what}.factor`, "a number of 1 or more", factor);
  const initialMs = checkDuration(`${what}.initialMs`, options.initialMs ?? 1000, 0, maxDelayMs);
  const maxMs = checkDuration(`${what}.maxMs`, options.maxMs ?? Math.max(600_000, initialMs), 0, maxDelayMs);
  // Zero times a power that has overflowed is not a number.
  return { attempts, delayAfter: (attempt) => initialMs && Math.min(maxMs, initialMs * factor ** (attempt - 1)) };
}
