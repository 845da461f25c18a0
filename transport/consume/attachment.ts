import { quote } from "../../spec/text.js";
import type { BrokerError, Channel, Delivery } from "../driver/driver.js";
import { requeuesForFree } from "../driver/version.js";
import { HoplineError } from "../errors/errors.js";
import type { Session } from "../link/session.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { ChainLink } from "../timing/chain.js";
import type { Deadline } from "../timing/deadline.js";
import { deferred } from "../timing/deferred.js";
import { InOrder } from "../timing/eventually.js";
import { AckBatcher } from "./ack-batcher.js";
import { CrashGuard } from "./crash-guard.js";
import { Gate } from "./gate.js";
import { giveBack, lagsFrom } from "./give-back.js";
import { historyOf, type TimedOutMessages } from "./history.js";
import { Job } from "./job.js";

/** What works on a queue's deliveries, across its channels. */
export interface JobProcessor {
  readonly timedOut: TimedOutMessages;
  process(job: Job): void;
  /** The broker has taken these deliveries back, oldest first. */
  onLost(jobs: readonly Job[], cause: BrokerError): void;
  /** Puts a copy at the end of the queue in its place, if it can. Never rejects. */
  renew(job: Job): Promise<unknown>;
}

/** How many deliveries and acknowledgements a queue's channels have had. */
export interface Traffic {
  deliveries: number;
  acks: number;
}

export interface AttachmentOwner {
  readonly processor: JobProcessor;
  readonly traffic: Traffic;
  /** A delivery was acknowledged while there is no subscription. */
  onRoom(): void;
  onLost(attachment: Attachment, error: HoplineError, cause: BrokerError): void;
}

/**
 * One channel on a queue, and the deliveries that came on it. Delivery tags belong to one channel: on its replacement
 * the same number names another message. So a job settles here or nowhere.
 */
export class Attachment {
  readonly session: Session;
  /** Aborts when the broker has taken back whatever was not acknowledged. */
  readonly ended: AbortSignal;
  /** Holds the messages that are being handled or settled. It begins closed. */
  readonly gate = new Gate(0);
  /** Keeps deliveries in order while their byte stages and schemas run side by side. */
  readonly arrivals = new InOrder();
  /** The prefetch of the subscription, while there is one. */
  subscribedWith: number | undefined;
  wasDeliveredTo = false;
  /** The queue's `Traffic.deliveries` when this channel ended. */
  deliveriesAtEnd = 0;
  readonly #queue: QueuePlan;
  readonly #owner: AttachmentOwner;
  readonly #channel: Channel;
  readonly #end = new AbortController();
  readonly #acks: AckBatcher;
  readonly #guard: CrashGuard;
  /** Resolves when the first call of `retire` stops waiting for the handlers, so that the other calls stop too. */
  readonly #dismissed = deferred();
  readonly #held = new Set<Job>();
  #state: "open" | "retiring" | "ended" = "open";
  #mostHeld = 0;
  #hasAcknowledged = false;
  #renewed: Promise<unknown> | undefined;
  #closed: Promise<void> | undefined;

  static async open(session: Session, queue: QueuePlan, owner: AttachmentOwner): Promise<Attachment> {
    let attachment: Attachment | undefined;
    let lostEarly: BrokerError | undefined;
    const onLost = (error: BrokerError): void => {
      if (attachment) attachment.#lose(error);
      else lostEarly = error;
    };
    const channel = await session.connection.openChannel({ confirms: false, onLost });
    if (lostEarly) throw lostEarly;
    attachment = new Attachment(session, queue, owner, channel);
    return attachment;
  }

