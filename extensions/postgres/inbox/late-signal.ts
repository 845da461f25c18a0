import type { HandlerContext } from "hopline";
import type { StopSignal } from "../database/database.js";

const followAfterMs = 100;

/**
 * Follows an attempt's signal once the handler has asked for it, or has taken a while. Making an `AbortSignal` costs a tenth
 * of a quick transaction. An abort that is missed until then is like one that comes just after COMMIT has gone out.
 */
export class LateSignal implements StopSignal {
  readonly #context: HandlerContext;
  readonly #timer = setTimeout(() => this.follow(), followAfterMs).unref();
  #signal: AbortSignal | undefined;
  #listeners: (() => void)[] = [];

  constructor(context: HandlerContext) {
    this.#context = context;
  }

  get aborted(): boolean {
    return this.#signal?.aborted ?? false;
  }

  get reason(): unknown {
    return this.#signal?.reason;
  }

  follow(): AbortSignal {
    if (this.#signal) return this.#signal;
    this.#signal = this.#context.signal;
    if (this.#signal.aborted) this.#onAbort();
    else this.#signal.addEventListener("abort", this.#onAbort);
    return this.#signal;
  }

  throwIfAborted(): void {
    this.#signal?.throwIfAborted();
  }

  addEventListener(_type: "abort", listener: () => void): void {
    this.#listeners.push(listener);
  }

  removeEventListener(_type: "abort", listener: () => void): void {
    this.#listeners = this.#listeners.filter((other) => other !== listener);
  }

  end(): void {
    clearTimeout(this.#timer);
    this.#signal?.removeEventListener("abort", this.#onAbort);
  }

  readonly #onAbort = (): void => {
    for (const listener of this.#listeners) listener();
  };
}

/** What a handler under `once` gets. */
export class TransactionContext<Transaction> implements HandlerContext {
  readonly attempt: number;
  readonly transaction: Transaction;
  readonly #signal: LateSignal;

  constructor(attempt: number, signal: LateSignal, transaction: Transaction) {
    this.attempt = attempt;
    this.transaction = transaction;
    this.#signal = signal;
  }

  get signal(): AbortSignal {
    return this.#signal.follow();
  }
}
