import { quote } from "../../spec/text.js";
import type { BrokerError, Delivery } from "../driver/driver.js";
import { type ErrorCode, HoplineError } from "../errors/errors.js";
import type { Lane } from "../publish/lane.js";
import type { Parcel, Posting } from "../publish/parcel.js";
import type { Letter } from "../publish/send.js";
import { onAbort } from "../timing/cancellation.js";
import { deferred } from "../timing/deferred.js";
import type { TimeLimit } from "./time-limit.js";

/** One awaited request. Whichever comes first settles it: the reply, a refusal, the timeout, the signal or a loss. */
export class PendingCall {
  readonly #letter: Letter;
  readonly #target: string;
  readonly #read: (reply: Delivery) => unknown;
  readonly #outcome = deferred<unknown>();
  #parcel: Parcel | undefined;
  #limit: TimeLimit | undefined;
  #isAnswered = false;

  constructor(letter: Letter, target: string, read: (reply: Delivery) => unknown) {
    this.#letter = letter;
    this.#target = target;
    this.#read = read;
  }

  /** Sends the request, and resolves to the reply's payload. */
  async make(lane: Lane, posting: Posting, limit: TimeLimit): Promise<unknown> {
    this.#limit = limit;
    // A promise is never written at once, which leaves the time to withdraw it.
    const { hasPassed } = limit;
    this.#parcel = lane.post(
      hasPassed ? { ...posting, publication: Promise.resolve(posting.publication) } : posting,
      (error) => {
        this.#letter.report(this.#isAnswered ? undefined : error, this.#parcel?.wasSent);
        if (error && !this.#isAnswered) this.#outcome.reject(error);
      },
    );
    const timeOut = (): void => this.#timeOut(limit.timeoutMs, lane.obstacle);
    if (hasPassed) timeOut();
    const timer = limit.whenPassed(timeOut);
    const { signal } = posting;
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
    if (this.#isAnswered || this.#limit?.hasPassed) return;
    this.#isAnswered = true;
    // Not resolved with the promise itself, so that the timeout still covers a slow schema or byte stage.
    const read = async (): Promise<unknown> => this.#read(reply);
    read().then(this.#outcome.resolve, this.#outcome.reject);
  }

  /** One that is still waiting to be sent goes out on the next channel. */
  loseChannel(cause: BrokerError): void {
    if (!this.#parcel?.wasSent || this.#isAnswered) return;
    this.#fail("OUTCOME_UNKNOWN", `the way back was lost (${cause.message}). It may have run.`, cause);
  }

  close(): void {
    if (!this.#isAnswered) this.#fail("CLOSED", "the connection was closed.");
  }

  #timeOut(timeoutMs: number, obstacle: string): void {
    const cause = this.#parcel?.wasSent
      ? " The service is down or slow, or it runs another gomessaging transport, which ignores replyTo."
      : " It was never sent.";
    this.#fail("REQUEST_TIMEOUT", `timeoutMs (${timeoutMs}) passed.${obstacle || ""}${cause}`);
  }

  #fail(code: ErrorCode, why: string, cause?: unknown): void {
    const { message, id } = this.#letter;
    this.#outcome.reject(
      new HoplineError(code, `No reply to ${quote(message.routingKey)} from ${this.#target}: ${why}`, {
        cause,
        eventId: id,
      }),
    );
    this.#parcel?.abandon({ why: "its caller stopped waiting" });
  }
}
