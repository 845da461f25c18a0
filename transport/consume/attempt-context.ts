import type { HandlerContext } from "../../spec/index.js";
import { onAbort } from "../base/cancellation.js";
import { longestTimerMs } from "../base/clock.js";
import { HoplineError } from "../base/errors.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

/** What a handler knows of its attempt. The signal costs more than all the rest, so it is made only when asked for. */
export class AttemptContext implements HandlerContext {
  readonly attempt: number;
  readonly #unacked: UnackedDelivery;
  #signal: AbortSignal | undefined;
  #release: (() => void) | undefined;
  #isOver = false;

  constructor(unacked: UnackedDelivery) {
    this.attempt = unacked.attempt;
    this.#unacked = unacked;
  }

  get signal(): AbortSignal {
    this.#signal ??= this.#watch();
    return this.#signal;
  }

  /** Static, so that the object which a handler is given has no such method. */
  static end(attempt: AttemptContext): void {
    attempt.#isOver = true;
    attempt.#release?.();
  }

  #watch(): AbortSignal {
    const controller = new AbortController();
    if (this.#isOver) return controller.signal;
    const { ended, call } = this.#unacked;
    const unlisten = onAbort(ended, (reason) => controller.abort(reason));
    const expire = (): void => controller.abort(new HoplineError("REQUEST_TIMEOUT", "The caller has stopped waiting."));
    const remainingMs = call ? call.deadline - performance.now() : Number.POSITIVE_INFINITY;
    if (remainingMs <= 0) expire();
    // A timer may fire a millisecond early, and the caller would then take what the aborted handler returns.
    const waitMs = Math.ceil(remainingMs) + 1;
    const timer = remainingMs > 0 && waitMs <= longestTimerMs ? setTimeout(expire, waitMs).unref() : undefined;
    this.#release = () => {
      unlisten();
      clearTimeout(timer);
    };
    return controller.signal;
  }
}
