const listenersBySignal = new WeakMap<AbortSignal, Set<(reason: unknown) => void>>();

/**
 * Calls back when the signal aborts, or at once if it has, until the returned function is called.
 * Any number of calls may share a signal: it gets one listener, so Node.js neither slows down nor warns of a leak.
 */
export function onAbort(signal: AbortSignal, listener: (reason: unknown) => void): () => void {
  if (signal.aborted) {
    listener(signal.reason);
    return () => {};
  }
  const listeners = listenersBySignal.get(signal) ?? new Set();
  if (!listenersBySignal.has(signal)) {
    listenersBySignal.set(signal, listeners);
    signal.addEventListener("abort", () => {
      for (const each of listeners) each(signal.reason);
      listeners.clear();
    });
  }
  listeners.add(listener);
  return () => listeners.delete(listener);
}
