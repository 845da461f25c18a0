import { quote } from "../../spec/text.js";
import { Emitter } from "../connection/emitter.js";
import type { ConnectionEvents, ConsumerEvents, ConsumerHealth, ConsumerStatus, Stall } from "../connection/events.js";
import { consumerEventNames } from "../connection/events.js";
import type { DrainOptions } from "../connection/options.js";
import type { Runtime } from "../connection/runtime.js";
import { checkPrefetch, drainTimeout } from "../connection/settings.js";
import { HoplineError } from "../errors/errors.js";
import type { Check } from "../link/watchdog.js";
import type { Source } from "../plan/patterns.js";
import { QueuePlan } from "../plan/queue-plan.js";
import type { Announce } from "../settle/settler.js";
import { Deadline } from "../timing/deadline.js";
import { Attacher, type Wish } from "./attacher.js";
import { BacklogWatch } from "./backlog-watch.js";
import type { Consumer } from "./consumer.js";
import { brokerCheck, handlerCheck } from "./consumer-checks.js";
import { failoverCheck } from "./failover-check.js";
import type { SharedQueueOptions } from "./options.js";
import { Processor } from "./processor.js";
import type { Route } from "./route.js";
import { RouteTable } from "./route-table.js";

type Phase = { readonly kind: "idle" | "active" | "stopped" };
type Pause = { readonly timer: NodeJS.Timeout; isLong: boolean };

/**
 * Giving messages back can count towards the delivery limit, and keeping them runs into the consumer timeout.
 * So a short pause keeps them, and a long one gives them back once.
 */
const longPauseMs = 5 * 60_000;

/** The handlers of one queue, and what its user has asked of it. */
export class QueueConsumer implements Consumer {
  readonly plan: QueuePlan;
  readonly #runtime: Runtime;
  readonly #onStopped: () => void;
  readonly #routes = new RouteTable<Route>();
  readonly #events: Emitter<ConsumerEvents>;
  readonly #attacher: Attacher;
  /** Who wants the pause: the consumer itself stands for the callers of `pause`. */
  readonly #pausers = new Set<object>();
  readonly #checks: readonly Check[];
  #unwatch: (() => void)[] = [];
  #phase: Phase = { kind: "idle" };
  #pause: Pause | undefined;
  #prefetch: number | undefined;
  #orderedPrefetch = 0;

