import type { HoplineError } from "../base/errors.js";
import { checkDuration } from "../base/input.js";
import { checkOptions } from "../base/option-names.js";
import type { ConsumerEvents } from "./consumer-events.js";

/**
 * Whether a queue's consumer is receiving. A replica that stands by is `consuming` too. `failed` means that attaching
 * needs a person, or room under a limit of the broker's. It is still tried again.
 */
export type ConsumerStatus = "idle" | "attaching" | "consuming" | "paused" | "stopped" | "failed";

/** The state of one queue's consumer. */
export interface ConsumerHealth {
  readonly queue: string;
  readonly status: ConsumerStatus;
  /** Why it is not attached, or why it is stalled, if that is known. */
  readonly error?: HoplineError;
  /** Absent unless the queue has partitions. */
  readonly partitions?: PartitionsHealth;
}

/** Who owns which partitions of a queue, as one replica sees it. */
export interface PartitionsHealth {
  /** How many partitions the queue has. */
  readonly count: number;
  /** This replica's name: its host, its process id and a random part. */
  readonly replica: string;
  /** The numbers of the partitions that it owns. */
  readonly owned: readonly number[];
  /** What the other replicas have last told it. */
  readonly others: readonly { readonly replica: string; readonly owned: readonly number[] }[];
}

/** The options of `close()`, `drain()` and `stop()`. */
export interface DrainOptions {
  /**
   * How long running handlers and unconfirmed messages get to finish, from 0. Then the handlers' `signal` aborts and
   * their messages stay in the queue, and at `close()` publishes fail. Default: 30,000.
   */
  timeoutMs?: number;
}

/** Controls the reading of one queue. All the handlers on that queue share it. */
export interface Consumer {
  /** The queue's name on the broker. */
  readonly queue: string;
  readonly status: ConsumerStatus;
  /**
   * Resolves once the queue is declared, bound to every key so far, and being read unless it is paused. Rejects if
   * that needs a person, or if the consumer is stopped. It is for consumers that are added after `start()`.
   */
  whenReady(): Promise<void>;
  /**
   * From this call on, no handler starts. Running ones finish, and messages wait. It lasts across reconnects. A replica
   * that stands by takes over, unless there is an `orderBy`. Prefetched messages are kept for five minutes and then
   * given back, except on an ephemeral queue. A long pause counts towards the queue's expiry. With `partitions`, the
   * replica keeps its own and goes on forwarding, and gives up both after five minutes.
   */
  pause(): Promise<void>;
  /** Undoes `pause`, and goes on with the messages that it holds. It lifts no `hold`. */
  resume(): Promise<void>;
  /**
   * Pauses until the returned function is called, but keeps the subscription, so a prefetch of messages waits here.
   * Holds add up, so that middleware cannot undo another's pause.
   */
  hold(): () => void;
  /**
   * Lets running handlers finish, gives the other messages back, and never attaches again. The queue stays. A handler
   * that awaits it goes on once the others have finished.
   */
  stop(options?: DrainOptions): Promise<void>;
  /**
   * Changes how many unacknowledged messages the consumer may hold: from 1, or the batch size, to 65,535. It lasts
   * across reconnects. The consumer subscribes again, so a replica that stands by may take over, and for a while it may
   * hold both prefetches. With `orderBy`, a higher number first waits for the running handlers, and a lower one limits
   * only how many handlers run.
   */
  setPrefetch(prefetch: number): Promise<void>;
  /** Listens to this queue alone. What a listener throws is logged, and goes no further. */
  on<Name extends keyof ConsumerEvents>(name: Name, listener: (event: ConsumerEvents[Name]) => void): this;
  /** Removes a listener that `on` added. */
  off<Name extends keyof ConsumerEvents>(name: Name, listener: (event: ConsumerEvents[Name]) => void): this;
}

export function drainTimeout(options: DrainOptions): number {
  return checkDuration("timeoutMs", checkOptions("The options", options, ["timeoutMs"]).timeoutMs ?? 30_000, 0);
}
