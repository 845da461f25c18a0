import { HoplineError } from "hopline";
import { type ExtensionHost, toError } from "hopline/extension";
import type { DestinationPauses } from "./destination-pauses.js";
import type { RefusedRow, Settlement, WaitingRow } from "./row-source.js";

/** Sends rows without waiting in between, and resolves when the broker has answered for each, or the signal has aborted. */
export async function sendBatch(
  host: Pick<ExtensionHost, "send">,
  pauses: DestinationPauses,
  rows: readonly WaitingRow[],
  signal: AbortSignal,
): Promise<Settlement> {
  const sent: WaitingRow[] = [];
  const refused: RefusedRow[] = [];
  const counts = new Map<string, number>();
  const failures = new Map<string, Error>();
  const onFailure = (row: WaitingRow, thrown: unknown): void => {
    const error = toError(thrown);
    if (!(error instanceof HoplineError && error.retryable)) refused.push({ row, error });
    else if (!failures.has(row.destination)) failures.set(row.destination, error);
  };

  const answers: Promise<unknown>[] = [];
  for (const row of rows) {
    const { destination, message } = row;
    const count = counts.get(destination) ?? 0;
    if (failures.has(destination) || count === pauses.allowanceOf(destination)) continue;
    counts.set(destination, count + 1);
    try {
      if (!("destination" in message)) throw message;
      const confirmed = host.send(message, signal);
      answers.push(
        confirmed.then(
          () => sent.push(row),
          (thrown) => onFailure(row, thrown),
        ),
      );
    } catch (thrown) {
      onFailure(row, thrown);
    }
  }
  await Promise.all(answers);

  for (const destination of counts.keys()) {
    const failure = failures.get(destination);
    if (failure) pauses.onFailure(destination, failure, performance.now());
    else pauses.onSuccess(destination);
  }
  return { sent, refused };
}
