import { HoplineError } from "hopline";
import { type ExtensionHost, toError } from "hopline/extension";
import type { DestinationPauses } from "./destination-pauses.js";
import type { RefusedRow, Settlement, WaitingRow } from "./row-source.js";

/** Sends the rows of one pass, without waiting in between. Once a row has to wait, so do the later ones to its destination. */
export class PassSender {
  readonly #host: Pick<ExtensionHost, "send">;
  readonly #pauses: DestinationPauses;
  readonly #signal: AbortSignal;
  readonly #counts = new Map<string, number>();
  readonly #failures = new Map<string, Error>();
  #hasSkipped = false;

  constructor(host: Pick<ExtensionHost, "send">, pauses: DestinationPauses, signal: AbortSignal) {
    this.#host = host;
    this.#pauses = pauses;
    this.#signal = signal;
  }

  /** Whether any row is known to stay behind. */
  get leavesRows(): boolean {
    return this.#hasSkipped || this.#failures.size > 0;
  }

  /** Resolves when the broker has answered for each row, or the signal has aborted. */
  async send(rows: readonly WaitingRow[]): Promise<Settlement> {
    const sent: WaitingRow[] = [];
    const refused: RefusedRow[] = [];
    const onFailure = (row: WaitingRow, thrown: unknown): void => {
      const error = toError(thrown);
      if (!(error instanceof HoplineError && error.retryable)) refused.push({ row, error });
      else if (!this.#failures.has(row.destination)) this.#failures.set(row.destination, error);
    };
    const answers: Promise<unknown>[] = [];
    for (const row of rows) {
      if (!this.#admits(row.destination)) continue;
      try {
        if (!("destination" in row.message)) throw row.message;
        const confirmed = this.#host.send(row.message, this.#signal);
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
    return { sent, refused };
  }

  /** Pauses each destination that has failed, and trusts the others more. */
  end(): void {
    for (const destination of this.#counts.keys()) {
      const failure = this.#failures.get(destination);
      if (failure) this.#pauses.onFailure(destination, failure, performance.now());
      else this.#pauses.onSuccess(destination);
    }
  }

  #admits(destination: string): boolean {
    const count = this.#counts.get(destination) ?? 0;
    const mustWait = this.#failures.has(destination) || count === this.#pauses.allowanceOf(destination);
    if (mustWait) this.#hasSkipped = true;
    else this.#counts.set(destination, count + 1);
    return !mustWait;
  }
}
