import type { Headers } from "../../spec/index.js";
import { HoplineError } from "../base/errors.js";
import { checkOptions } from "../base/option-names.js";
import type { ReceivedReply, RoutingKey, SendableKey, SentPayload } from "../message/keys.js";
import type { Message, SendResult } from "../message/message.js";
import type { PublisherOptions, RequestOptions } from "./options.js";
import type { Sender } from "./sender.js";
import type { KeepMessage } from "./stored-message.js";

const optionNames = ["routingKeys", "mandatory", "publisherConfirms", "keepServiceHeader", "codec", "use"] as const;

const members = [
  "routingKey",
  "payload",
  "headers",
  "id",
  "subject",
  "correlationId",
  "extensions",
  "contentType",
  "priority",
  "ttlMs",
  "delayMs",
  "signal",
] as const;

type Sending = Pick<Sender, "send" | "divert">;

/** @internal What a connection gives a publisher. */
export interface PublisherBackend {
  readonly sender: Sending;
  readonly request?: (key: unknown, payload: unknown, options?: RequestOptions) => Promise<unknown>;
}

/** A publisher's private side. As fields of its own, these would make the compiler refuse a user's stand-in for it. */
class SenderSlot {
  readonly #options: PublisherOptions;
  #sender: Sending | undefined;

  constructor(options: PublisherOptions) {
    this.#options = options;
  }

  get sender(): Sending | undefined {
    return this.#sender;
  }

  fill(build: (options: PublisherOptions) => PublisherBackend): PublisherBackend {
    if (this.#sender) {
      const message = "This Publisher has been added already. Make one for each add…Publisher call.";
      throw new HoplineError("INVALID_OPTION", message);
    }
    const backend = build(this.#options);
    this.#sender = backend.sender;
    return backend;
  }
}

const slot = Symbol("slot");

/**
 * Sends to one exchange or queue, in the order of the calls. Get one from a connection's `add…Publisher`, or make one
 * and pass it there. Each call settles within `publishTimeoutMs`, and middleware may take a tenth more.
 */
export class Publisher<const Keys extends RoutingKey = RoutingKey> {
  /** Whether a publish waits for the broker's confirm. It is always set: only a stand-in may leave it out. */
  readonly publisherConfirms?: boolean;
  /** @internal */
  readonly [slot]: SenderSlot;
  /** @internal */
  declare request?: unknown;

  /** It can send once it has been passed to an `add…Publisher` call, and can be passed to only one. */
  constructor(options: PublisherOptions<Keys> = {}) {
    this[slot] = new SenderSlot(checkOptions("The publisher's options", options, optionNames));
    this.publisherConfirms = options.publisherConfirms ?? true;
  }

  /** The short form of {@link send}. The third argument holds only headers, and refuses `delayMs` and `ttlMs`. */
  publish<const Key extends SendableKey<Keys>>(
    routingKey: Key,
    payload: SentPayload<Key, Keys>,
    headers?: Headers,
  ): Promise<void> {
    // Neither method is async: until the confirm, its frame would keep the payload alive beside the encoded copy.
    try {
      if (headers) refuseSendOptions(headers);
      return senderOf(this).send({ routingKey, payload, headers }).then(nothing);
    } catch (thrown) {
      return Promise.reject(thrown);
    }
  }

  /**
   * Resolves once the broker has confirmed the message. Each confirm takes a round trip, so send a batch together and
   * await it as a whole. In an outage the message waits, and what was unconfirmed is sent again, so a consumer may see
   * it twice.
   *
   * After `NOT_SENT` it has not arrived. After `REFUSED` or `OUTCOME_UNKNOWN` it may have, so send it again with
   * `id: error.eventId`.
   */
  send<const Key extends SendableKey<Keys>>(message: Message<Key, SentPayload<Key, Keys>>): Promise<SendResult> {
    try {
      return senderOf(this).send(checkOptions("The message", message, members));
    } catch (thrown) {
      return Promise.reject(thrown);
    }
  }
}

/** A publisher to a service's request exchange, which can also wait for the reply. */
export interface RequestPublisher<Keys extends RoutingKey = RoutingKey> extends Publisher<Keys> {
  /**
   * Resolves to what the responder's handler returned, and rejects with `REMOTE_ERROR` if that threw. A contract types
   * and validates the reply; without one, `Reply` is taken on trust.
   *
   * It fails at once with `UNROUTABLE` if no queue is bound under the key. It is never retried or sent again, and may
   * have run after `REQUEST_TIMEOUT`, `OUTCOME_UNKNOWN` or `CLOSED`. Other gomessaging transports ignore `replyTo`, so
   * ask those with `publish` and a response consumer.
   */
  request<Reply = unknown, const Key extends SendableKey<Keys> | Extract<Keys, string> = Extract<Keys, string>>(
    routingKey: Key,
    payload: SentPayload<Key, Keys>,
    options?: RequestOptions,
  ): Promise<ReceivedReply<Key, Keys, Reply>>;
}

/** @internal Ties a publisher to what `build` makes of its options. If that throws, the publisher stays free. */
export function connectPublisher<Keys extends RoutingKey>(
  publisher: Publisher<Keys>,
  build: (options: PublisherOptions) => PublisherBackend,
): void {
  const { request } = publisher[slot].fill(build);
  if (request) publisher.request = request;
}

/** @internal A publisher whose messages go to `keep`. The given one must have one of these senders. */
export function divertPublisher<Keys extends RoutingKey>(
  publisher: Publisher<Keys>,
  senders: WeakSet<object>,
  keep: KeepMessage,
): Publisher<Keys> {
  const sender = publisher?.[slot]?.sender;
  if (!sender || !senders.has(sender)) {
    throw new HoplineError(
      "INVALID_OPTION",
      "The publisher must be one that this connection's add…Publisher has made.",
    );
  }
  const diverted = new Publisher<Keys>();
  const send: Sending["send"] = (message) => sender.divert(message, keep);
  diverted[slot].fill(() => ({ sender: { send, divert: send } }));
  return diverted;
}

function nothing(): void {}

/** A method that was taken off its publisher has none. */
function senderOf(publisher: { readonly [slot]?: SenderSlot } | undefined): Sending {
  const sender = publisher?.[slot]?.sender;
  if (sender) return sender;
  const message =
    "This Publisher has no connection. Pass it to one of add…Publisher, and call it as publisher.publish(…).";
  throw new HoplineError("NOT_SENT", message, { retryable: false });
}

/** These pass for headers with the compiler too, and the message would leave at once and never expire. */
function refuseSendOptions({ delayMs, ttlMs }: Headers): void {
  if (delayMs === undefined && ttlMs === undefined) return;
  const name = delayMs === undefined ? "ttlMs" : "delayMs";
  const why = `The third argument of publish() is headers, where ${name} has no effect.`;
  throw new HoplineError("INVALID_OPTION", `${why} Use send({ routingKey, payload, ${name} }).`);
}
