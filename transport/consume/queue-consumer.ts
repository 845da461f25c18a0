import { quote } from "../../spec/text.js";
import type { Changes } from "../base/changes.js";
import { Deadline } from "../base/deadline.js";
import type { Emitter } from "../base/emitter.js";
import { HoplineError } from "../base/errors.js";
import type { Log } from "../base/logger.js";
import type { Stall } from "../link/events.js";
import type { Check, Watchdog } from "../link/watchdog.js";
import {
  type Consumer,
  type ConsumerHealth,
  type ConsumerStatus,
  type DrainOptions,
  drainTimeout,
  type PartitionsHealth,
} from "../message/consumer.js";
import type { ConsumerEvents } from "../message/consumer-events.js";
import type { Source } from "../plan/patterns.js";
import { checkPrefetch, type SharedQueueOptions } from "../plan/queue-options.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Attacher, DesiredState } from "./attacher.js";
import type { ConsumerChannel } from "./consumer-channel.js";
import { awaitDrain, type Draining } from "./drain-wait.js";
import type { Permits } from "./permits.js";
import type { Route } from "./route.js";
import type { RouteTable } from "./route-table.js";

/** What keeps a consumer on its queue, or on that queue's partitions. */
export interface QueueAttacher
  extends Pick<
    Attacher,
    "error" | "hasFailed" | "hasDeclared" | "isDeclared" | "isAttached" | "isWorking" | "retiring" | "align" | "release"
  > {
  readonly partitions?: PartitionsHealth;
  retirePartitions?(): Promise<void>;
}

export interface QueueConsumerNeeds {
  readonly routes: RouteTable<Route>;
  /** Builds for the plan as it is. The checks are the ways in which it can stand still. */
  attach(): { readonly attacher: QueueAttacher; readonly checks: readonly Check[] };
  readonly events: Emitter<ConsumerEvents>;
  readonly watchdog: Pick<Watchdog, "add">;
  readonly changes: Changes;
  /** The connection's. */
  readonly prefetch: number;
  /** The attempts under way. */
  readonly running: Iterable<Permits>;
  readonly logger: Log;
  onStopped(): void;
}

type Phase = { readonly kind: "idle" | "stopped" } | { readonly kind: "active"; readonly unwatch: (() => void)[] };
type Pause = { readonly timer: NodeJS.Timeout; isLong: boolean };

/**
 * Giving messages back can count towards the delivery limit, and keeping them runs into the consumer timeout.
 * So a short pause keeps them, and a long one gives them back once.
 */
const longPauseMs = 5 * 60_000;

/** The handlers of one queue, and what its user has asked of it. */
export class QueueConsumer implements Consumer, Draining {
  readonly plan: QueuePlan;
  readonly #needs: QueueConsumerNeeds;
  #attacher: QueueAttacher;
  /** The watchdog has them while it is active. */
  #checks: readonly Check[];
  /** Who wants the pause: the consumer itself stands for the callers of `pause`. */
  readonly #pausers = new Set<object>();
  #phase: Phase = { kind: "idle" };
  #pause: Pause | undefined;
  #prefetch: number | undefined;
  #orderedPrefetch = 0;

