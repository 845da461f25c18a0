import { quote } from "../../spec/text.js";
import { onAbort } from "../base/cancellation.js";
import { deferred } from "../base/deferred.js";
import { HoplineError } from "../base/errors.js";
import type { Message } from "../message/message.js";
import type { OutboundMessage, PublishOutcome } from "../message/middleware.js";
import { runMiddleware } from "../message/run-middleware.js";
import type { SendPrepared } from "./prepared-message.js";
import type { MessageRules, Preparer } from "./preparer.js";
import type { PublishWindow } from "./publish-window.js";

/** The timeout of a request that is awaited. After it, `send` must refuse the request, or stop waiting for the reply. */
export type CallTimeout = (timeOut: (unsent: HoplineError) => void) => NodeJS.Timeout;

/** Takes a message through its middleware, has it prepared, and hands it to whoever sends it. */
export class Dispatcher {
  readonly #preparer: Preparer;
  readonly #window: PublishWindow;
  readonly #timeoutMs: number;

  constructor(preparer: Preparer, window: PublishWindow, publishTimeoutMs: number) {
    this.#preparer = preparer;
    this.#window = window;
    this.#timeoutMs = publishTimeoutMs;
  }

  /** It throws what it can tell at once. */
  dispatch(message: Message, rules: MessageRules, send: SendPrepared, call?: CallTimeout): Promise<PublishOutcome> {
    this.#window.checkOpen(message.routingKey);
    if (rules.pipeline.steps.publish.length === 0) return send(this.#preparer.prepare(message, rules));
    return this.#window.expect(this.#runInTime(message, rules, send, call));
  }

  /**
   * Whatever middleware does, the call ends by its deadline or its signal, and a message that was given up is not sent
   * later. It resolves only once the broker has answered, unless middleware has a reply of its own to a request.
   */
  #runInTime(message: Message, rules: MessageRules, send: SendPrepared, call?: CallTimeout): Promise<PublishOutcome> {
    const { routingKey, signal } = message;
    const { promise, resolve, reject } = deferred<PublishOutcome>();
    const deadline = performance.now() + this.#timeoutMs;
    const notSent = (why: string, cause?: unknown, retryable?: boolean): HoplineError =>
      new HoplineError("NOT_SENT", `${quote(routingKey)} was not sent, and never will be: ${why}.`, {
        cause,
        retryable,
      });
    let hasWaited = false;
    /** The latest time that middleware passed it on. */
    let sending: { readonly outcome: Promise<PublishOutcome>; hasEnded: boolean } | undefined;
    let givenUp: HoplineError | undefined;

    const passOn = (passed: OutboundMessage): Promise<PublishOutcome> => {
      if (givenUp) throw givenUp;
      const prepared = this.#preparer.prepare(passed, rules);
      // A request that middleware makes again has only its own timeout.
      const isLate = hasWaited && !(call && sending);
      const sent = { outcome: send(isLate ? { ...prepared, deadline } : prepared), hasEnded: false };
      sending = sent;
      return sent.outcome.finally(() => {
        sent.hasEnded = true;
      });
    };
    const giveUp = (error: HoplineError): void => {
      givenUp ??= error;
      if (sending) {
        // That ends by itself. Middleware then has one turn in which to answer.
        const { outcome } = sending;
        const overrule = (): unknown => setTimeout(() => resolve(outcome));
        outcome.then(overrule, overrule);
      } else reject(givenUp);
    };
    const conclude = (answer: PublishOutcome | undefined): void => {
      const hasOwnReply = call !== undefined && Object(answer) === answer && "reply" in (answer as object);
      if (answer && (hasOwnReply || sending?.hasEnded)) resolve(answer);
      else if (sending) resolve(sending.outcome);
      else
        giveUp(notSent("middleware returned without calling next. Return next(message), or throw", undefined, false));
    };

    const outbound: OutboundMessage = { ...message, kind: rules.kind, exchange: rules.exchange };
    runMiddleware(rules.pipeline.steps.publish, outbound, passOn, unwatched).then(conclude, reject);
    hasWaited = true;
    const timeOut = (): void => {
      if (!(call && sending)) giveUp(notSent(`publishTimeoutMs (${this.#timeoutMs}) passed in middleware`));
    };
    const timers = [setTimeout(timeOut, this.#timeoutMs).unref(), call?.(giveUp)];
    const abort = (cause: unknown): void => giveUp(notSent("its signal was aborted in middleware", cause));
    // Anything else is refused when the message is prepared.
    const unlisten = signal instanceof AbortSignal ? onAbort(signal, abort) : undefined;
    return promise.finally(() => {
      for (const timer of timers) clearTimeout(timer);
      unlisten?.();
    });
  }
}

/** Middleware may drop what `next` returns. The caller gets that failure, so it must not end the process. */
function unwatched(outcome: Promise<PublishOutcome>): Promise<PublishOutcome> {
  outcome.catch(() => {});
  return outcome;
}
