import { randomUUID } from "node:crypto";
import type { Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { andThen } from "../base/eventually.js";
import { checkSignal, optional } from "../base/input.js";
import { checkOptions } from "../base/option-names.js";
import { type BrokerError, type Delivery, directReplyQueue } from "../driver/driver.js";
import type { PublishOutcome } from "../message/middleware.js";
import { ourHeaders } from "../message/our-headers.js";
import type { StandardSchema } from "../message/standard-schema.js";
import type { Destination } from "../plan/patterns.js";
import type { Dispatcher } from "../publish/dispatcher.js";
import type { RequestOptions } from "../publish/options.js";
import type { PreparedMessage, SendPrepared } from "../publish/prepared-message.js";
import type { MessageRules } from "../publish/preparer.js";
import type { PublishChannel, ReplyListener } from "../publish/publish-channel.js";
import type { PublishChannels } from "../publish/publish-channels.js";
import type { CallTimeout } from "../publish/publish-run.js";
import type { Sender } from "../publish/sender.js";
import { PendingCall } from "./pending-call.js";
import { type ReplyNeeds, readReply } from "./read-reply.js";
import { TimeLimit } from "./time-limit.js";

export interface CallerNeeds extends ReplyNeeds {
  readonly dispatcher: Dispatcher;
  readonly channels: PublishChannels;
}

const optionNames = ["timeoutMs", "signal", "headers"] as const;

/**
 * Makes one publisher's awaited requests. Replies come by RabbitMQ's direct reply-to, on the channel that sent the
 * request: no queue is declared, none is left behind, and no other replica can get them.
 */
export class Caller implements ReplyListener {
  readonly #needs: CallerNeeds;
  readonly #target: string;
  readonly #sender: Sender;
  readonly #channel: PublishChannel;
  /** Each entry is emptied at its end, since a busy map's old tables would keep every call alive until a full collection. */
  readonly #pending = new Map<string, { call?: PendingCall }>();
  #isClosed = false;

  /** @param target Who is asked, as it reads in an error. */
  constructor(needs: CallerNeeds, target: string, destination: Destination, sender: Sender) {
    this.#needs = needs;
    this.#target = target;
    this.#sender = sender;
    this.#channel = needs.channels.create(target, destination.declarations, this);
  }

  /** What is under way, for a test that waits for the broker to be idle. */
  get activity(): string[] {
    return this.#pending.size > 0 ? [`a request to ${this.#target} awaits its reply`] : [];
  }

  async request(key: unknown, payload: unknown, options: RequestOptions = {}): Promise<unknown> {
    const { timeoutMs = 30_000, signal, headers } = checkOptions("The request's options", options, optionNames);
    const limit = new TimeLimit(timeoutMs);
    optional(checkSignal, "signal", signal);
    const keyed = this.#sender.resolve(key);
    const { routingKey } = keyed;
    // The reply comes here, and a guard accepts it only if it names this service.
    const rules: MessageRules = { ...this.#sender.rulesFor(keyed), kind: "request", keepsService: undefined };
    const send: SendPrepared = (prepared) => this.#call(prepared, limit, rules, keyed.contract?.response);
    const timeOut: CallTimeout = (reject) =>
      limit.whenPassed(() => {
        const why = `timeoutMs (${limit.timeoutMs}) passed in middleware. It was never sent.`;
        reject(new HoplineError("REQUEST_TIMEOUT", `No reply to ${quote(routingKey)} from ${this.#target}: ${why}`));
      });
    const message = { routingKey, payload, headers, signal };
    return (await this.#needs.dispatcher.dispatch(message, rules, send, timeOut)).reply;
  }

  /** A reply that is late, or comes twice, finds no call. */
  onReply(reply: Delivery): void {
    this.#pending.get(reply.properties.correlationId ?? "")?.call?.answer(reply);
  }

  onLost(cause: BrokerError): void {
    for (const { call } of this.#pending.values()) call?.loseChannel(cause);
  }

  close(): void {
    this.#isClosed = true;
    for (const { call } of this.#pending.values()) call?.close();
  }

  async #call(
    prepared: PreparedMessage,
    limit: TimeLimit,
    rules: MessageRules,
    schema: StandardSchema | undefined,
  ): Promise<PublishOutcome> {
    const { message, id, bytes, deadline } = prepared;
    const { routingKey, signal } = message;
    const target = this.#target;
    // Not the event's id, which a caller may choose, and so use twice.
    const correlationId = randomUUID();
    prepared.operation?.correlate(correlationId);
    const extra = { correlationId, replyTo: directReplyQueue, expiration: String(limit.timeoutMs) };
    let sentHeaders: Headers = {};
    const publication = andThen(prepared.encoded, (encoded) => {
      sentHeaders = encoded.headers;
      sentHeaders[ourHeaders.deadline] = limit.endsAt;
      return this.#sender.address(encoded, message, extra);
    });
    const call = new PendingCall(prepared, target, limit, (reply) =>
      readReply(this.#needs, reply, { routingKey, id, sentHeaders, rules, schema, target }),
    );
    const entry: { call?: PendingCall } = { call };
    this.#pending.set(correlationId, entry);
    try {
      const reply = call.make(this.#channel, { routingKey, id, bytes, publication, signal, deadline });
      // It was in its middleware when the connection closed.
      if (this.#isClosed) call.close();
      return { id, reply: await reply };
    } finally {
      this.#pending.delete(correlationId);
      entry.call = undefined;
    }
  }
}
