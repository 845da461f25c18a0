import { onAbort } from "./cancellation.js";

/** Node.js fires a timer at once when it is set beyond this. */
export const longestTimerMs = 2 ** 31 - 1;

/** The time in which retries wait. A driver supplies it, so that an in-process broker can skip ahead. */
export interface Clock {
  /** Calls back after the delay, unless the returned function is called first. */
  after(delayMs: number, callback: () => void): () => void;
}

export const systemClock: Clock = {
  after(delayMs: number, callback: () => void): () => void {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
};

/** Resolves after the delay, or as soon as the signal aborts. */
export function sleep(delayMs: number, signal: AbortSignal, clock: Clock = systemClock): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) return resolve();
    const wake = (): void => {
      cancel();
      unlisten();
      resolve();
    };
    const cancel = clock.after(delayMs, wake);
    const unlisten = onAbort(signal, wake);
  });
}
