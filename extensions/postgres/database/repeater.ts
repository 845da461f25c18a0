import { HoplineError } from "hopline";

export interface RepeaterNeeds {
  /** Resolves to the time until the next step. The signal aborts when it has taken too long. */
  step(signal: AbortSignal): Promise<number>;
  /** Gets each step's failure, and `undefined` for each success. */
  report(failure: unknown): void;
}

/** A database that is cut off, or a lock that is never released, gives no error by itself. */
const stepLimitMs = 30_000;
const afterFailureMs = 1000;

type State =
  | { readonly kind: "stopped" }
  | { readonly kind: "waiting"; readonly timer: NodeJS.Timeout; readonly dueAt: number }
  | { readonly kind: "stepping"; atMostMs: number };

/** Takes one step on the database after another, in the background. */
export class Repeater {
  readonly #needs: RepeaterNeeds;
  #state: State = { kind: "stopped" };
  #stepping: Promise<unknown> = Promise.resolve();
  #late = new AbortController();

  constructor(needs: RepeaterNeeds) {
    this.#needs = needs;
  }

  get isRunning(): boolean {
    return this.#state.kind !== "stopped";
  }

  start(): void {
    if (this.#state.kind === "stopped") this.#wait(0);
  }

  /** Has a step begin within this time from now, or from the end of the one that runs. */
  hurry(withinMs: number): void {
    const state = this.#state;
    if (state.kind === "stepping") state.atMostMs = Math.min(state.atMostMs, withinMs);
    if (state.kind !== "waiting" || state.dueAt <= performance.now() + withinMs) return;
    clearTimeout(state.timer);
    this.#wait(withinMs);
  }

  /** Resolves when no step runs any more. The signal cuts that one short. */
  async stop(signal: AbortSignal): Promise<void> {
    if (this.#state.kind === "waiting") clearTimeout(this.#state.timer);
    this.#state = { kind: "stopped" };
    signal.addEventListener("abort", () => this.#late.abort(), { once: true });
    await this.#stepping;
  }

  #wait(ms: number): void {
    const timer = setTimeout(() => {
      this.#stepping = this.#step();
    }, ms);
    this.#state = { kind: "waiting", timer, dueAt: performance.now() + ms };
  }

  async #step(): Promise<void> {
    const { step, report } = this.#needs;
    const state: State = { kind: "stepping", atMostMs: Number.POSITIVE_INFINITY };
    const late = new AbortController();
    this.#state = state;
    this.#late = late;
    const timer = setTimeout(() => {
      late.abort(
        new HoplineError(
          "UNAVAILABLE",
          `For ${stepLimitMs / 1000} s, PostgreSQL has not answered, or its pool has had no free connection.`,
        ),
      );
      if (this.#state === state) report(late.signal.reason);
    }, stepLimitMs).unref();
    const outcome = await step(late.signal).then(
      (waitMs) => ({ waitMs: Math.min(waitMs, state.atMostMs), failure: undefined }),
      (thrown: unknown) => ({ waitMs: afterFailureMs, failure: late.signal.reason ?? thrown }),
    );
    clearTimeout(timer);
    if (this.#state !== state) return;
    this.#wait(outcome.waitMs);
    report(outcome.failure);
  }
}
