import { randomUUID } from "node:crypto";
import type { Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import type { Runtime } from "../connection/runtime.js";
import { type BrokerError, type Delivery, directReplyQueue } from "../driver/driver.js";
import { type ErrorCode, HoplineError } from "../errors/errors.js";
import { checkSignal, optional } from "../errors/input.js";
import { checkOptions } from "../errors/option-names.js";
import type { PublishOutcome } from "../pipeline/middleware.js";
import type { Destination } from "../plan/patterns.js";
import { type Calls, Lane } from "../publish/lane.js";
import type { Message } from "../publish/message.js";
import type { RequestOptions } from "../publish/options.js";
import type { PublisherOutlet } from "../publish/outlet.js";
import { type Letter, send } from "../publish/send.js";
import { ourHeaders } from "../settle/bookkeeping.js";
import { onAbort } from "../timing/cancellation.js";
import { deferred } from "../timing/deferred.js";
import { andThen } from "../timing/eventually.js";
import { PendingCall } from "./pending-call.js";
import { readReply } from "./read-reply.js";
import { TimeLimit } from "./time-limit.js";

const optionNames = ["timeoutMs", "signal", "headers"] as const;

/**
 * Makes one publisher's awaited requests. Replies come by RabbitMQ's direct reply-to, on the channel that sent the
 * request: no queue is declared, none is left behind, and no other replica can get them.
 */
export class Caller implements Calls {
  readonly #runtime: Runtime;
  readonly #target: string;
  readonly #outlet: PublisherOutlet;
  readonly #lane: Lane;
  readonly #pending = new Map<string, PendingCall>();
  #isClosed = false;

  /** @param target Who is asked, as it reads in an error. */
  constructor(runtime: Runtime, target: string, destination: Destination, outlet: PublisherOutlet) {
    this.#runtime = runtime;
    this.#target = target;
    this.#outlet = outlet;
    this.#lane = runtime.adopt(new Lane(runtime, this.#target, destination.part, this));
    runtime.activities.push(() => (this.#pending.size > 0 ? [`a request to ${this.#target} awaits its reply`] : []));
  }

  async request(key: unknown, payload: unknown, options: RequestOptions = {}): Promise<unknown> {
    const { timeoutMs = 30_000, signal, headers } = checkOptions("The request's options", options, optionNames);
    const limit = new TimeLimit(timeoutMs);
    optional(checkSignal, "signal", signal);
    const keyed = this.#outlet.resolve(key);
    const outlet = this.#outlet.outletFor(keyed);
    let isPosted = false;
    const post = (letter: Letter): Promise<PublishOutcome> => {
      isPosted = true;
      const { routingKey } = letter.message;
      return this.#call(letter, limit, (reply, sentHeaders) =>
        readReply(this.#runtime, reply, {
          routingKey,
          contract: keyed.contract,
          id: letter.id,
          sentHeaders,
          outlet,
          target: this.#target,
        }),
      );
    };
    const message = { routingKey: keyed.routingKey, payload, headers, signal };
    const outcome = send(this.#runtime, { ...outlet, kind: "request", post }, message);
    return (await (isPosted ? outcome : this.#outlastMiddleware(outcome, message, limit, () => isPosted))).reply;
  }

  /** A reply that is late, or comes twice, finds no call. */
  onReply(reply: Delivery): void {
    this.#pending.get(reply.properties.correlationId ?? "")?.answer(reply);
  }

  onLost(cause: BrokerError): void {
    for (const call of this.#pending.values()) call.loseChannel(cause);
  }

  close(): void {
    this.#isClosed = true;
    for (const call of this.#pending.values()) call.close();
  }

  /** Until a request is posted, no pending call watches its timeout and signal. Posted later, it is not sent. */
  async #outlastMiddleware(
    outcome: Promise<PublishOutcome>,
    { routingKey, signal }: Message,
    limit: TimeLimit,
    isPosted: () => boolean,
  ): Promise<PublishOutcome> {
    const givenUp = deferred<never>();
    const giveUp = (code: ErrorCode, why: string, cause?: unknown): void => {
      const message = `No reply to ${quote(routingKey)} from ${this.#target}: ${why} in middleware. It was never sent.`;
      if (!isPosted()) givenUp.reject(new HoplineError(code, message, { cause }));
    };
    const timer = limit.whenPassed(() => giveUp("REQUEST_TIMEOUT", `timeoutMs (${limit.timeoutMs}) passed`));
    const unlisten = signal && onAbort(signal, (cause) => giveUp("NOT_SENT", "its signal was aborted", cause));
    try {
      return await Promise.race([outcome, givenUp.promise]);
    } finally {
      clearTimeout(timer);
      unlisten?.();
    }
  }

  async #call(
    letter: Letter,
    limit: TimeLimit,
    read: (reply: Delivery, sentHeaders: Headers) => unknown,
  ): Promise<PublishOutcome> {
    const { message, id, bytes, sealed } = letter;
    // Not the event's id, which a caller may choose, and so use twice.
    const correlationId = randomUUID();
    letter.operation?.correlate(correlationId);
    const extra = { correlationId, replyTo: directReplyQueue, expiration: String(limit.timeoutMs) };
    let sentHeaders: Headers = {};
    const publication = andThen(sealed, (encoded) => {
      sentHeaders = encoded.headers;
      sentHeaders[ourHeaders.deadline] = limit.endsAt;
      return this.#outlet.address(encoded, message, extra);
    });
    const call = new PendingCall(letter, this.#target, (reply) => read(reply, sentHeaders));
    this.#pending.set(correlationId, call);
    try {
      const posting = { routingKey: message.routingKey, id, bytes, publication, signal: message.signal };
      const reply = call.make(this.#lane, posting, limit);
      // It was in its middleware when the connection closed.
      if (this.#isClosed) call.close();
      return { id, reply: await reply };
    } finally {
      this.#pending.delete(correlationId);
    }
  }
}
