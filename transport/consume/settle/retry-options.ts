/** Waits that grow by a factor. */
export interface GrowingRetry {
  /** How often the handler runs at most, the first time included. Default: 6. */
  attempts?: number;
  /** The wait before the second attempt. Default: 1,000. */
  initialMs?: number;
  /** How much longer each wait is than the last. Default: 2. */
  factor?: number;
  /** The longest wait. Default: 600,000. */
  maxMs?: number;
}

/**
 * When a failed message gets further attempts: after each of `delaysMs`, after growing waits, never (`false`), or
 * without end (`"forever"`, with waits that double from a second to a minute). After the last, it is parked.
 */
export type RetryOptions = { delaysMs: readonly number[] } | GrowingRetry | false | "forever";
