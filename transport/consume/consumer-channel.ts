import { quote } from "../../spec/text.js";
import type { ChainLink } from "../base/chain.js";
import { inCleanContext } from "../base/clean-context.js";
import type { Deadline } from "../base/deadline.js";
import { type Deferred, deferred } from "../base/deferred.js";
import { HoplineError } from "../base/errors.js";
import { InOrder } from "../base/eventually.js";
import { type BrokerError, type Channel, type Delivery, isConsumerTimeout } from "../driver/driver.js";
import { requeuesForFree } from "../driver/version.js";
import { drainAcks } from "../link/drain.js";
import { pingQueue } from "../link/inspect-queue.js";
import type { Session } from "../link/session.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import { AckBatcher } from "./ack-batcher.js";
import { CrashGuard } from "./crash-guard.js";
import type { DeliveryProcessor } from "./delivery-processor.js";
import { ExcessMark } from "./excess-mark.js";
import { Gate } from "./gate.js";
import { giveBack, lagsFrom } from "./give-back.js";
import { Subscription, type SubscriptionNeeds } from "./subscription.js";
import type { DeliveryChannel, UnackedDelivery } from "./unacked-delivery.js";
import { dueForRenewal, mustKeepOrder } from "./worn-out.js";

/** How many deliveries and acknowledgements a queue's channels have had. */
export interface Traffic {
  deliveries: number;
  acks: number;
}

/** A channel that the broker or the network has ended. */
export interface ChannelLoss {
  readonly error: HoplineError;
  readonly cause: BrokerError;
  readonly session: Session;
  /** Whether it was subscribed, or held messages. */
  readonly wasAttached: boolean;
  readonly wasDeliveredTo: boolean;
  /** The queue's `Traffic.deliveries` at that moment. */
  readonly deliveries: number;
}

export interface ChannelOwner {
  readonly processor: DeliveryProcessor;
  readonly traffic: Traffic;
  readonly declares: boolean;
  /** A delivery was acknowledged while there is no subscription. */
  onRoom(): void;
  onLost(channel: ConsumerChannel, loss: ChannelLoss): void;
}

/** A backlog begins to arrive within this time of a subscription or an acknowledgement. */
const refillMs = 250;

/**
 * One channel on a queue, and the deliveries that came on it. Delivery tags belong to one channel: on its replacement
 * the same number names another message. So a delivery settles here or nowhere.
 */
export class ConsumerChannel implements DeliveryChannel {
  readonly session: Session;
  readonly ended: AbortSignal;
  readonly guard: CrashGuard;
  readonly partition: number | undefined;
  readonly subscription: Subscription;
  /** It begins closed. */
  readonly gate = new Gate(0);
  readonly keyLine = new Gate(1);
  readonly overruns = new Gate(Number.POSITIVE_INFINITY);
  readonly arrivals = new InOrder();
  readonly #queue: QueuePlan;
  readonly #owner: ChannelOwner;
  readonly #channel: Channel;
  readonly #end = new AbortController();
  readonly #acks: AckBatcher<UnackedDelivery>;
  /** Resolves when the first call of `retire` stops waiting for the handlers, so that the other calls stop too. */
  readonly #dismissed = deferred();
  #state: DeliveryChannel["state"] = "open";
  /** While it runs dry: what sends its acks again. */
  #flowAgain: (() => void) | undefined;
  #allFinished: Deferred<void> | undefined;
  #mostHeld = 0;
  /** Since when the broker could have delivered more. */
  #roomSince = Number.POSITIVE_INFINITY;
  #hasAcknowledged = false;
  #renewed: Promise<unknown> | undefined;
  #closed: Promise<void> | undefined;

  static async open(session: Session, queue: QueuePlan, owner: ChannelOwner): Promise<ConsumerChannel> {
    let opened: ConsumerChannel | undefined;
    let lostEarly: BrokerError | undefined;
    const onLost = (error: BrokerError): void => {
      if (opened) opened.#lose(error);
      else lostEarly = error;
    };
    const channel = await session.connection.openChannel({ confirms: false, holder: owner, onLost });
    if (lostEarly) throw lostEarly;
    opened = new ConsumerChannel(session, queue, owner, channel);
    return opened;
  }

