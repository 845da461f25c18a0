import type { Message } from "../message/message.js";
import type { OutboundMessage, PublishOutcome } from "../message/middleware.js";
import type { SendPrepared } from "./prepared-message.js";
import type { MessageRules, Preparer } from "./preparer.js";
import { type CallTimeout, PublishRun } from "./publish-run.js";
import type { PublishWindow } from "./publish-window.js";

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
    const { publish } = rules.pipeline.steps;
    if (publish.length === 0) return send(this.#preparer.prepare(message, rules));
    const sendPassed = (passed: OutboundMessage, deadline: number | undefined): Promise<PublishOutcome> =>
      send({ ...this.#preparer.prepare(passed, rules), deadline });
    const outbound = { ...message, kind: rules.kind, exchange: rules.exchange };
    const run = new PublishRun({ timeoutMs: this.#timeoutMs, call, send: sendPassed }, outbound);
    return this.#window.expect(run.run(publish), call !== undefined);
  }
}
