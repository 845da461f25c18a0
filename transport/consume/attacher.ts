import { quote } from "../../spec/text.js";
import { type Backoff, backoffMs } from "../base/backoff.js";
import type { Changes } from "../base/changes.js";
import { inCleanContext } from "../base/clean-context.js";
import { sleep } from "../base/clock.js";
import { Deadline } from "../base/deadline.js";
import type { HoplineError } from "../base/errors.js";
import type { Log } from "../base/logger.js";
import { soon } from "../base/soon.js";
import { toError } from "../base/thrown.js";
import type { Link } from "../link/link.js";
import { explainFailure, isOverLimit } from "../link/refusals.js";
import type { Session } from "../link/session.js";
import type { Announce } from "../message/consumer-events.js";
import type { Declarations } from "../plan/declarations.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import { type ChannelLoss, type ChannelOwner, ConsumerChannel, type Traffic } from "./consumer-channel.js";
import type { DeliveryProcessor } from "./delivery-processor.js";
import { risingPriority } from "./subscription.js";

/** What a consumer wants of its channel. */
export interface DesiredState {
  /** `subscribed`: receive. `holding`: keep what was received, and take no more. `none`: give it all back. */
  readonly mode: "subscribed" | "holding" | "none";
  readonly prefetch: number;
  /** How many handlers may run. */
  readonly limit: number;
  /** A new subscription needs a new channel, since between two on one channel another replica could overtake. */
  readonly keepsOrder: boolean;
}

export interface AttacherNeeds {
  /** Nothing while the consumer has not started, or has stopped. */
  desired(): DesiredState | undefined;
  /** Runs on each connection before the queue is declared. Its failure is one of attaching. */
  prepare?(session: Session): Promise<void>;
  onAttached?(): void;
  readonly processor: DeliveryProcessor;
  readonly announce: Announce;
  /** What failed messages have needed so far. It is declared again with the queue. */
  readonly forwarding: Iterable<Declarations>;
  /** The consumers' link. */
  readonly link: Pick<Link, "session" | "release">;
  readonly declare: boolean;
  readonly reconnect: Backoff;
  /** Notified whenever the consumer gets nearer to being ready, or fails to. */
  readonly changes: Changes;
  readonly logger: Log;
}

/** `due`: it is about to look at what to do. `stepping`: it awaits the broker. `backing-off`: a step has failed. */
type Work = "idle" | "due" | "stepping" | "backing-off";

/** What the broker is known to have. */
type Declared =
  | { readonly kind: "never" | "stale" }
  | { readonly kind: "declared"; readonly session: Session; readonly declarations: Declarations };

/** As long as the broker itself lets a handler run. */
const replacementPatienceMs = 30 * 60_000;

/**
 * Brings one queue's channel in line with what its consumer wants. It takes one step at a time and looks again
 * after each, so that whatever is lost or changed meanwhile, the queue ends up with exactly one consumer.
 */
export class Attacher {
  readonly traffic: Traffic = { deliveries: 0, acks: 0 };
  readonly #needs: AttacherNeeds;
  readonly #queue: QueuePlan;
  readonly #owner: ChannelOwner;
  /** Channels that are lost or released, and whose handlers still run. */
  readonly #stale = new Set<ConsumerChannel>();
  #channel: ConsumerChannel | undefined;
  #work: Work = "idle";
  #declared: Declared = { kind: "never" };
  #error: HoplineError | undefined;
  #lastLoss: ChannelLoss | undefined;
  /** The priority of the next subscription. */
  #priority: number | undefined;