  private constructor(session: Session, queue: QueuePlan, owner: ChannelOwner, channel: Channel) {
    this.session = session;
    this.ended = this.#end.signal;
    this.#queue = queue;
    this.#owner = owner;
    this.#channel = channel;
    this.partition = queue.partition;
    const ack = (tag: number, multiple: boolean): void => {
      this.#hasAcknowledged = true;
      channel.ack(tag, multiple);
    };
    this.#acks = new AckBatcher(ack, channel);
    const subscribing: SubscriptionNeeds = {
      channel,
      version: session.connection.version,
      acks: this.#acks,
      mark: owner.declares ? new ExcessMark(session.declarer, queue.name) : undefined,
      receive: (delivery) => this.#receive(delivery),
      receiveReturned: (deliveries) => this.#receiveReturned(deliveries),
      caughtUp: () => this.#caughtUp(),
    };
    this.subscription = new Subscription(subscribing, queue);
    this.guard = new CrashGuard(queue.arguments["x-delivery-limit"]);
    channel.observe?.(() =>
      this.gate.isEmpty && !owner.processor.isReading ? [] : [`queue ${quote(queue.name)} is handling a message`],
    );
  }

  get state(): DeliveryChannel["state"] {
    return this.#state;
  }

  /** The prefetch of the subscription, while there is one. */
  get subscribedWith(): number | undefined {
    return this.subscription.prefetch;
  }

  /** Whether messages come, or would if the consumer had room. */
  get isAttached(): boolean {
    return this.subscribedWith !== undefined || this.held > 0;
  }

  /** How many deliveries are not acknowledged yet. */
  get held(): number {
    return this.#acks.unfinished.size;
  }

