import { onAbort } from "../base/cancellation.js";
import { HoplineError } from "../base/errors.js";
import { toError } from "../base/thrown.js";

/** How one call of a batch's handler has ended. */
export interface BatchOutcome {
  /** What it has passed to `fail`, by the event's place in the batch. */
  readonly failures: ReadonlyMap<number, Error>;
  /** What it has thrown. */
  readonly error?: Error;
}

/** Never rejects. The handler's signal aborts with the first of `signals`. */
export async function callBatch<Event>(
  handler: (events: Event[], context: { fail(event: Event, error: unknown): void; signal: AbortSignal }) => unknown,
  events: readonly Event[],
  signals: Iterable<AbortSignal>,
): Promise<BatchOutcome> {
  const failures = new Map<number, Error>();
  const controller = new AbortController();
  const listeners = [...new Set(signals)].map((signal) => onAbort(signal, (reason) => controller.abort(reason)));
  let isOver = false;
  const fail = (event: Event, error: unknown): void => {
    const place = events.indexOf(event);
    if (place < 0) throw new HoplineError("INVALID_OPTION", "fail() takes one of the batch's own events, not a copy.");
    if (isOver) throw new HoplineError("INVALID_OPTION", "fail() came after the batch had ended. Await that work.");
    if (!failures.has(place)) failures.set(place, toError(error));
  };
  try {
    // A copy, since the handler may sort or empty it.
    await handler([...events], { fail, signal: controller.signal });
    return { failures };
  } catch (thrown) {
    return { failures, error: toError(thrown) };
  } finally {
    isOver = true;
    for (const unlisten of listeners) unlisten();
  }
}