  constructor(runtime: Runtime, source: Source, onStopped: () => void) {
    this.plan = new QueuePlan(source);
    this.#runtime = runtime;
    this.#onStopped = onStopped;
    this.#events = new Emitter(runtime.settings.logger, consumerEventNames);
    const announce: Announce = (name, event) => {
      this.#events.emit(name, event);
      runtime.events.emit(name, event as ConnectionEvents[typeof name]);
    };
    const processor = new Processor(runtime, this.plan, this.#routes, this, announce);
    const attacher = new Attacher(runtime, this.plan, () => this.#wish(), announce, processor);
    const quietMs = runtime.settings.stallTimeoutMs / 2;
    this.#attacher = attacher;
    this.#checks = [
      processor.check,
      handlerCheck(this.plan, attacher),
      brokerCheck(this.plan, attacher, () => runtime.links.consumer.session?.declarer.accepted, quietMs),
      failoverCheck(this.plan, attacher, runtime.settings),
      ...new BacklogWatch(this.plan, attacher, quietMs).checks,
    ];
  }

  get queue(): string {
    return this.plan.name;
  }

  get status(): ConsumerStatus {
    if (this.#phase.kind === "stopped") return "stopped";
    if (this.#attacher.error?.retryable === false) return "failed";
    if (this.#pause) return "paused";
    if (this.#phase.kind === "idle") return "idle";
    return this.#attacher.isAttached && this.#attacher.isDeclared ? "consuming" : "attaching";
  }

  /** Why it is not attached, if that is known. */
  get error(): HoplineError | undefined {
    return this.#attacher.error;
  }

  healthAmid(stalls: readonly Stall[]): ConsumerHealth {
    const error = this.error ?? stalls.find(({ queue }) => queue === this.queue)?.error;
    return { queue: this.queue, status: this.status, ...(error && { error }) };
  }

  /** Whether it is as attached as it should be. */
  get isReady(): boolean {
    const { status } = this;
    return status === "consuming" || status === "stopped" || (status === "paused" && this.#attacher.isDeclared);
  }

  /** Adds all of the routes, or throws and adds none. */
  add(source: Source, routes: readonly Route[], options: SharedQueueOptions): void {
    const patterns = routes.map(({ routingKey }) => routingKey);
    const taken = patterns.find((pattern) => this.#routes.has(pattern));
    if (taken !== undefined) {
      const clash = `Queue ${quote(this.queue)} has a handler for ${quote(taken)} already.`;
      throw new HoplineError("INVALID_OPTION", `${clash} Do both jobs in one, or give the other a queueSuffix.`);
    }
    this.plan.extend(source, patterns, options, this.#attacher.hasDeclared);
    for (const route of routes) this.#routes.add(route.routingKey, route);
    this.plan.keepsOrder ||= routes.some((route) => route.orderBy);
    this.plan.isSerial ||= routes.some((route) => route.concurrency === 1);
  }

  /** Attaches, or looks again at what attaching takes. */
  activate(): void {
    if (this.#phase.kind === "stopped") return;
    if (this.#phase.kind === "idle") this.#unwatch = this.#checks.map((check) => this.#runtime.watchdog.add(check));
    this.#phase = { kind: "active" };
    this.#attacher.align();
  }

  /** Drains and detaches. An `idle` consumer can be activated again. */
  deactivate(kind: "idle" | "stopped", deadline: Deadline): Promise<void> {
    const done = this.#attacher.release(deadline);
    for (const unwatch of this.#unwatch.splice(0)) unwatch();
    if (this.#phase.kind !== "stopped") this.#phase = { kind };
    if (kind === "stopped") clearTimeout(this.#pause?.timer);
    this.#runtime.changes.notify();
    return done;
  }

  whenReady(): Promise<void> {
    return this.#runtime.changes.until(() => {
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
    this.#prefetch = checkPrefetch("The prefetch", prefetch);
    await this.#realign();
  }

  async stop(options: DrainOptions = {}): Promise<void> {
    await this.deactivate("stopped", new Deadline(drainTimeout(options)));
    this.#onStopped();
  }

  on<Name extends keyof ConsumerEvents>(name: Name, listener: (event: ConsumerEvents[Name]) => void): this {
    this.#events.on(name, listener);
    return this;
  }

  off<Name extends keyof ConsumerEvents>(name: Name, listener: (event: ConsumerEvents[Name]) => void): this {
    this.#events.off(name, listener);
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

  /** The wish stands through an outage, so the caller is not kept waiting for the end of one. */
  #realign(): Promise<void> {
    const attacher = this.#attacher;
    attacher.align();
    return this.#runtime.changes.until(() => !attacher.isWorking || attacher.error !== undefined || !this.#wish());
  }

  #wish(): Wish | undefined {
    if (this.#phase.kind !== "active") return undefined;
    const prefetch = this.#prefetch ?? this.plan.prefetch ?? this.#runtime.settings.prefetch;
    const { isEphemeral } = this.plan;
    const keepsOrder = this.plan.keepsOrder && !isEphemeral;
    const pause = this.#pause;
    // Deliveries in flight at a cancel count as returned. `hold()` may come again and again, so it does not cancel.
    const isOnlyHeld = !this.#pausers.has(this);
    // An ephemeral queue expires without a consumer, and an ordered one would pass to another replica.
    const staysSubscribed =
      !pause || isEphemeral || ((keepsOrder || isOnlyHeld) && !pause.isLong && this.#attacher.isAttached);
    const channel = staysSubscribed ? "subscribed" : pause.isLong ? "none" : "holding";
    // A quorum queue puts returned messages behind those returned earlier. A smaller prefetch could give back only the
    // first of them, and so reorder them: an ordered consumer's prefetch never shrinks.
    if (keepsOrder) this.#orderedPrefetch = Math.max(this.#orderedPrefetch, prefetch);
    return { channel, prefetch: Math.max(prefetch, this.#orderedPrefetch), limit: pause ? 0 : prefetch, keepsOrder };
  }
}
