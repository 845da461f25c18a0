import type { Delivery } from "../driver/driver.js";
import { attemptsMade, type Origin, originOf } from "../settle/bookkeeping.js";
import type { ChainLink } from "../timing/chain.js";
import { sleep } from "../timing/clock.js";
import type { Attachment } from "./attachment.js";
import type { Precaution } from "./crash-guard.js";
import type { Gate } from "./gate.js";
import type { History } from "./history.js";

/** A request whose sender waits for the reply. */
export interface AwaitedCall {
  readonly replyTo: string;
  /** When it stops waiting, on the clock of `performance.now()`. It may be infinite. */
  readonly deadline: number;
}

/** One delivery, from its arrival until it is acknowledged or lost. */
export class Job {
  readonly delivery: Delivery;
  readonly attachment: Attachment;
  readonly history: History;
  readonly origin: Origin;
  /** The number of the attempt that is being made, or is next. */
  attempt: number;
  call: AwaitedCall | undefined;
  /** Resolves when a handler that middleware gave up on has ended. */
  overrun: Promise<void> | undefined;
  /** The broker took it back while middleware kept it waiting, so its attempt was never made. */
  wasWithdrawn = false;
  /** Whether its middleware or its handler is running. */
  isRunning = false;
  /** The handler's `concurrency`, while it takes a place there. */
  slots: Gate | undefined;
  /** The `orderBy` key, while it holds it. */
  heldKey: string | undefined;
  readonly #receivedAt = performance.now();
  #tracked: ChainLink<number> | undefined;
  #waitedMs = 0;

  constructor(delivery: Delivery, attachment: Attachment, tracked: ChainLink<number>, history: History) {
    this.delivery = delivery;
    this.attachment = attachment;
    this.history = history;
    this.origin = originOf(delivery);
    this.attempt = attemptsMade(delivery) + 1;
    this.#tracked = tracked;
  }

  get precaution(): Precaution {
    return this.history.precaution;
  }

  get isAcknowledged(): boolean {
    return this.#tracked === undefined;
  }

  /** Whether the message is still ours to settle. */
  get isHeld(): boolean {
    return this.#tracked !== undefined && this.attachment.state !== "ended";
  }

  /** Whether it is being retried in place. */
  get hasWaited(): boolean {
    return this.#waitedMs > 0;
  }

  /** The waits count in full, even where a test has skipped them. */
  get heldMs(): number {
    return Math.max(performance.now() - this.#receivedAt, this.#waitedMs);
  }

  /** Does nothing once the message is acknowledged or lost. */
  ack(): void {
    if (!this.#tracked || !this.isHeld) return;
    this.attachment.acknowledge(this, this.#tracked);
    this.#tracked = undefined;
  }

  /** Waits in place for the next attempt, or until the delivery is lost. */
  async waitForRetry(delayMs: number): Promise<void> {
    this.#waitedMs += delayMs;
    await sleep(delayMs, this.attachment.ended, this.attachment.session.connection.clock);
    this.attempt++;
  }
}
