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

/** Starts a further timer for a message that middleware keeps waiting. After that time, `send` must refuse it. */
export type ExtraTimeout = (reject: (error: HoplineError) => void) => NodeJS.Timeout;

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
  dispatch(message: Message, rules: MessageRules, send: SendPrepared, extra?: ExtraTimeout): Promise<PublishOutcome> {
    this.#window.checkOpen(message.routingKey);
    if (rules.pipeline.steps.publish.length === 0) return send(this.#preparer.prepare(message, rules));
    return this.#window.expect(this.#runInTime(message, rules, send, extra));
  }

  /**
   * Until middleware passes a message on, nothing else watches its deadline and signal. So this does, and a message
   * that it has given up is not sent later. Middleware that does not wait costs no timer.
   */
  #runInTime(message: Message, rules: MessageRules, send: SendPrepared, extra?: ExtraTimeout): Promise<PublishOutcome> {
    let isPassedOn = false;
    let givenUp: HoplineError | undefined;
    let stopWatching: (() => void) | undefined;
    const outbound: OutboundMessage = { ...message, kind: rules.kind, exchange: rules.exchange };
    const outcome = runMiddleware(rules.pipeline.steps.publish, outbound, (passed) => {
      if (givenUp) throw givenUp;
      const prepared = this.#preparer.prepare(passed, rules);
      isPassedOn = true;
      stopWatching?.();
      return send(prepared);
    });
    if (isPassedOn) return outcome;

    const { routingKey, signal } = message;
    const { promise, resolve, reject } = deferred<PublishOutcome>();
    const giveUp = (why: string, cause?: unknown): void => {
      const notSent = `${quote(routingKey)} was not sent, and never will be: ${why} in middleware.`;
      givenUp ??= new HoplineError("NOT_SENT", notSent, { cause });
      reject(givenUp);
    };
    const timeoutMs = this.#timeoutMs;
    const timers = [setTimeout(giveUp, timeoutMs, `publishTimeoutMs (${timeoutMs}) passed`).unref(), extra?.(reject)];
    // Anything else is refused when the message is prepared.
    const unlisten =
      signal instanceof AbortSignal ? onAbort(signal, (cause) => giveUp("its signal was aborted", cause)) : undefined;
    stopWatching = () => {
      for (const timer of timers) clearTimeout(timer);
      unlisten?.();
    };
    outcome.then(resolve, reject);
    return promise.finally(stopWatching);
  }
}
