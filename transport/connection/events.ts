import type { HoplineError } from "../base/errors.js";
import type { Role, Stall } from "../link/events.js";
import type { ConsumerHealth } from "../message/consumer.js";
import { type ConsumerEvents, consumerEventNames } from "../message/consumer-events.js";

/** What a `Connection` tells its listeners. One outage can give an event for each `role`. */
export interface ConnectionEvents extends ConsumerEvents {
  /** A TCP connection is up, the first time too. `url` holds no credentials. */
  connected: { readonly role: Role; readonly url: string };
  /** A TCP connection was lost. `close()` does not cause it. */
  disconnected: { readonly role: Role; readonly error: HoplineError };
  /** Attempt number `attempt` follows in `afterMs`; `error` ended the one before. */
  reconnecting: {
    readonly role: Role;
    readonly attempt: number;
    readonly afterMs: number;
    readonly error: HoplineError;
  };
  /**
   * The broker has a memory or disk alarm, and takes no messages. It tells a connection only once that publishes.
   * Publishes wait as in an outage, and consumers go on.
   */
  blocked: { readonly role: Role; readonly reason: string };
  /** The alarm is over, or the blocked connection has been replaced. */
  unblocked: { readonly role: Role };
  /**
   * A publisher or consumer has work and makes no progress. It keeps trying, on another node if that may help. An empty
   * queue, a pause, a slow handler, an outage and an alarm are no stalls.
   */
  stalled: Stall;
  /** The stall that was announced is over. */
  unstalled: Stall;
  /**
   * Reconnecting is off or used up. Running handlers get five seconds, and the connection closes for good. Nothing then
   * keeps the process alive, so set `process.exitCode` here.
   */
  failed: { readonly error: HoplineError };
}

/** Where a `Connection` is in its life. */
export type ConnectionStatus =
  "idle" | "starting" | "connected" | "blocked" | "reconnecting" | "closing" | "closed" | "failed";

/** What `health()` returns. */
export interface Health {
  /**
   * Connected, neither blocked nor stalled, and every consumer is attached, paused or stopped. For a readiness probe.
   */
  readonly ready: boolean;
  /** A liveness probe should fail only on `failed`: a restart does not mend a broker that is down. */
  readonly status: ConnectionStatus;
  /** One for each queue. */
  readonly consumers: readonly ConsumerHealth[];
  /** Why it is not connected, if that is known, or else the first stall's error. */
  readonly error?: HoplineError;
  /** Each publisher, consumer or extension that makes no progress. Absent while there is none. */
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
