import type { HoplineError } from "../base/errors.js";
import type { Role, Stall } from "../link/events.js";
import type { ConsumerHealth } from "../message/consumer.js";
import { type ConsumerEvents, consumerEventNames } from "../message/consumer-events.js";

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

/** Where a `Connection` is in its life. */
export type ConnectionStatus =
  "idle" | "starting" | "connected" | "blocked" | "reconnecting" | "closing" | "closed" | "failed";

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
  /** What each attached extension shows of itself, such as an outbox its backlog. Absent while there is none. */
  readonly extensions?: Readonly<Record<string, object>>;
}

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
