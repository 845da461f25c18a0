import { onAbort } from "../base/cancellation.js";
import { sleep } from "../base/clock.js";

const tickMs = 100;

/**
 * Waits for the broker's answer, and tells whether it came in time. Time is counted in ticks, so a process that is
 * frozen or busy meanwhile does not blame the broker. Nor does time count while `isExcused`.
 */
export async function isAnswered(
  question: Promise<unknown>,
  patienceMs: number,
  ended: AbortSignal,
  isExcused: () => boolean,
): Promise<boolean> {
  const answered = new AbortController();
  question.then(
    () => answered.abort(),
    () => {},
  );
  const over = AbortSignal.any([answered.signal, ended]);
  for (let leftMs = patienceMs; leftMs > 0 && !over.aborted; leftMs -= isExcused() ? 0 : tickMs) {
    await sleep(tickMs, over);
  }
  return answered.signal.aborted;
}

/** Aborts the controller when the time is up, or with the signal, unless the returned function is called first. */
export function abortAfter(
  controller: AbortController,
  withinMs: number,
  signal: AbortSignal | undefined,
  why = `no answer in ${withinMs} ms`,
): () => void {
  const timer = setTimeout(() => controller.abort(new Error(why)), withinMs);
  const unlisten = signal && onAbort(signal, (reason) => controller.abort(reason));
  return () => {
    clearTimeout(timer);
    unlisten?.();
  };
}
