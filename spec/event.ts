/** A message's headers, with their values as the AMQP client decodes them. */
export type Headers = Record<string, unknown>;

/** An event's CloudEvents attributes. Each is `""` when the message does not carry it. */
export interface Metadata {
  /** Identifies the event, together with `source`. */
  id: string;
  /** Who says that they sent it; for gomessaging services, the service's name. */
  source: string;
  /** What happened; for gomessaging services, the routing key. */
  type: string;
  /** What, within the source, the event is about. */
  subject: string;
  /** When it happened, in RFC 3339. */
  timestamp: string;
  /** Names the flow that the event belongs to. */
  correlationId: string;
  /** The media type of the payload. */
  dataContentType: string;
  /** The version of CloudEvents that the sender follows. */
  specVersion: string;
}

/** How a message reached its consumer. */
export interface DeliveryInfo {
  /** The queue that it came from. */
  destination: string;
  /** The exchange that it was published to. */
  source: string;
  /** The routing key that it was published under. */
  key: string;
  /** Its headers, with every CloudEvents attribute under the prefix `ce-`. */
  headers: Headers;
}

/** Who sent a message, as a byte stage has verified it. */
export interface Identity {
  /** The name of the service that signed the message. */
  readonly service: string;
  /** The user for whom that service says it acts. */
  readonly userId?: string;
  /** The role in which that service says it acts. */
  readonly role?: string;
  /** When the message was signed. */
  readonly issuedAt: Date;
}

/** What a handler receives. */
export interface ConsumableEvent<T> extends Metadata {
  /** The decoded body. */
  payload: T;
  deliveryInfo: DeliveryInfo;
  /** Set only by a byte stage such as `guard`, never from a header. Without it, `source` is the sender's claim. */
  identity?: Identity;
}

/** What a handler knows about the attempt that it is making. */
export interface HandlerContext {
  /** 1 for the first attempt, 2 for the first retry, and so on. */
  readonly attempt: number;
  /** Aborts when the delivery is lost or a deadline passes: the handler's outcome no longer counts. */
  readonly signal: AbortSignal;
}

/** Handles an event, synchronously or not. Returning acknowledges it, whatever the value; throwing fails it. */
export type EventHandler<T> = {
  /** Your own code may leave the context out, as gomessaging has none. An optional one would need a check in each handler. */
  (event: ConsumableEvent<T>, ...context: HandlerContext[]): unknown;
  (event: ConsumableEvent<T>, context: HandlerContext): unknown;
};

/** Handles a request, synchronously or not. What it returns is the response. */
export type RequestResponseEventHandler<T, R> = {
  /** Your own code may leave the context out, as for an {@link EventHandler}. */
  (event: ConsumableEvent<T>, ...context: HandlerContext[]): R | PromiseLike<R>;
  (event: ConsumableEvent<T>, context: HandlerContext): R | PromiseLike<R>;
};

/** A handler's error whose message holds this text marks the payload as unreadable, so it is not retried. */
export const ErrParseJSON = "failed to parse";
