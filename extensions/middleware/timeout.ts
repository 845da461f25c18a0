import { setMaxListeners } from "node:events";
import { HoplineError, type Middleware } from "hopline";
import { check } from "hopline/extension";

/**
 * Fails an attempt that takes longer than this with `HANDLER_TIMEOUT`, and aborts the handler's signal. The message is
 * retried like any other, and a caller of `request()` is told at once.
 *
 * A handler that ignores its signal keeps its `orderBy` key and its place in `concurrency` until it ends. Without
 * `orderBy`, its retry may run beside it. `close()` does not wait for it.
 */
export function timeout(timeoutMs: number): Middleware {
  check.duration("The timeout", timeoutMs, 1);
  return {
    async consume(message, next): Promise<unknown> {
      const { signal } = message;
      const controller = new AbortController();
      let timer: NodeJS.Timeout | undefined;
      const expiry = new Promise<never>((_, reject) => {
        timer = setTimeout(() => {
          const error = new HoplineError("HANDLER_TIMEOUT", `The handler did not end within ${timeoutMs} ms.`);
          reject(error);
          controller.abort(error);
        }, timeoutMs).unref();
      });
      const follow = (): void => controller.abort(signal.reason);
      try {
        if (signal.aborted) follow();
        // Outer middleware may give many handlers one signal, and that is no leak.
        setMaxListeners(0, signal);
        signal.addEventListener("abort", follow);
        return await Promise.race([expiry, next({ ...message, signal: controller.signal })]);
      } finally {
        clearTimeout(timer);
        signal.removeEventListener("abort", follow);
      }
    },
  };
}
