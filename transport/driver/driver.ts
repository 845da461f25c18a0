import type { Headers } from "../../spec/index.js";
import type { Clock } from "../base/clock.js";
import type { BrokerAddress } from "./broker-url.js";

/** An exchange, queue or binding, as plain data. Every exchange is durable. `external` only changes an error's advice. */
export type Declaration =
  | {
      readonly kind: "exchange";
      readonly name: string;
      readonly type: string;
      readonly arguments?: Headers;
      readonly external?: boolean;
    }
  | {
      readonly kind: "queue";
      readonly name: string;
      readonly arguments: Headers;
      readonly exclusive?: boolean;
      readonly external?: boolean;
    }
  | {
      readonly kind: "binding";
      readonly source: string;
      readonly to: "queue" | "exchange";
      readonly destination: string;
      readonly key: string;
      readonly arguments?: Headers;
    };

/** The properties of an AMQP message. `userId` is absent: the broker refuses one that names another user. */
export interface Properties {
  readonly contentType?: string;
  readonly contentEncoding?: string;
  readonly headers: Headers;
  readonly deliveryMode?: number;
  readonly priority?: number;
  readonly correlationId?: string;
  readonly replyTo?: string;
  readonly expiration?: string;
  readonly messageId?: string;
  readonly timestamp?: number;
  readonly type?: string;
  readonly appId?: string;
}

/** A message from the broker. */
export interface Delivery {
  /** Names the message on the channel that it came from, and on no other. Tags rise by one. */
  readonly tag: number;
  readonly exchange: string;
  readonly routingKey: string;
  readonly redelivered: boolean;
  readonly properties: Properties;
  readonly body: Uint8Array;
  /** The properties as they came over the wire. Only the driver reads their content. */
  readonly rawProperties?: Uint8Array;
}

/** A message for the broker. */
export interface Publication {
  readonly exchange: string;
  readonly routingKey: string;
  readonly mandatory: boolean;
  readonly properties: Properties;
  readonly body: Uint8Array;
  /**
   * The delivery that this one copies, with the same `body`, or answers. What a copy leaves unchanged, and an answer's
   * correlation id, are sent as the very bytes that came: decoding loses number widths, large integers and text that
   * is not UTF-8.
   */
  readonly original?: Delivery;
}

/** The parts of a message by which the broker decides whether a user may publish it. */
export interface Address {
  readonly exchange: string;
  readonly routingKey: string;
  /** `CC` and `BCC`. */
  readonly headers: Headers;
}

/** The broker took the message, refused it, or (if it was mandatory) had no queue for it. */
export type Confirmation = "confirmed" | "refused" | "returned";

/** The queue from which a channel reads the replies to what it publishes with this as `replyTo`. */
export const directReplyQueue = "amq.rabbitmq.reply-to";

/** The AMQP reply codes that we tell apart. */
export const replyCodes = { accessRefused: 403, notFound: 404, resourceLocked: 405, preconditionFailed: 406 } as const;

/** Why a connection or a channel failed. */
export class BrokerError extends Error {
  override readonly name = "BrokerError";
  /**
   * `login`: the broker or TLS turned us away. `vhost`: it is missing or forbidden. `channel`: the broker refused
   * one operation. `connection`: the rest.
   */
  readonly scope: "login" | "vhost" | "channel" | "connection";
  readonly replyCode: number | undefined;

  constructor(scope: BrokerError["scope"], message: string, replyCode?: number, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
    this.scope = scope;
    this.replyCode = replyCode;
  }
}

/** Whether the broker ended a consumer because a delivery stayed unacknowledged for too long. */
export function isConsumerTimeout({ scope, message }: BrokerError): boolean {
  return scope === "channel" && /delivery acknowledgement .*timed out/.test(message);
}

/** How many messages are ready in a queue, and how many consumers it has. */
export interface QueueCounts {
  /** Those that wait. Those that a consumer holds unacknowledged are not among them. */
  readonly messages: number;
  /** Of a quorum queue with a single active consumer, those that stand by are not among them. */
  readonly consumers: number;
}

/** Names the work that is under way, such as a running handler. Waiting for the clock or a resume is no work. */
export type Activity = () => string[];

/** Only the in-process broker looks at what its clients are doing, when a test waits for it to be idle. */
export interface Observed {
  /** Replaces the one before, and holds until the channel or connection ends. */
  observe?(activity: Activity): void;
}