  constructor(needs: QueueConsumerNeeds, plan: QueuePlan) {
    this.plan = plan;
    this.#needs = needs;
    ({ attacher: this.#attacher, checks: this.#checks } = needs.attach());
  }

  get queue(): string {
    return this.plan.name;
  }

  get status(): ConsumerStatus {
    if (this.#phase.kind === "stopped") return "stopped";
    if (this.#attacher.hasFailed) return "failed";
    if (this.#pause) return "paused";
    if (this.#phase.kind === "idle") return "idle";
    return this.#attacher.isAttached && this.#attacher.isDeclared ? "consuming" : "attaching";
  }

  /** Why it is not attached, if that is known. */
  get error(): HoplineError | undefined {
    return this.#attacher.error;
  }

  retiring(): readonly ConsumerChannel[] {
    return this.#attacher.retiring;
  }

  running(): Iterable<Permits> {
    return this.#needs.running;
  }

  healthAmid(stalls: readonly Stall[]): ConsumerHealth {
    const error = this.error ?? stalls.find(({ queue = "" }) => this.plan.parts.includes(queue))?.error;
    const { partitions } = this.#attacher;
    return { queue: this.queue, status: this.status, ...(error && { error }), ...(partitions && { partitions }) };
  }

  /** Whether it is as attached as it should be. */
  get isReady(): boolean {
    const { status } = this;
    return status === "consuming" || status === "stopped" || (status === "paused" && this.#attacher.isDeclared);
  }

  /** What its attacher is to bring about. Nothing unless it is active. */
  desired(): DesiredState | undefined {
    if (this.#phase.kind !== "active") return undefined;
    const prefetch = this.#prefetch ?? this.plan.prefetchOr(this.#needs.prefetch);
    const { isEphemeral } = this.plan;
    const keepsOrder = this.plan.keepsOrder && !isEphemeral;
    const pause = this.#pause;
    // Deliveries in flight at a cancel count as returned. `hold()` may come again and again, so it does not cancel.
    const isOnlyHeld = !this.#pausers.has(this);
    // An ephemeral queue expires without a consumer, and an ordered one would pass to another replica.
    const staysSubscribed =
      !pause || isEphemeral || ((keepsOrder || isOnlyHeld) && !pause.isLong && this.#attacher.isAttached);
    const mode = staysSubscribed ? "subscribed" : pause.isLong ? "none" : "holding";
    // A quorum queue puts returned messages behind those returned earlier. A smaller prefetch could give back only the
    // first of them, and so reorder them: an ordered consumer's prefetch never shrinks.
    if (keepsOrder) this.#orderedPrefetch = Math.max(this.#orderedPrefetch, prefetch);
    return { mode, prefetch: Math.max(prefetch, this.#orderedPrefetch), limit: pause ? 0 : prefetch, keepsOrder };
  }

  /** Adds all of the routes, or throws and adds none. */
  add(source: Source, routes: readonly Route[], options: SharedQueueOptions): void {
    const taken = routes.find(({ routingKey }) => this.#needs.routes.has(routingKey))?.routingKey;
    if (taken !== undefined) {
      const clash = `Queue ${quote(this.queue)} has a handler for ${quote(taken)} already.`;
      throw new HoplineError("INVALID_OPTION", `${clash} Do both jobs in one, or give the other a queueSuffix.`);
    }
    const { partitions } = this.plan;
    if (
      options.partitions !== undefined &&
      !partitions &&
      (this.#phase.kind !== "idle" || this.#attacher.hasDeclared)
    ) {
      const why = `Queue ${quote(this.queue)} is being read without partitions. Pass them with its first handler.`;
      throw new HoplineError("INVALID_OPTION", why);
    }
    if (this.#prefetch) this.plan.checkFillsBatches(this.#prefetch, routes[0]?.batcher?.size);
    this.plan.extend(source, routes, options, this.#attacher.hasDeclared);
    if (this.plan.partitions !== partitions)
      ({ attacher: this.#attacher, checks: this.#checks } = this.#needs.attach());
    for (const route of routes) this.#needs.routes.add(route.routingKey, route);
  }

  /** Attaches, or looks again at what attaching takes. */
  activate(): void {
    if (this.#phase.kind === "stopped") return;
    const { watchdog } = this.#needs;
    if (this.#phase.kind === "idle")
      this.#phase = { kind: "active", unwatch: this.#checks.map((check) => watchdog.add(check)) };
    this.#attacher.align();
  }

  /** Drains and detaches. An `idle` consumer can be activated again. */
  deactivate(kind: "idle" | "stopped", deadline: Deadline): Promise<void> {
    const done = this.#attacher.release(deadline);
    const before = this.#phase;
    if (before.kind !== "stopped") this.#phase = { kind };
    if (before.kind === "active") for (const unwatch of before.unwatch) unwatch();
    if (kind === "stopped") clearTimeout(this.#pause?.timer);
    this.#needs.changes.notify();
    return done;
  }

  whenReady(): Promise<void> {
    return this.#needs.changes.until(() => {
      if (this.status === "failed") throw this.#attacher.error;
      if (this.status === "stopped")
        throw new HoplineError("CLOSED", `The consumer of queue ${quote(this.queue)} is stopped.`);
      return this.isReady;
    });
  }

  pause(): Promise<void> {
    return this.#pauseFor(this);
  }

  resume(): Promise<void> {
    return this.#resumeFor(this);
  }

  hold(): () => void {
    const release = (): void => void this.#resumeFor(release);
    void this.#pauseFor(release);
    return release;
  }

  async setPrefetch(prefetch: number): Promise<void> {
    this.#prefetch = this.plan.checkFillsBatches(checkPrefetch("The prefetch", prefetch));
    await this.#realign();
  }

  async stop(options: DrainOptions = {}): Promise<void> {
    const done = this.drain(new Deadline(drainTimeout(options)));
    await awaitDrain({ call: "stop()", done, logger: this.#needs.logger, consumers: () => [this] });
  }

  /** Stops for good, whoever waits for that. */
  drain(deadline: Deadline): Promise<void> {
    return this.deactivate("stopped", deadline).then(this.#needs.onStopped);
  }

  /** Works off its partitions, deletes them and stops. Does nothing if it has none. */
  async retirePartitions(): Promise<void> {
    if (!this.#attacher.retirePartitions) return;
    await this.#attacher.retirePartitions();
    await this.stop();
  }

  on<Name extends keyof ConsumerEvents>(name: Name, listener: (event: ConsumerEvents[Name]) => void): this {
    this.#needs.events.on(name, listener);
    return this;
  }

  off<Name extends keyof ConsumerEvents>(name: Name, listener: (event: ConsumerEvents[Name]) => void): this {
    this.#needs.events.off(name, listener);
    return this;
  }

  #pauseFor(pauser: object): Promise<void> {
    const lengthen = (): void => {
      if (this.#pause) this.#pause.isLong = true;
      this.#attacher.align();
    };
    this.#pausers.add(pauser);
    this.#pause ??= { timer: setTimeout(lengthen, longPauseMs).unref(), isLong: false };
    return this.#realign();
  }

  #resumeFor(pauser: object): Promise<void> {
    this.#pausers.delete(pauser);
    if (this.#pausers.size === 0) {
      clearTimeout(this.#pause?.timer);
      this.#pause = undefined;
    }
    return this.#realign();
  }

  /** What was asked for stands through an outage, so the caller is not kept waiting for the end of one. */
  #realign(): Promise<void> {
    const attacher = this.#attacher;
    attacher.align();
    return this.#needs.changes.until(() => !attacher.isWorking || attacher.error !== undefined || !this.desired());
  }
}