  /** Oldest first. */
  get unfinished(): UnackedDelivery[] {
    return [...this.#acks.unfinished];
  }

  get expectsMore(): boolean {
    const { subscription, gate } = this;
    if (!gate.isEmpty || this.#owner.processor.isReading) return true;
    if (this.#flowAgain || subscription.isNarrow) return false;
    const prefetch = subscription.prefetch ?? 0;
    return this.held < prefetch || this.#covered() < prefetch;
  }

  get wasBehind(): boolean {
    return performance.now() - this.#roomSince < refillMs;
  }

  /** How many messages may be handled at once. */
  allow(limit: number): void {
    if (this.#state === "open") this.gate.setLimit(limit);
    this.#owner.processor.reviewBatches();
  }

  async subscribe(prefetch: number, priority: number | undefined): Promise<void> {
    this.#mostHeld = Math.max(this.#mostHeld, this.held + prefetch);
    await this.subscription.open(prefetch, priority);
    this.#roomSince = performance.now();
    this.#acks.fullBatch = prefetch / 2;
  }

  /** Keeps what has been delivered. */
  async unsubscribe(): Promise<void> {
    this.#acks.fullBatch = 0;
    await this.subscription.cancel();
  }

  lookAhead(): Promise<void> | undefined {
    if (this.#state !== "open" || this.#flowAgain) return undefined;
    this.#mostHeld = Math.max(this.#mostHeld, this.held + (this.subscribedWith ?? 0));
    return this.subscription.renew();
  }

  /**
   * Withholds its acks, so that the broker runs out of room, and resolves once all that has come is finished. Then
   * `retire` has nothing to give back. It may reject if the channel ends.
   */
  async runDry(): Promise<void> {
    this.#flowAgain ??= this.#acks.withhold();
    const goesOn = (): boolean => this.#flowAgain !== undefined && this.#state === "open";
    while (this.subscription.change) await this.subscription.change;
    this.#owner.processor.reviewBatches();
    do {
      this.#allFinished = deferred();
      if (this.held > 0) await this.#allFinished.promise;
      if (goesOn()) await this.#caughtUp();
    } while (this.held > 0 && goesOn());
  }

  /** Undoes `runDry`. */
  flowAgain(): void {
    this.#flowAgain?.();
    this.#flowAgain = undefined;
  }

  track(unacked: UnackedDelivery): ChainLink<UnackedDelivery> {
    return this.#acks.track(unacked);
  }

  acknowledge(tracked: ChainLink<UnackedDelivery>): void {
    this.#owner.traffic.acks++;
    this.#acks.finish(tracked);
    if (this.#roomSince === Number.POSITIVE_INFINITY) this.#roomSince = performance.now();
    if (this.subscribedWith === undefined) this.#owner.onRoom();
    if (this.subscription.isNarrow) this.#widen();
    this.subscription.reviewMark(this.#acks.unfinished.first?.tag);
    if (this.held === 0) this.#allFinished?.resolve();
  }

  async confirmAcks(): Promise<void> {
    while (this.subscription.change) await this.subscription.change;
    this.#acks.flush();
    await this.#channel.roundTrip().catch((cause) => {
      throw this.ended.reason ?? this.#lossOf(cause);
    });
  }

  /** Starts no further handler, waits for the running ones, and gives the other deliveries back. */
  async retire(deadline: Deadline): Promise<void> {
    this.#owner.processor.flushBatches(this);
    this.allow(0);
    if (this.#state === "open") this.#state = "retiring";
    // Cancelling a single active consumer would start the next replica on later messages, while ours still run.
    // A queue that someone else declares may have one without our knowing.
    const { keepsOrder, isSingleActive } = this.#queue;
    if (!keepsOrder && !isSingleActive) this.unsubscribe().catch(() => {});
    await deadline.meets(Promise.race([this.gate.emptied(), this.#dismissed.promise]));
    if (deadline.remainingMs > 0 && this.#state !== "ended") {
      this.#renewed ??= this.#renewWornOut();
      await deadline.goodbye().meets(Promise.race([this.#renewed, this.#dismissed.promise]));
    }
    this.#dismissed.resolve();
    this.#closed ??= this.#close();
    await deadline.goodbye().meets(this.#closed);
  }

  #caughtUp(): Promise<void> {
    return drainAcks([this.#channel], () => pingQueue(this.session, this.#queue.name));
  }

  async #renewWornOut(): Promise<void> {
    while (this.subscription.change) await this.subscription.change;
    const wornOut = await dueForRenewal(this, this.#queue);
    await Promise.all(wornOut.map((unacked) => this.#owner.processor.renew(unacked)));
  }

  async #close(): Promise<void> {
    if (this.#state === "ended") return;
    const { name, isEphemeral } = this.#queue;
    const { session, guard, unfinished, subscribedWith } = this;
    // With no room left, nothing is on its way here. The next consumer overtakes only what has been handled.
    const hasRunDry =
      this.#flowAgain !== undefined && this.held === 0 && !this.subscription.change && this.subscription.isFull;
    if (hasRunDry) await this.subscription.cancel().catch(() => {});
    this.#acks.flush();
    this.#finish(new HoplineError("CLOSED", `The consumer of queue ${quote(name)} closed before this handler ended.`));
    if (isEphemeral || hasRunDry) return this.#channel.close();
    const { connection } = session;
    const inOrder =
      !requeuesForFree(connection.version) ||
      (await mustKeepOrder({ session, guard, unfinished, subscribedWith }, this.#queue));
    // What the last acks bring must have arrived before a cancel, or the broker gives it back ahead of the rest.
    const mayLag = this.#hasAcknowledged && (this.#mostHeld >= lagsFrom || (this.#queue.keepsOrder && !inOrder));
    await giveBack({ connection, channel: this.#channel, queue: name, mayLag, inOrder });
  }

  #receive(delivery: Delivery): void {
    if (this.#state === "ended") return;
    this.#owner.traffic.deliveries++;
    // One that stood by takes over another's backlog, which begins with what that one held.
    if (delivery.redelivered) this.#roomSince = performance.now();
    // The in-process broker delivers in the context of whoever has published.
    inCleanContext(() => this.#owner.processor.process(delivery, this));
    if (this.subscription.isNarrow) this.#widen();
    if (this.held >= (this.subscribedWith ?? 0)) this.#roomSince = Number.POSITIVE_INFINITY;
  }

  #receiveReturned(deliveries: readonly Delivery[]): void {
    if (this.#state === "ended") return;
    this.#owner.traffic.deliveries += deliveries.length;
    this.#mostHeld = Math.max(this.#mostHeld, deliveries.length);
    this.#roomSince = performance.now();
    inCleanContext(() => this.#owner.processor.processAll(deliveries, this));
  }

  /** Returns to the whole prefetch, once most of what it has gathered is done. */
  #widen(): void {
    if (this.held - this.#covered() <= (this.subscribedWith ?? 0) / 2) void this.lookAhead();
  }

  /** How many of its unfinished deliveries count against the present prefetch. */
  #covered(): number {
    return this.unfinished.filter(({ tag }) => this.subscription.covers(tag)).length;
  }

  #lose(cause: BrokerError): void {
    if (this.#state === "ended") return;
    const { processor, traffic } = this.#owner;
    const { session, isAttached: wasAttached } = this;
    const [oldest] = this.#acks.unfinished;
    const error = this.#lossOf(cause);
    this.#finish(error);
    if (oldest && isConsumerTimeout(cause)) processor.onTimeout(oldest);
    const { deliveries } = traffic;
    const { wasDeliveredTo } = this.subscription;
    this.#owner.onLost(this, { error, cause, session, wasAttached, wasDeliveredTo, deliveries });
  }

  #lossOf(cause: Error): HoplineError {
    const message = `Queue ${quote(this.#queue.name)} stopped delivering: ${cause.message}.`;
    return new HoplineError("DELIVERY_LOST", `${message} What was not acknowledged is delivered again.`, { cause });
  }

  #finish(reason: HoplineError): void {
    this.#state = "ended";
    this.#acks.clear();
    this.#end.abort(reason);
    this.#allFinished?.resolve();
    // Deliveries at this gate hold `orderBy` keys and slots. Once let in, each finds that it is lost and releases them.
    this.gate.setLimit(Number.POSITIVE_INFINITY);
  }
}
