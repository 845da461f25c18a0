import type { Headers } from "../../../spec/index.js";
import type { Delivery } from "../../driver/driver.js";
import type { Origin } from "../../message/our-headers.js";

/** What settling needs of a delivery. */
export interface HeldDelivery {
  readonly delivery: Delivery;
  readonly origin: Origin;
  /** The number of the partition that it came from, if it came from one. */
  readonly partition: number | undefined;
  /** The number of the attempt that is being made, or is next. */
  readonly attempt: number;
  readonly history: {
    /** How often the broker has counted it against the delivery limit. */
    readonly returns: number;
    /** If it has come back from a consumer timeout in this process: how many it has had. Otherwise 0. */
    readonly timeouts: number;
  };
  /** Headers that its copies must carry, beside its own. */
  readonly madeUp: Headers | undefined;
  /** Aborts when the broker has taken it back. */
  readonly ended: AbortSignal;
  readonly isAcknowledged: boolean;
  /** Whether the message is still ours to settle. */
  readonly isHeld: boolean;
  readonly heldMs: number;
  /** Whether a caller waits for its reply. */
  readonly isAwaited: boolean;
  /** Does nothing once the message is acknowledged or lost. */
  ack(): void;
}
