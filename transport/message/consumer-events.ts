import type { DeliveryInfo } from "../../spec/index.js";
import type { HoplineError } from "../base/errors.js";

/** A message whose attempt failed. */
export interface FailedMessage {
  readonly queue: string;
  /** The event's id, or `""`. */
  readonly id: string;
  /** The event's type, or `""`. */
  readonly type: string;
  readonly deliveryInfo: DeliveryInfo;
  /** The decoded body, if it could be decoded. */
  readonly payload: unknown;
  /** What the last attempt threw. */
  readonly error: Error;
  /** How many attempts have been made. */
  readonly attempts: number;
}

/** A message that will get another attempt. */
export interface RetriedMessage extends FailedMessage {
  /** The wait before that attempt. */
  readonly afterMs: number;
}

/** A message that will get no further attempt. */
export interface AbandonedMessage extends FailedMessage {
  /**
   * Such as `attempts-exhausted`, `no-handler`, `undecodable`, `unknown-content-type`, `unknown-encoding`,
   * `invalid-payload`, `invalid-result`, `redelivered-too-often` or `held-too-long`, or a `PermanentError`'s own.
   */
  readonly reason: string;
}

/** What a `Consumer` tells its listeners. Its `Connection` tells its own the same. */
export interface ConsumerEvents {
  /** The consumer is subscribed, though it may be standing by. Each partition tells of this under its own name. */
  attached: { readonly queue: string };
  /** The broker stopped delivering. The consumer attaches again by itself. */
  detached: { readonly queue: string; readonly error: HoplineError };
  /**
   * Attaching failed for a reason that needs a person, such as a conflicting queue, a missing permission or a limit. It
   * is still tried again.
   */
  attachFailed: { readonly queue: string; readonly error: HoplineError };
  /** The message will get another attempt. */
  retried: RetriedMessage;
  /**
   * The message is safely in the dead queue, or at the dead-letter exchange. It is not repeated if the process dies
   * first.
   */
  parked: AbandonedMessage;
  /** The message is gone: its queue is ephemeral, or middleware had acknowledged it. */
  dropped: AbandonedMessage;
}

export const consumerEventNames = ["attached", "detached", "attachFailed", "retried", "parked", "dropped"] as const;

/** Tells a consumer's listeners, and its connection's. */
export type Announce = <Name extends keyof ConsumerEvents>(name: Name, event: ConsumerEvents[Name]) => void;