  private constructor(session: Session, queue: QueuePlan, owner: AttachmentOwner, channel: Channel) {
    this.session = session;
    this.ended = this.#end.signal;
    this.#queue = queue;
    this.#owner = owner;
    this.#channel = channel;
    this.#acks = new AckBatcher((tag, multiple) => {
      this.#hasAcknowledged = true;
      channel.ack(tag, multiple);
    });
    this.#guard = new CrashGuard(queue.arguments["x-delivery-limit"]);
    channel.observe?.(() =>
      this.gate.isEmpty && this.arrivals.isEmpty ? [] : [`queue ${quote(queue.name)} is handling a message`],
    );
  }

  get state(): "open" | "retiring" | "ended" {
    return this.#state;
  }

  /** How many deliveries are not acknowledged yet. */
  get held(): number {
    return this.#acks.unfinished;
  }

  /** How many messages may be handled at once. */
  allow(limit: number): void {
    if (this.#state === "open") this.gate.setLimit(limit);
  }

  async subscribe(prefetch: number, priority: number | undefined): Promise<void> {
    this.#mostHeld = Math.max(this.#mostHeld, this.held + prefetch);
    await this.#channel.consume(this.#queue.name, prefetch, (delivery) => this.#receive(delivery), priority);
    this.subscribedWith = prefetch;
    if (this.#channel.acksAreCostly) this.#acks.fullBatch = prefetch / 2;
  }

  /** Keeps what has been delivered. */
  async unsubscribe(): Promise<void> {
    this.#acks.fullBatch = 0;
    await this.#channel.cancel();
    this.subscribedWith = undefined;
  }

  acknowledge(job: Job, tracked: ChainLink<number>): void {
    this.#held.delete(job);
    this.#owner.traffic.acks++;
    this.#acks.finish(tracked);
    if (this.subscribedWith === undefined) this.#owner.onRoom();
  }

  /** Resolves once the broker has read every acknowledgement so far. Rejects if the channel ends first. */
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
  #isWornOut({ history }: Job): boolean {
    return this.#guard.isWornOut(history.returns);
  }

  /** Where every return counts, copies take the place of such messages. */
  async #renewWornOut(): Promise<void> {
    const held = [...this.#held];
    const wornOut = held.filter((job) => this.#isWornOut(job));
    if (wornOut.length === 0 || requeuesForFree(this.session.connection.version)) return;
    // Any other message would overtake them, so an ordered queue must have had none through all of those restarts.
    if (this.#queue.keepsOrder && (wornOut.length < held.length || (await this.#hasBacklog()))) return;
    await Promise.all(wornOut.map((job) => this.#owner.processor.renew(job)));
  }

  async #close(): Promise<void> {
    if (this.#state === "ended") return;
    const { name, isEphemeral } = this.#queue;
    this.#acks.flush();
    const held = [...this.#held];
    this.#finish(new HoplineError("CLOSED", `The consumer of queue ${quote(name)} closed before this handler ended.`));
    if (isEphemeral) return this.#channel.close();
    const { connection } = this.session;
    const inOrder = !requeuesForFree(connection.version) || (await this.#mustKeepOrder(held));
    // What the last acks bring must have arrived before a cancel, or the broker gives it back ahead of the rest.
    const mayLag = this.#hasAcknowledged && (this.#mostHeld >= lagsFrom || (this.#queue.keepsOrder && !inOrder));
    await giveBack({ connection, channel: this.#channel, queue: name, mayLag, inOrder });
  }

  /** Whether a later message could overtake to some harm. Being parked would cost a message its place too. */
  async #mustKeepOrder(held: readonly Job[]): Promise<boolean> {
    const { keepsOrder, isSingleActive, isSerial } = this.#queue;
    if (this.subscribedWith === undefined || held.some((job) => this.#isWornOut(job))) return false;
    if (keepsOrder) return true;
    // One at a time, they have been handled in order, though nobody asked for that.
    return isSingleActive && (isSerial || this.subscribedWith === 1) && this.#hasBacklog();
  }

  async #hasBacklog(): Promise<boolean> {
    const counts = await this.session.declarer.inspect(this.#queue.name).catch(() => undefined);
    return counts?.messages !== 0;
  }

  #receive(delivery: Delivery): void {
    if (this.#state === "ended") return;
    const { processor, traffic } = this.#owner;
    const history = historyOf(delivery, this.#guard, processor.timedOut);
    const job = new Job(delivery, this, this.#acks.track(delivery.tag), history);
    this.#held.add(job);
    this.wasDeliveredTo = true;
    traffic.deliveries++;
    processor.process(job);
  }

  #lose(cause: BrokerError): void {
    if (this.#state === "ended") return;
    this.#owner.processor.onLost([...this.#held], cause);
    const error = this.#lossOf(cause);
    this.#finish(error);
    this.#owner.onLost(this, error, cause);
  }

  #lossOf(cause: Error): HoplineError {
    const message = `Queue ${quote(this.#queue.name)} stopped delivering: ${cause.message}.`;
    return new HoplineError("DELIVERY_LOST", `${message} What was not acknowledged is delivered again.`, { cause });
  }

  #finish(reason: HoplineError): void {
    this.#state = "ended";
    this.#held.clear();
    this.deliveriesAtEnd = this.#owner.traffic.deliveries;
    this.#end.abort(reason);
    // Jobs at the gate hold `orderBy` keys and slots. Once let in, each finds its delivery gone and releases them.
    this.gate.setLimit(Number.POSITIVE_INFINITY);
  }
}
