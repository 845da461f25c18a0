import type { DeliveryInfo } from "../../spec/index.js";
import type { HoplineError } from "../errors/errors.js";

/** Which of a service's two TCP connections. */
export type Role = "publisher" | "consumer";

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
  readonly afterMs: number;
}

/** A message that will get no further attempt. */
export interface AbandonedMessage extends FailedMessage {
  /** Such as `attempts-exhausted`, `permanent`, `undecodable`, `invalid-payload` or `no-handler`. */
  readonly reason: string;
}

/** What a `Consumer` tells its listeners. Its `Connection` tells its own the same. */
export interface ConsumerEvents {
  /** The broker is delivering. */
  attached: { readonly queue: string };
  /** The broker stopped delivering. The consumer attaches again by itself. */
  detached: { readonly queue: string; readonly error: HoplineError };
  /** Attaching failed for a reason that needs a person, such as a conflicting queue. It is still tried again. */
  attachFailed: { readonly queue: string; readonly error: HoplineError };
  retried: RetriedMessage;
  /** The message is safely in the dead queue, or at the dead-letter exchange. */
  parked: AbandonedMessage;
  /** The message is gone: its queue is ephemeral, or middleware had acknowledged it. */
  dropped: AbandonedMessage;
}

/** A publisher or a consumer that has work, and makes no progress. */
export interface Stall {
  readonly role: Role;
  /** The queue, if it is a consumer. */
  readonly queue?: string;
  /** What stands still, and why, as far as that is known. */
  readonly error: HoplineError;
}

/** What a `Connection` tells its listeners. */
export interface ConnectionEvents extends ConsumerEvents {
  /** `url` holds no credentials. */
  connected: { readonly role: Role; readonly url: string };
  disconnected: { readonly role: Role; readonly error: HoplineError };
  /** Attempt number `attempt` follows in `afterMs`; `error` ended the one before. */
  reconnecting: {
    readonly role: Role;
    readonly attempt: number;
    readonly afterMs: number;
    readonly error: HoplineError;
  };
  /** The broker has a memory or disk alarm, and takes no messages. */
  blocked: { readonly role: Role; readonly reason: string };
  unblocked: { readonly role: Role };
  /** It keeps trying, on another node if that may help. */
  stalled: Stall;
  /** The stall that was announced is over. */
  unstalled: Stall;
  /** Reconnecting is off or used up. The connection closes, and stays closed. */
  failed: { readonly error: HoplineError };
}

/** Whether a queue's consumer is receiving. `failed` means that attaching needs a person; it is still tried again. */
export type ConsumerStatus = "idle" | "attaching" | "consuming" | "paused" | "stopped" | "failed";

/** Where a `Connection` is in its life. */
export type ConnectionStatus =
  "idle" | "starting" | "connected" | "blocked" | "reconnecting" | "closing" | "closed" | "failed";

/** The state of one queue's consumer. */
export interface ConsumerHealth {
  readonly queue: string;
  readonly status: ConsumerStatus;
  /** Why it is not attached, or why it is stalled, if that is known. */
  readonly error?: HoplineError;
}

/** What `health()` returns. */
export interface Health {
  /** Connected, neither blocked nor stalled, and every consumer that should be attached is. */
  readonly ready: boolean;
  readonly status: ConnectionStatus;
  readonly consumers: readonly ConsumerHealth[];
  /** Why it is not connected, if that is known, or else the first stall's error. */
  readonly error?: HoplineError;
  /** Absent while there is none. */
  readonly stalls?: readonly Stall[];
}

export const consumerEventNames = ["attached", "detached", "attachFailed", "retried", "parked", "dropped"] as const;
export const connectionEventNames = [
  ...consumerEventNames,
  "connected",
  "disconnected",
  "reconnecting",
  "blocked",
  "unblocked",
  "stalled",
  "unstalled",
  "failed",
] as const;
