import { quote } from "../../spec/text.js";
import { onAbort } from "../base/cancellation.js";
import { deferred } from "../base/deferred.js";
import { HoplineError, type HoplineErrorOptions } from "../base/errors.js";
import { WatchedPromise } from "../base/watched-promise.js";
import type { OutboundMessage, PublishMiddleware, PublishOutcome } from "../message/middleware.js";
import { runMiddleware } from "../message/run-middleware.js";

/** The timeout of a request that is awaited. After it, sending must refuse the request, or stop waiting for the reply. */
export type CallTimeout = (timeOut: (unsent: HoplineError) => void) => NodeJS.Timeout;

export interface PublishRunNeeds {
  readonly timeoutMs: number;
  readonly call: CallTimeout | undefined;
  /** It ends by itself. `deadline` is given where middleware has used some of the time. */
  send(message: OutboundMessage, deadline: number | undefined): Promise<PublishOutcome>;
}

/** The share of `publishTimeoutMs` that middleware still has to answer, once that time is up and the sending has ended. */
const graceShare = 0.1;

/**
 * One publish's way through middleware. Whatever that does, the call ends in time, and a message that was given up is
 * not sent later. It resolves only on the broker's word, or because middleware has caught a failure or has a reply.
 */
export class PublishRun {
  readonly #needs: PublishRunNeeds;
  readonly #message: OutboundMessage;
  readonly #result = deferred<PublishOutcome>();
  readonly #timers: (NodeJS.Timeout | undefined)[] = [];
  /** Set once middleware has waited for the first time. */
  #deadline: number | undefined;
  /** The latest time that middleware passed the message on. */
  #sending: { readonly outcome: Promise<PublishOutcome>; hasEnded: boolean } | undefined;
  /** The latest call of `next` to have failed. */
  #failed: { readonly outcome: Promise<PublishOutcome>; isCaught: boolean } | undefined;
  #givenUp: HoplineError | undefined;

  constructor(needs: PublishRunNeeds, message: OutboundMessage) {
    this.#needs = needs;
    this.#message = message;
  }

  async run(middleware: readonly PublishMiddleware[]): Promise<PublishOutcome> {
    const { timeoutMs, call } = this.#needs;
    const { signal } = this.#message;
    const deadline = performance.now() + timeoutMs;
    runMiddleware(
      middleware,
      this.#message,
      (passed) => this.#passOn(passed),
      (outcome) => this.#watchNext(outcome),
    ).then((answer) => this.#conclude(answer), this.#result.reject);
    this.#deadline = deadline;

    const timeOut = (): void => {
      if (!this.#awaitsReply) this.#giveUp(this.#notSent(`publishTimeoutMs (${timeoutMs}) passed in middleware`));
    };
    this.#timers.push(setTimeout(timeOut, timeoutMs).unref());
    this.#timers.push(call?.((unsent) => this.#giveUp(unsent)));
    const abort = (cause: unknown): void =>
      this.#giveUp(this.#notSent("its signal was aborted in middleware", { cause }));
    // Anything else is refused when the message is prepared.
    const unlisten = signal instanceof AbortSignal ? onAbort(signal, abort) : undefined;
    try {
      return await this.#result.promise;
    } finally {
      for (const timer of this.#timers) clearTimeout(timer);
      unlisten?.();
    }
  }

  /** Once a request has been passed on, only its own timeout counts. */
  get #awaitsReply(): boolean {
    return this.#needs.call !== undefined && this.#sending !== undefined;
  }

  #passOn(message: OutboundMessage): Promise<PublishOutcome> {
    if (this.#givenUp) throw this.#givenUp;
    const outcome = this.#needs.send(message, this.#awaitsReply ? undefined : this.#deadline);
    const sending = { outcome, hasEnded: false };
    this.#sending = sending;
    return outcome.finally(() => {
      sending.hasEnded = true;
    });
  }

  #watchNext(outcome: Promise<PublishOutcome>): Promise<PublishOutcome> {
    const next = { outcome, isCaught: false };
    outcome.catch(() => {
      this.#failed = next;
    });
    return new WatchedPromise(
      (resolve, reject) => outcome.then(resolve, reject),
      () => {
        next.isCaught = true;
      },
    );
  }

  #conclude(answer: PublishOutcome | undefined): void {
    const [sending, failed] = [this.#sending, this.#failed];
    const { resolve } = this.#result;
    const latest = sending ?? failed;
    if (answer && this.#needs.call && "reply" in Object(answer)) resolve(answer);
    else if (failed && !failed.isCaught) resolve(failed.outcome);
    else if (answer && (sending ? sending.hasEnded : failed)) resolve(answer);
    else if (latest) resolve(latest.outcome);
    else {
      const why = "middleware returned without calling next. Return next(message), or throw";
      this.#giveUp(this.#notSent(why, { retryable: false }));
    }
  }

  #giveUp(error: HoplineError): void {
    this.#givenUp ??= error;
    if (!this.#sending) return void this.#result.reject(this.#givenUp);
    const { outcome } = this.#sending;
    const graceMs = this.#needs.timeoutMs * graceShare;
    const overrule = (): unknown => this.#timers.push(setTimeout(() => this.#result.resolve(outcome), graceMs));
    outcome.then(overrule, overrule);
  }

  #notSent(why: string, options?: HoplineErrorOptions): HoplineError {
    const message = `${quote(this.#message.routingKey)} was not sent, and never will be: ${why}.`;
    return new HoplineError("NOT_SENT", message, options);
  }
}