/**
 * One AMQP channel, with at most one consumer. A failed operation rejects with a `BrokerError` and ends the channel.
 * When it ends, the broker takes back its unacknowledged deliveries; `publish` and `ack` then do nothing.
 */
export interface Channel extends Observed {
  /**
   * Whether a short wait to send fewer acks pays, which it does with a broker nearby. In process it does not, and a test
   * that is idle expects them all.
   */
  readonly gainsByFewerAcks?: boolean;
  declare(declaration: Declaration): Promise<void>;
  /** Deletes it, with all that it holds. One that is missing is no error. */
  delete(kind: "queue" | "exchange", name: string): Promise<void>;
  inspect(queue: string): Promise<QueueCounts>;
  /** Fails if there is no such exchange. */
  checkExchange(name: string): Promise<void>;
  /**
   * Needs a channel with confirms. Calls back later and once, or never if the channel ends first.
   * Throws, having sent nothing, if the properties do not fit in a frame, or a key is a damaged reply address.
   */
  publish(publication: Publication, done: (confirmation: Confirmation) => void): void;
  /** Fails as a publish to any of them would, and no queue gets a message. Needs a channel without confirms. */
  checkMayPublish(addresses: readonly Address[]): Promise<void>;
  /** With a prefetch, deliveries need an `ack`; without one, they do not. */
  consume(
    queue: string,
    prefetch: number | undefined,
    receive: (delivery: Delivery) => void,
    priority?: number,
  ): Promise<void>;
  /** Subscribes to the consumer's queue once more, and then ends that consumer. Its deliveries stay, beside the new prefetch. */
  replaceConsumer(prefetch: number, priority?: number): Promise<void>;
  /** Ends the consumer, and keeps the deliveries that it has. */
  cancel(): Promise<void>;
  /** With `multiple`, acknowledges every delivery up to this one. */
  ack(tag: number, multiple: boolean): void;
  /** Gives every unacknowledged delivery back, with `basic.nack`. */
  requeueAll(): void;
  /** Resolves once the broker has read everything that was sent on this channel. */
  roundTrip(): Promise<void>;
  /** Never rejects. Acknowledgements sent before it take effect. */
  close(): Promise<void>;
}

export interface ChannelOptions {
  readonly confirms: boolean;
  /**
   * The channel ended without `close()`. That includes the broker cancelling its consumer, after which a channel
   * cannot be trusted. If the whole connection was lost, that is reported first.
   */
  onLost(error: BrokerError): void;
  /** The channel has ended in any way, and no longer counts. Only a connection with a `channelMax` calls it. */
  onFreed?(): void;
}

/** An IP address and a port. */
export interface Peer {
  readonly address: string | undefined;
  readonly port: number | undefined;
}

/** One connection to a broker. */
export interface BrokerConnection extends Observed {
  readonly clock: Clock;
  /** What the broker says its version is. */
  readonly version?: string;
  /** The other end of the socket. */
  readonly peer?: Peer;
  /** The heartbeat that both ends have agreed on. */
  readonly heartbeatSeconds?: number;
  /** How many channels it can have at once. A driver whose broker has no limits leaves it out. */
  readonly channelMax?: number;
  openChannel(options: ChannelOptions): Promise<Channel>;
  /** Resolves once the broker has answered something sent now. A driver whose connections cannot die unseen leaves it out. */
  roundTrip?(): Promise<void>;
  /**
   * Replaces the token of the login. A broker that refuses it closes the connection, and this then never settles.
   * A driver whose broker has no logins leaves it out.
   */
  updateSecret?(secret: string): Promise<void>;
  /** Says goodbye. Never rejects, but waits as long as the broker is silent: abort the dial's signal to end that. */
  close(): Promise<void>;
}

export interface DialOptions {
  readonly address: BrokerAddress;
  readonly heartbeatSeconds: number;
  readonly tls: object | undefined;
  readonly clientProperties: Headers;
  /** Destroys the socket, during the handshake or at any time after it. */
  readonly signal: AbortSignal;
  /** The connection ended without `close()`. */
  onLost(error: BrokerError): void;
  /** The broker stopped reading for this reason, or, without one, reads again. */
  onBlocked(reason: string | undefined): void;
  /** The driver works, but not as well as it should. */
  warn?(message: string): void;
}

/** All that the transport needs of an AMQP client. Rejects with a `BrokerError`. */
export type Driver = (options: DialOptions) => Promise<BrokerConnection>;
