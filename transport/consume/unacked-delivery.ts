import type { Headers } from "../../spec/index.js";
import type { ChainLink } from "../base/chain.js";
import { sleep } from "../base/clock.js";
import type { InOrder } from "../base/eventually.js";
import type { Delivery } from "../driver/driver.js";
import type { Session } from "../link/session.js";
import { attemptsMade, type Origin, originOf } from "../message/our-headers.js";
import type { CrashGuard } from "./crash-guard.js";
import type { Gate } from "./gate.js";
import type { History } from "./history.js";
import type { HeldDelivery } from "./settle/held-delivery.js";
import type { Subscription } from "./subscription.js";

/** A request whose sender waits for the reply. */
export interface AwaitedCall {
  readonly replyTo: string;
  /** When it stops waiting, on the clock of `performance.now()`. It may be infinite. */
  readonly deadline: number;
}

/** What a delivery needs of the channel that it came on. */
export interface DeliveryChannel {
  readonly session: Session;
  /** Aborts when the broker has taken back whatever was not acknowledged. */
  readonly ended: AbortSignal;
  readonly state: "open" | "retiring" | "ended";
  readonly guard: CrashGuard;
  /** The number of the partition that it reads, if it reads one. */
  readonly partition: number | undefined;
  readonly subscription: Pick<Subscription, "prefetch" | "covers" | "isRenewable" | "isNarrow">;
  /** Whether another message may reach its handler before any that wait now has been handled. */
  readonly expectsMore: boolean;
  /** Keeps deliveries in order while their byte stages and schemas run side by side. */
  readonly arrivals: InOrder;
  /** Whether the next delivery may have waited in the queue, because the consumer has just been full or absent. */
  readonly wasBehind: boolean;
  /** Messages under `orderBy` pass it one by one, to take their keys. */
  readonly keyLine: Gate;
  /** Holds the messages that are being read, handled or settled. */
  readonly gate: Gate;
  /** Holds the handlers that middleware has given up on, while they keep their keys. */
  readonly overruns: Gate;
  track(unacked: UnackedDelivery): ChainLink<UnackedDelivery>;
  acknowledge(tracked: ChainLink<UnackedDelivery>): void;
  /** Resolves once the broker has read every acknowledgement so far. Rejects if the channel ends first. */
  confirmAcks(): Promise<void>;
  /** Takes a whole prefetch beside what it holds, unless it is busy with that or with ending. Never rejects. */
  lookAhead(): Promise<void> | undefined;
}

/** One delivery, from its arrival until it is acknowledged or lost. */
export class UnackedDelivery implements HeldDelivery {
  readonly delivery: Delivery;
  readonly tag: number;
  readonly channel: DeliveryChannel;
  readonly history: History;
  readonly origin: Origin;
  readonly call: AwaitedCall | undefined;
  readonly #receivedAt = performance.now();
  #attempt: number;
  #tracked: ChainLink<UnackedDelivery> | undefined;
  #waitedMs = 0;
  /** What `legacySupport` has made up for it, as the headers that its copies must carry. */
  madeUp: Headers | undefined;
  /** Resolves when it has been processed. Like `steps`, it is kept for `ends` alone, and must get no listener. */
  work: Promise<void> | undefined;
  /** One for each call of `next` by the middleware of its latest attempt. */
  steps: Promise<void>[] | undefined;

  constructor(delivery: Delivery, channel: DeliveryChannel, history: History, call: AwaitedCall | undefined) {
    this.delivery = delivery;
    this.tag = delivery.tag;
    this.channel = channel;
    this.history = history;
    this.origin = originOf(delivery);
    this.call = call;
    this.#attempt = attemptsMade(delivery) + 1;
    this.#tracked = channel.track(this);
  }

  get attempt(): number {
    return this.#attempt;
  }

  get ended(): AbortSignal {
    return this.channel.ended;
  }

  get partition(): number | undefined {
    return this.channel.partition;
  }

  /** The promises to which an async stack trace leads from its handler or its middleware. */
  get ends(): Promise<void>[] {
    return [this.work ?? [], this.steps ?? []].flat();
  }

  get isAwaited(): boolean {
    return this.call !== undefined;
  }

  get isAcknowledged(): boolean {
    return this.#tracked === undefined;
  }

  get isHeld(): boolean {
    return this.#tracked !== undefined && this.channel.state !== "ended";
  }

  /** Whether it is being retried in place. */
  get hasWaited(): boolean {
    return this.#waitedMs > 0;
  }

  /** The waits count in full, even where a test has skipped them. */
  get heldMs(): number {
    return Math.max(performance.now() - this.#receivedAt, this.#waitedMs);
  }

  ack(): void {
    if (!this.#tracked || !this.isHeld) return;
    this.channel.acknowledge(this.#tracked);
    this.#tracked = undefined;
  }

  /** Waits in place for the next attempt, or until the delivery is lost. */
  async waitForRetry(delayMs: number): Promise<void> {
    this.#waitedMs += delayMs;
    await sleep(delayMs, this.ended, this.channel.session.connection.clock);
    this.#attempt++;
  }
}
