import { toError } from "../base/thrown.js";
import type { Message } from "../message/message.js";
import type { OutboundMessage, PublishOutcome } from "../message/middleware.js";
import type { StoredDestination } from "../plan/destination-data.js";
import type { SendPrepared } from "./prepared-message.js";
import type { MessageRules, Preparer } from "./preparer.js";
import { type CallTimeout, PublishRun } from "./publish-run.js";
import type { PublishWindow } from "./publish-window.js";
import { type KeepMessage, storedFrom } from "./stored-message.js";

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
    const outcome = this.#run(message, rules, send, call);
    return rules.pipeline.steps.publish.length === 0 ? outcome : this.#window.expect(outcome, call !== undefined);
  }

  /** The same way to something other than the broker, and so at any time. */
  divert(message: Message, rules: MessageRules, to: StoredDestination, keep: KeepMessage): Promise<PublishOutcome> {
    const store: SendPrepared = async (prepared) => {
      const stored = storedFrom(prepared, to, this.#timeoutMs);
      // Whoever keeps it may fail before it has looked.
      stored.catch(() => {});
      try {
        await keep(stored);
      } catch (thrown) {
        prepared.operation?.end(toError(thrown));
        throw thrown;
      }
      prepared.operation?.end();
      return { id: prepared.id };
    };
    return this.#run(message, { ...rules, isStored: true }, store);
  }

  #run(message: Message, rules: MessageRules, send: SendPrepared, call?: CallTimeout): Promise<PublishOutcome> {
    const { publish } = rules.pipeline.steps;
    if (publish.length === 0) return send(this.#preparer.prepare(message, rules));
    const sendPassed = (passed: OutboundMessage, deadline: number | undefined): Promise<PublishOutcome> =>
      send({ ...this.#preparer.prepare(passed, rules), deadline });
    const outbound = { ...message, kind: rules.kind, exchange: rules.exchange };
    return new PublishRun({ timeoutMs: this.#timeoutMs, call, send: sendPassed }, outbound).run(publish);
  }
}
