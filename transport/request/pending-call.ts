import { quote } from "../../spec/text.js";
import { onAbort } from "../base/cancellation.js";
import { deferred } from "../base/deferred.js";
import { type ErrorCode, HoplineError } from "../base/errors.js";
import type { BrokerError, Delivery } from "../driver/driver.js";
import type { OutgoingMessage } from "../publish/outgoing-message.js";
import type { PendingPublish } from "../publish/pending-publish.js";
import type { PreparedMessage } from "../publish/prepared-message.js";
import type { PublishChannel } from "../publish/publish-channel.js";
import type { TimeLimit } from "./time-limit.js";

/** One awaited request. Whichever comes first settles it: the reply, a refusal, the timeout, the signal or a loss. */
export class PendingCall {
  readonly #request: PreparedMessage;
  readonly #target: string;
  readonly #limit: TimeLimit;
  readonly #read: (reply: Delivery) => unknown;
  readonly #outcome = deferred<unknown>();
  #publish: PendingPublish | undefined;
  #isAnswered = false;

  constructor(request: PreparedMessage, target: string, limit: TimeLimit, read: (reply: Delivery) => unknown) {
    this.#request = request;
    this.#target = target;
    this.#limit = limit;
    this.#read = read;
  }

  /** Sends the request, and resolves to the reply's payload. */
  async make(channel: PublishChannel, outgoing: OutgoingMessage): Promise<unknown> {
    const limit = this.#limit;
    const { hasPassed } = limit;
    // A promise is never written at once, which leaves the time to withdraw it.
    const message = hasPassed ? { ...outgoing, publication: Promise.resolve(outgoing.publication) } : outgoing;
    this.#publish = channel.enqueue(message, (error, wasSent) => {
      this.#request.report(this.#isAnswered ? undefined : error, wasSent);
      if (error && !this.#isAnswered) this.#outcome.reject(error);
    });
    const timeOut = (): void => this.#timeOut(limit.timeoutMs, channel.obstacle);
    if (hasPassed) timeOut();
    const timer = limit.whenPassed(timeOut);
    const { signal } = outgoing;
    const unlisten =
      signal && onAbort(signal, (cause) => this.#fail("OUTCOME_UNKNOWN", "its signal was aborted.", cause));
    try {
      return await this.#outcome.promise;
    } finally {
      clearTimeout(timer);
      unlisten?.();
    }
  }

  answer(reply: Delivery): void {
    // A handler that was aborted at the deadline may answer before this side's timer has fired.
    if (this.#isAnswered || this.#limit.hasPassed) return;
    this.#isAnswered = true;
    // Not resolved with the promise itself, so that the timeout still covers a slow schema or byte stage.
    const read = async (): Promise<unknown> => this.#read(reply);
    read().then(this.#outcome.resolve, this.#outcome.reject);
  }

  /** One that is still waiting to be sent goes out on the next channel. */
  loseChannel(cause: BrokerError): void {
    if (!this.#publish?.wasSent || this.#isAnswered) return;
    this.#fail("OUTCOME_UNKNOWN", `the way back was lost (${cause.message}). It may have run.`, cause);
  }

  close(): void {
    if (!this.#isAnswered) this.#fail("CLOSED", "the connection was closed.");
  }

  #timeOut(timeoutMs: number, obstacle: string): void {
    const cause = this.#publish?.wasSent
      ? " The service is down or slow, or it runs another gomessaging transport, which ignores replyTo."
      : " It was never sent.";
    this.#fail("REQUEST_TIMEOUT", `timeoutMs (${timeoutMs}) passed.${obstacle}${cause}`);
  }

  #fail(code: ErrorCode, why: string, cause?: unknown): void {
    const { message, id } = this.#request;
    this.#outcome.reject(
      new HoplineError(code, `No reply to ${quote(message.routingKey)} from ${this.#target}: ${why}`, {
        cause,
        eventId: id,
      }),
    );
    this.#publish?.abandon({ why: "its caller stopped waiting" });
  }
}