  constructor(needs: AttacherNeeds, queue: QueuePlan) {
    this.#needs = needs;
    this.#queue = queue;
    this.#owner = {
      processor: needs.processor,
      traffic: this.traffic,
      declares: needs.declare,
      onRoom: () => this.align(),
      onLost: (channel, loss) => this.#lose(channel, loss),
    };
  }

  /** Why the latest step failed, or why the channel was lost. */
  get error(): HoplineError | undefined {
    return this.#error;
  }

  /** Whether it cannot attach until someone fixes the cause, or a limit leaves room. It keeps trying. */
  get hasFailed(): boolean {
    return this.#error?.retryable === false || isOverLimit(this.#error);
  }

  /** The latest loss of a channel that was attached. */
  get lastLoss(): ChannelLoss | undefined {
    return this.#lastLoss;
  }

  get isWorking(): boolean {
    return this.#work !== "idle";
  }

  /** Whether it awaits the broker's answer to a declaration or a subscription. */
  get isInStep(): boolean {
    return this.#work === "stepping" && this.#needs.desired() !== undefined;
  }

  /** Once the queue has been declared, its arguments are fixed. */
  get hasDeclared(): boolean {
    return this.#declared.kind !== "never";
  }

  /** Whether the consumer has started, and is not paused. */
  get wantsMessages(): boolean {
    return (this.#needs.desired()?.limit ?? 0) > 0;
  }

  /** The channel that the consumer has, unless it is being closed. */
  get channel(): ConsumerChannel | undefined {
    return this.#channel?.state === "open" ? this.#channel : undefined;
  }

  /** Whether it waits for a channel's handlers, to close that and open another. */
  get isReplacing(): boolean {
    return this.#channel !== undefined && this.#channel.state !== "open";
  }

  /** The channels that `release` waits for. */
  get retiring(): ConsumerChannel[] {
    return [...this.#stale];
  }

  /** Whether the broker has the queue and all of its bindings. */
  get isDeclared(): boolean {
    const declared = this.#declared;
    if (declared.kind !== "declared") return false;
    return declared.session === this.#needs.link.session && declared.declarations === this.#queue.declarations;
  }

  get isAttached(): boolean {
    return this.channel?.isAttached ?? false;
  }

  /** Call it when the desired state, the plan or the connection has changed. */
  align(): void {
    this.#channel?.allow(this.#needs.desired()?.limit ?? 0);
    if (this.isWorking) return;
    this.#work = "due";
    // Later, so that all the handlers that are added in one go are there before the first message.
    soon(() => void inCleanContext(() => this.#reconcile()));
  }

  /** Subscribes anew, with a priority above that of every earlier consumer, and so becomes the single active one. */
  takeOver(): void {
    this.resubscribe(async () => {
      this.#priority = risingPriority();
    });
  }

  /** Closes the channel in good order, does the work while the queue is without it, and opens another. */
  resubscribe(meanwhile: () => Promise<void>): void {
    if (this.channel) void this.#replace(this.channel, meanwhile);
  }

  /** Waits for the running handlers, and closes the channel. Nothing must be desired. The earliest deadline holds. */
  async release(deadline: Deadline): Promise<void> {
    if (this.#channel) this.#stale.add(this.#channel);
    this.#channel = this.#error = undefined;
    this.#distrustDeclaration();
    const retire = (channel: ConsumerChannel): Promise<unknown> =>
      channel.retire(deadline).then(() => this.#stale.delete(channel));
    await Promise.all([...this.#stale].map(retire));
    if (!this.#needs.desired()) this.#needs.link.release(this.#owner);
  }

  async #reconcile(): Promise<void> {
    const { link, reconnect, changes } = this.#needs;
    let failures = 0;
    for (let session = link.session; session; session = link.session) {
      const step = this.#nextStep(session);
      if (!step) break;
      try {
        this.#work = "stepping";
        await step();
      } catch (thrown) {
        this.#work = "backing-off";
        this.#distrustDeclaration();
        if (!session.ended.aborted && this.#needs.desired()) this.#fail(thrown);
        await sleep(backoffMs(reconnect, failures++), session.ended);
        if (session.ended.aborted) failures = 0;
      }
    }
    if (this.isDeclared) this.#error = undefined;
    this.#work = "idle";
    changes.notify();
  }

  #nextStep(session: Session): (() => Promise<void> | void) | undefined {
    const desired = this.#needs.desired();
    const channel = this.#channel;
    if (!desired) return undefined;
    if (!this.isDeclared) return () => this.#declare(session);
    if (!channel) return desired.mode === "subscribed" ? () => this.#open(session) : undefined;
    if (channel.state !== "open") return undefined;

    const wanted = desired.mode === "subscribed" ? desired.prefetch : undefined;
    const { subscribedWith, held } = channel;
    const mustUnsubscribe = subscribedWith !== undefined && subscribedWith !== wanted;
    if (desired.mode === "none" || (mustUnsubscribe && desired.keepsOrder)) return () => void this.#replace(channel);
    if (mustUnsubscribe) return () => channel.unsubscribe();
    // Each subscription brings a whole prefetch. An ephemeral queue cannot wait for room: it would expire.
    const isDue = wanted !== undefined && subscribedWith === undefined && (held < wanted || this.#queue.isEphemeral);
    return isDue ? () => this.#subscribe(channel, wanted) : undefined;
  }

  async #declare(session: Session): Promise<void> {
    const { declarations } = this.#queue;
    const { declare, forwarding, logger } = this.#needs;
    const now = performance.now();
    if (this.#needs.prepare) await this.#needs.prepare(session);
    await session.declarer.ensure(this.#queue.declarationsUnder(declare), now);
    this.#declared = { kind: "declared", session, declarations };
    // A queue that was deleted has lost its way in from the delay ladder. Consuming need not wait for that.
    for (const other of declare ? forwarding : []) {
      session.declarer.ensure(other, now).catch((thrown) => logger.debug(`hopline: ${toError(thrown).message}`));
    }
  }

  async #open(session: Session): Promise<void> {
    const channel = await ConsumerChannel.open(session, this.#queue, this.#owner);
    const desired = this.#needs.desired();
    if (!desired) {
      this.#needs.link.release(this.#owner);
      return channel.retire(new Deadline(0));
    }
    channel.allow(desired.limit);
    if (channel.state === "open") this.#channel = channel;
  }

  async #subscribe(channel: ConsumerChannel, prefetch: number): Promise<void> {
    await channel.subscribe(prefetch, this.#priority);
    this.#priority = undefined;
    if (this.#channel !== channel) return;
    this.#error = undefined;
    this.#needs.onAttached?.();
    this.#needs.announce("attached", { queue: this.#queue.name });
  }

  async #replace(channel: ConsumerChannel, meanwhile?: () => Promise<void>): Promise<void> {
    await channel.retire(new Deadline(replacementPatienceMs, { unref: true }));
    await meanwhile?.().catch(() => {});
    if (this.#channel === channel) this.#channel = undefined;
    this.align();
  }

  #fail(thrown: unknown): void {
    const { declare, changes, logger } = this.#needs;
    const { name, isEphemeral, isOurs } = this.#queue;
    const error = explainFailure(thrown, `consume queue ${quote(name)}`, (declare && isOurs) || isEphemeral);
    const isNews = error.message !== this.#error?.message;
    this.#error = error;
    changes.notify();
    if (isNews)
      logger[error.retryable ? "warn" : "error"](`hopline: ${error.message}`, { queue: name, code: error.code });
    if (isNews && this.hasFailed) this.#needs.announce("attachFailed", { queue: name, error });
  }

  #lose(channel: ConsumerChannel, loss: ChannelLoss): void {
    if (this.#channel !== channel) return;
    const { error, cause, wasAttached } = loss;
    this.#channel = undefined;
    this.#distrustDeclaration();
    this.#stale.add(channel);
    void channel.gate.emptied().then(() => this.#stale.delete(channel));
    // A channel that was not attached yet was lost during a step, and that step reports the failure.
    if (wasAttached) {
      this.#error = error;
      this.#lastLoss = loss;
      const queue = this.#queue.name;
      if (cause.scope === "channel") this.#needs.logger.warn(`hopline: ${error.message}`, { queue, code: error.code });
      this.#needs.announce("detached", { queue, error });
    }
    this.align();
  }

  #distrustDeclaration(): void {
    if (this.hasDeclared) this.#declared = { kind: "stale" };
  }
}
