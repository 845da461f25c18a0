/** Waits that grow by a factor. */
export interface GrowingRetry {
  /** How often the handler runs at most, the first time included: from 1 to `Infinity`. Default: 6. */
  attempts?: number;
  /** The wait before the second attempt, up to 30 days. Default: 1,000. */
  initialMs?: number;
  /** How much longer each wait is than the last, from 1. Default: 2. */
  factor?: number;
  /** The longest wait, up to 30 days. Default: 600,000, or `initialMs` if that is more. */
  maxMs?: number;
}

/**
 * When a failed message gets further attempts: after each of `delaysMs`, after growing waits, never (`false`), or
 * without end (`"forever"`, with waits that double from a second to a minute). After the last, it is parked.
 *
 * A retry waits in the delay queues, for 100 ms to 30 days in steps of 100 ms, and then joins the end of its queue. It
 * waits in place, unacknowledged, under `orderBy`, on an ephemeral queue, a stream or a queue with `reject-publish`, or
 * with headers of over 100,000 bytes. There the count starts anew at a redelivery, and the message is parked as
 * `held-too-long` if its next wait would end over 20 minutes after its delivery.
 */
export type RetryOptions = { delaysMs: readonly number[] } | GrowingRetry | false | "forever";
