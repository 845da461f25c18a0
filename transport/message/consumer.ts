import type { HoplineError } from "../base/errors.js";
import { checkDuration } from "../base/input.js";
import { checkOptions } from "../base/option-names.js";
import type { ConsumerEvents } from "./consumer-events.js";

/** Whether a queue's consumer is receiving. `failed` means that attaching needs a person; it is still tried again. */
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
  readonly count: number;
  /** This replica's name: its host, its process id and a random part. */
  readonly replica: string;
  /** The numbers of the partitions that it owns. */
  readonly owned: readonly number[];
  /** What the other replicas have last told it. */
  readonly others: readonly { readonly replica: string; readonly owned: readonly number[] }[];
}

/** The options of `close()` and `stop()`. */
export interface DrainOptions {
  /** How long running handlers and unconfirmed messages get to finish. Default: 30,000. */
  timeoutMs?: number;
}

/** Controls the reading of one queue. All the handlers on that queue share it. */
export interface Consumer {
  readonly queue: string;
  readonly status: ConsumerStatus;
  /**
   * Resolves once the queue is declared, bound to every key so far, and being read unless it is paused. Rejects if
   * that needs a person, or if the consumer is stopped. It is for consumers that are added after `start()`.
   */
  whenReady(): Promise<void>;
  /** From this call on, no handler starts. Running ones finish, and messages wait. */
  pause(): Promise<void>;
  /** Undoes `pause`. It lifts no `hold`. */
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
   * Changes how many unacknowledged messages the consumer may hold. It lasts across reconnects. With `orderBy`, a lower
   * number limits only how many handlers run.
   */
  setPrefetch(prefetch: number): Promise<void>;
  on<Name extends keyof ConsumerEvents>(name: Name, listener: (event: ConsumerEvents[Name]) => void): this;
  off<Name extends keyof ConsumerEvents>(name: Name, listener: (event: ConsumerEvents[Name]) => void): this;
}

export function drainTimeout(options: DrainOptions): number {
  return checkDuration("timeoutMs", checkOptions("The options", options, ["timeoutMs"]).timeoutMs ?? 30_000, 0);
}
