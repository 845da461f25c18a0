import type { Middleware } from "hopline";
import { check } from "hopline/extension";
import { SlidingWindow } from "./sliding-window.js";

/** The options of {@link throttle}. */
export interface ThrottleOptions {
  /** How many handlers may start in any span of `perMs`. */
  limit: number;
  /** The span of time that `limit` is for. Default: 1,000. */
  perMs?: number;
}

/**
 * Limits how often handlers start, in this process. All handlers that are given this one value share the limit.
 *
 * Messages wait in order, unacknowledged. So keep `prefetch` small enough for all of them to be handled well within the
 * consumer timeout. List it before a `timeout`, or the wait counts towards that.
 */
export function throttle(options: ThrottleOptions): Middleware {
  const { limit, perMs = 1000 } = check.options("throttle's options", options, ["limit", "perMs"]);
  check.integer("limit", limit, 1);
  const starts = new SlidingWindow(check.duration("perMs", perMs, 1));
  const line = new Set<() => void>();
  let timer: NodeJS.Timeout | undefined;

  const hasRoom = (): boolean => starts.count() < limit;
  const wakeLater = (): void => {
    if (line.size === 0 || timer) return;
    timer = setTimeout(wake, hasRoom() ? 1 : starts.untilOldestLeaves()).unref();
  };
  const wake = (): void => {
    timer = undefined;
    let room = limit - starts.count();
    for (const admit of line) {
      if (room-- <= 0) break;
      line.delete(admit);
      admit();
    }
    wakeLater();
  };

  return {
    async consume(message, next): Promise<unknown> {
      // Room is not reserved: a message that was woken may yet be held by a pause, so it looks again.
      for (let mustWait = line.size > 0 || !hasRoom(); mustWait; mustWait = !hasRoom()) {
        let admit!: () => void;
        const admitted = new Promise<void>((resolve) => {
          admit = resolve;
        });
        line.add(admit);
        wakeLater();
        try {
          await message.wait(admitted);
        } finally {
          line.delete(admit);
        }
      }
      starts.add();
      return next(message);
    },
  };
}
