import { quote } from "../../spec/text.js";
import type { ChainLink } from "../base/chain.js";
import { inCleanContext } from "../base/clean-context.js";
import type { Deadline } from "../base/deadline.js";
import { deferred } from "../base/deferred.js";
import { HoplineError } from "../base/errors.js";
import { InOrder } from "../base/eventually.js";
import { type BrokerError, type Channel, type Delivery, isConsumerTimeout } from "../driver/driver.js";
import { requeuesForFree } from "../driver/version.js";
import type { Session } from "../link/session.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import { AckBatcher } from "./ack-batcher.js";
import { CrashGuard } from "./crash-guard.js";
import { Gate } from "./gate.js";
import { giveBack, lagsFrom } from "./give-back.js";
import type { DeliveryChannel, UnackedDelivery } from "./unacked-delivery.js";

/** What works on a queue's deliveries, across its channels. */
export interface DeliveryProcessor {
  /** Whether a byte stage or a schema is at work. */
  readonly isReading: boolean;
  /** Never throws. */
  process(delivery: Delivery, channel: DeliveryChannel): void;
  /** The broker has ended a channel over its consumer timeout, and this was the oldest delivery there. */
  onTimeout(oldest: UnackedDelivery): void;
  /** Puts a copy at the end of the queue in its place, if it can. Never rejects. */
  renew(unacked: UnackedDelivery): Promise<unknown>;
}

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
  /** It begins closed. */
  readonly gate = new Gate(0);
  readonly keyLine = new Gate(1);
  readonly arrivals = new InOrder();
  readonly #queue: QueuePlan;
  readonly #owner: ChannelOwner;
  readonly #channel: Channel;
  readonly #end = new AbortController();
  readonly #acks: AckBatcher<UnackedDelivery>;
  /** Resolves when the first call of `retire` stops waiting for the handlers, so that the other calls stop too. */
  readonly #dismissed = deferred();
  #state: DeliveryChannel["state"] = "open";
  #subscribedWith: number | undefined;
  #wasDeliveredTo = false;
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
    this.#acks = new AckBatcher((tag, multiple) => {
      this.#hasAcknowledged = true;
      channel.ack(tag, multiple);
    });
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
    return this.#subscribedWith;
  }

  /** Whether messages come, or would if the consumer had room. */
  get isAttached(): boolean {
    return this.#subscribedWith !== undefined || this.held > 0;
  }

  /** How many deliveries are not acknowledged yet. */
  get held(): number {
    return this.#acks.unfinished.size;
  }

  get wasBehind(): boolean {
    return performance.now() - this.#roomSince < refillMs;
  }

  /** How many messages may be handled at once. */
  allow(limit: number): void {
    if (this.#state === "open") this.gate.setLimit(limit);
  }

  async subscribe(prefetch: number, priority: number | undefined): Promise<void> {
    this.#mostHeld = Math.max(this.#mostHeld, this.held + prefetch);
    await this.#channel.consume(this.#queue.name, prefetch, (delivery) => this.#receive(delivery), priority);
    this.#subscribedWith = prefetch;
    this.#roomSince = performance.now();
    if (this.#channel.acksAreCostly) this.#acks.fullBatch = prefetch / 2;
  }

  /** Keeps what has been delivered. */
  async unsubscribe(): Promise<void> {
    this.#acks.fullBatch = 0;
    await this.#channel.cancel();
    this.#subscribedWith = undefined;
  }

  track(unacked: UnackedDelivery): ChainLink<UnackedDelivery> {
    return this.#acks.track(unacked);
  }

  acknowledge(tracked: ChainLink<UnackedDelivery>): void {
    this.#owner.traffic.acks++;
    this.#acks.finish(tracked);
    if (this.#roomSince === Number.POSITIVE_INFINITY) this.#roomSince = performance.now();
    if (this.#subscribedWith === undefined) this.#owner.onRoom();
  }

  async confirmAcks(): Promise<void> {
    this.#acks.flush();
    await this.#channel.roundTrip().catch((cause) => {
      throw this.ended.reason ?? this.#lossOf(cause);
    });
  }

  /** Starts no further handler, waits for the running ones, and gives the other deliveries back. */
  async retire(deadline: Deadline): Promise<void> {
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

  /** Whether a message has merely waited through so many restarts that it would soon pass for their cause. */
  #isWornOut({ history }: UnackedDelivery): boolean {
    return this.guard.isWornOut(history.returns);
  }

  /** Where every return counts, copies take the place of such messages. */
  async #renewWornOut(): Promise<void> {
    const held = [...this.#acks.unfinished];
    const wornOut = held.filter((unacked) => this.#isWornOut(unacked));
    if (wornOut.length === 0 || requeuesForFree(this.session.connection.version)) return;
    // Any other message would overtake them, so an ordered queue must have had none through all of those restarts.
    if (this.#queue.keepsOrder && (wornOut.length < held.length || (await this.#hasBacklog()))) return;
    await Promise.all(wornOut.map((unacked) => this.#owner.processor.renew(unacked)));
  }

  async #close(): Promise<void> {
    if (this.#state === "ended") return;
    const { name, isEphemeral } = this.#queue;
    this.#acks.flush();
    const held = [...this.#acks.unfinished];
    this.#finish(new HoplineError("CLOSED", `The consumer of queue ${quote(name)} closed before this handler ended.`));
    if (isEphemeral) return this.#channel.close();
    const { connection } = this.session;
    const inOrder = !requeuesForFree(connection.version) || (await this.#mustKeepOrder(held));
    // What the last acks bring must have arrived before a cancel, or the broker gives it back ahead of the rest.
    const mayLag = this.#hasAcknowledged && (this.#mostHeld >= lagsFrom || (this.#queue.keepsOrder && !inOrder));
    await giveBack({ connection, channel: this.#channel, queue: name, mayLag, inOrder });
  }

  /** Whether a later message could overtake to some harm. Being parked would cost a message its place too. */
  async #mustKeepOrder(held: readonly UnackedDelivery[]): Promise<boolean> {
    const { keepsOrder, isSingleActive, isSerial } = this.#queue;
    if (this.#subscribedWith === undefined || held.some((unacked) => this.#isWornOut(unacked))) return false;
    if (keepsOrder) return true;
    // One at a time, they have been handled in order, though nobody asked for that.
    return isSingleActive && (isSerial || this.#subscribedWith === 1) && this.#hasBacklog();
  }

  async #hasBacklog(): Promise<boolean> {
    const counts = await this.session.declarer.inspect(this.#queue.name).catch(() => undefined);
    return counts?.messages !== 0;
  }

  #receive(delivery: Delivery): void {
    if (this.#state === "ended") return;
    this.#wasDeliveredTo = true;
    this.#owner.traffic.deliveries++;
    // One that stood by takes over another's backlog, which begins with what that one held.
    if (delivery.redelivered) this.#roomSince = performance.now();
    // The in-process broker delivers in the context of whoever has published.
    inCleanContext(() => this.#owner.processor.process(delivery, this));
    if (this.held >= (this.#subscribedWith ?? 0)) this.#roomSince = Number.POSITIVE_INFINITY;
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
    this.#owner.onLost(this, { error, cause, session, wasAttached, wasDeliveredTo: this.#wasDeliveredTo, deliveries });
  }

  #lossOf(cause: Error): HoplineError {
    const message = `Queue ${quote(this.#queue.name)} stopped delivering: ${cause.message}.`;
    return new HoplineError("DELIVERY_LOST", `${message} What was not acknowledged is delivered again.`, { cause });
  }

  #finish(reason: HoplineError): void {
    this.#state = "ended";
    this.#acks.clear();
    this.#end.abort(reason);
    // Deliveries at this gate hold `orderBy` keys and slots. Once let in, each finds that it is lost and releases them.
    this.gate.setLimit(Number.POSITIVE_INFINITY);
  }
}
