import type { EventHandler } from "../../spec/index.js";
import { onAbort } from "../base/cancellation.js";
import { type Deferred, deferred } from "../base/deferred.js";
import { HoplineError } from "../base/errors.js";
import { WatchedPromise } from "../base/watched-promise.js";
import type { ConsumeMiddleware, InboundMessage } from "../message/middleware.js";
import { runMiddleware } from "../message/run-middleware.js";
import type { Permits } from "./permits.js";

/**
 * One attempt's way through middleware. Middleware may wait without counting as a running handler, or end the attempt
 * while its handler still runs.
 */
export class MiddlewareRun {
  readonly #permits: Permits;
  readonly #waits = new Set<(reason: unknown) => void>();
  readonly #steps: Promise<void>[] = [];
  /** The calls of `next` that have not ended. */
  #running = 0;
  #state: { readonly kind: "running" } | { readonly kind: "over"; readonly overrun?: Deferred<void> } = {
    kind: "running",
  };
  #wasWithdrawn = false;

  constructor(permits: Permits) {
    this.#permits = permits;
    permits.unacked.steps = this.#steps;
  }

  /** Once the run is over: resolves when a handler that middleware gave up on has ended. */
  get overrun(): Promise<void> | undefined {
    return this.#state.kind === "over" ? this.#state.overrun?.promise : undefined;
  }

  /** Whether the broker took the delivery back while middleware kept it waiting, so that no attempt was made. */
  get wasWithdrawn(): boolean {
    return this.#wasWithdrawn;
  }

  /** However it ends, the delivery is inside its channel's gate again. */
  async run(
    middleware: readonly ConsumeMiddleware[],
    message: Omit<InboundMessage, "ack" | "wait">,
    handler: EventHandler<unknown>,
  ): Promise<unknown> {
    const { unacked } = this.#permits;
    const ack = (): Promise<void> => {
      unacked.ack();
      return unacked.channel.confirmAcks();
    };
    try {
      return await runMiddleware<InboundMessage, unknown>(
        middleware,
        { ...message, ack, wait: (until) => this.#wait(until, message.signal) },
        ({ event, attempt, signal }) => handler(event, { attempt, signal }),
        (outcome, release) => this.#watchNext(outcome, release),
      );
    } finally {
      this.#state = { kind: "over", overrun: this.#running > 0 ? deferred() : undefined };
      for (const interrupt of this.#waits) interrupt(givenUp());
      await this.#permits.enterGate()?.catch(() => {});
    }
  }

  /** Middleware that has seen `next` fail may answer with nothing, and so turn the failure into an ack. */
  #watchNext(outcome: Promise<unknown>, release: () => void): Promise<unknown> {
    this.#running++;
    const endWith =
      (settle: (outcome: unknown) => void) =>
      (value: unknown): void => {
        if (--this.#running === 0 && this.#state.kind === "over") this.#state.overrun?.resolve();
        settle(value);
      };
    // A second listener on the outcome would hide from `close()` that the handler awaits it.
    return new WatchedPromise(
      (resolve, reject) => this.#steps.push(outcome.then(endWith(resolve), endWith(reject))),
      release,
    );
  }

  async #wait<T>(until: PromiseLike<T>, signal: AbortSignal): Promise<T> {
    const permits = this.#permits;
    const isOver = (): boolean => this.#state.kind === "over";
    const { promise, resolve, reject } = deferred<T>();
    Promise.resolve(until).then(resolve, reject);
    if (isOver()) throw givenUp();
    const unlisten = onAbort(signal, reject);
    this.#waits.add(reject);
    // The broker no longer has an acknowledged message, so closing must wait for it.
    if (!permits.unacked.isAcknowledged) permits.leaveGate();
    await promise.catch(() => {});
    unlisten();
    this.#waits.delete(reject);
    if (!isOver()) await permits.enterGate()?.catch(() => {});
    if (isOver()) throw givenUp();
    this.#wasWithdrawn = permits.unacked.ended.aborted;
    signal.throwIfAborted();
    return promise;
  }
}

function givenUp(): HoplineError {
  return new HoplineError("DELIVERY_LOST", "Middleware further out ended this attempt while it was waiting.");
}
