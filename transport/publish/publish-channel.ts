import { Chain, type ChainLink } from "../base/chain.js";
import type { HoplineError } from "../base/errors.js";
import type { Log } from "../base/logger.js";
import { toError } from "../base/thrown.js";
import {
  type BrokerError,
  type Channel,
  type Confirmation,
  type Delivery,
  type Publication,
  replyCodes,
} from "../driver/driver.js";
import { refusesAfterElection } from "../driver/version.js";
import type { Link } from "../link/link.js";
import { isOverLimit } from "../link/refusals.js";
import type { Session } from "../link/session.js";
import type { Check, Wait, Watchdog } from "../link/watchdog.js";
import { LostExchangeNotice } from "../message/lost-exchange.js";
import type { Declarations } from "../plan/declarations.js";
import { explainClosure, explainConfirmation, refusesEveryMessage } from "./answers.js";
import { ChannelOpener, type ChannelOpenerNeeds } from "./channel-opener.js";
import type { OnOutcome, OutgoingMessage } from "./outgoing-message.js";
import { PendingPublish, type PendingPublishOwner } from "./pending-publish.js";
import type { PublishWindow } from "./publish-window.js";
import { RefusalWatch } from "./refusal-watch.js";

export interface PublishChannelNeeds extends ChannelOpenerNeeds {
  /** The publishers' link. */
  readonly link: Link;
  readonly window: PublishWindow;
  readonly logger: Log;
  readonly stallTimeoutMs: number;
  readonly watchdog: Pick<Watchdog, "review">;
}

/** Awaits direct replies. Those come to one channel alone, so a request is never sent again on another. */
export interface ReplyListener {
  onReply(delivery: Delivery): void;
  onLost(error: BrokerError): void;
}

/** The latest message that needs something of the broker before it is sent. */
interface Approval {
  readonly pending: PendingPublish;
  readonly session: Session;
  /** The message as it goes, once it may. */
  approved?: Publication;
}

/**
 * How much may be unconfirmed at once. After a loss, what was on the channel may or may not have arrived, while what
 * was never sent surely has not. So a small limit keeps most outcomes known.
 */
const maxUnconfirmed = { messages: 2048, bytes: 16 * 2 ** 20 };

/** A large message gets the time that it takes at this rate, on top of `stallTimeoutMs`. */
const slowestBytesPerMs = 64;

/**
 * Sends to one destination, in order, and sends again what a lost channel left unconfirmed. Each destination has a
 * channel of its own, because the broker answers one bad message by closing the channel.
 */
export class PublishChannel implements PendingPublishOwner, Check {
  readonly role = "publisher";
  readonly name: string;
  readonly window: PublishWindow;
  readonly logger: Log;
  readonly waiting = new Chain<PendingPublish>();
  readonly #needs: PublishChannelNeeds;
  readonly #replies: ReplyListener | undefined;
  readonly #hasDeclarations: boolean;
  readonly #opener: ChannelOpener;
  readonly #refusal: RefusalWatch;
  /**
   * Whether it serves a publisher, whose messages all go to one exchange. The other channels carry copies, delays and
   * replies: their senders have other ways to try, and report for themselves.
   */
  #servesPublisher: boolean;
  #unconfirmed = new Chain<PendingPublish>();
  #unconfirmedBytes = 0;
  #hasSuspect = false;
  #approval: Approval | undefined;
  #lostExchange: LostExchangeNotice | undefined;
  #isPumping = false;
  /** Only the oldest message's confirm is progress: a node that is cut off still confirms what no queue takes. */
  #oldest: PendingPublish | undefined;
  #progress = 0;

  constructor(needs: PublishChannelNeeds, name: string, declarations: Declarations, replies?: ReplyListener) {
    this.name = name;
    this.window = needs.window;
    this.logger = needs.logger;
    this.#needs = needs;
    this.#replies = replies;
    this.#hasDeclarations = declarations.length > 0;
    this.#servesPublisher = this.#hasDeclarations || replies !== undefined;
    this.#opener = new ChannelOpener(needs, {
      declarations,
      onReply: replies && ((delivery) => replies.onReply(delivery)),
      onOpen: () => {
        this.#refusal.clear("declaring");
        this.pump();
      },
      onLost: (error) => this.#takeBack(error),
      onRefused: (error) => this.#refuseWaiting(error),
    });
    this.#refusal = new RefusalWatch(needs, this.#opener, () => {
      if (!this.#refusal.error) this.#progress++;
      needs.watchdog.review(this);
    });
  }

  get isOpen(): boolean {
    return this.#opener.current(this.#needs.link.session) !== undefined;
  }

  get error(): HoplineError | undefined {
    return this.#opener.error;
  }

  get obstacle(): string {
    const { blockedBy, error = this.error } = this.#needs.link;
    if (blockedBy !== undefined) return ` The broker takes no messages for now: ${blockedBy}.`;
    return error ? ` ${error.message}` : "";
  }

  get subject(): string {
    return `Publishing to ${this.name}`;
  }

  progress(): number {
    return this.#progress;
  }

  wait(): Wait | undefined {
    const { link, stallTimeoutMs } = this.#needs;
    const { session } = link;
    this.#oldest = this.#unconfirmed.first;
    const refusal = this.#refusal.error ?? (isOverLimit(this.error) ? this.error : undefined);
    if (refusal) return { why: "the broker lets nothing be sent there", cause: refusal, patienceMs: 0 };
    if (this.#oldest) {
      const why = "the broker confirms nothing. Its node may be cut off from its peers, or a queue may have no leader";
      const patienceMs = stallTimeoutMs + Math.floor(this.#oldest.message.bytes / slowestBytesPerMs / 1000) * 1000;
      return { why, patienceMs, suspectsNode: true };
    }
    const next = this.waiting.first;
    if (next && !next.publication) return { why: "a byte stage or a schema has not finished with the next message" };
    if (!next && !this.#opener.isOpening(session)) return undefined;
    const why = "the broker does not declare the destination, or open a channel";
    return { why, cause: this.error, step: session?.declarer.accepted, suspectsNode: !this.error };
  }

  /** Declares the destination and opens the channel ahead of the first message. */
  open(): void {
    const { session } = this.#needs.link;
    this.#servesPublisher = true;
    if (session) this.#opener.open(session);
  }

  /** Calls back exactly once, and perhaps before it returns. */
  enqueue(message: OutgoingMessage, onOutcome: OnOutcome): PendingPublish {
    const pending = new PendingPublish(message, onOutcome, this);
    pending.begin();
    if (!pending.isWanted) return pending;
    this.#needs.link.open();
    this.pump();
    return pending;
  }

  /** Resolves to `result` on the broker's confirm. */
  send<T = void>(message: OutgoingMessage, onOutcome?: OnOutcome, result?: T): Promise<T> {
    return new Promise((resolve, reject) =>
      this.enqueue(message, (error, wasSent) => {
        onOutcome?.(error, wasSent);
        if (error) reject(error);
        else resolve(result as T);
      }),
    );
  }

  pump(): void {
    const { link } = this.#needs;
    const { session, blockedBy } = link;
    if (this.#isPumping || this.waiting.size === 0 || !session || blockedBy !== undefined || !link.vouch()) return;
    const channel = this.#opener.current(session);
    if (!channel) return void this.#opener.open(session);

    this.#isPumping = true;
    for (let next = this.waiting.first; next; next = this.waiting.first) {
      const { publication } = next;
      const approved = publication && this.#hasRoomFor(next) && this.#approved(next, publication, session);
      if (!approved) break;
      this.#transmit(next, publication, approved, channel);
    }
    this.#isPumping = false;
  }

  #hasRoomFor(pending: PendingPublish): boolean {
    if (this.#unconfirmed.size === 0) return true;
    if (pending.isSuspect || this.#hasSuspect) return false;
    return this.#unconfirmed.size < maxUnconfirmed.messages && this.#unconfirmedBytes < maxUnconfirmed.bytes;
  }

  /** The message as it goes. Nothing until its prerequisites are declared and it is approved, which this sets going. */
  #approved(pending: PendingPublish, publication: Publication, session: Session): Publication | undefined {
    const { prerequisites, approve } = pending.message;
    if (!approve && !(prerequisites && this.#needs.declare)) return publication;
    if (this.#approval?.pending === pending && this.#approval.session === session) return this.#approval.approved;
    this.#approval = { pending, session };
    void this.#approve(this.#approval, publication);
    return undefined;
  }

  async #approve(approval: Approval, publication: Publication): Promise<void> {
    const { pending, session } = approval;
    const { prerequisites, approve } = pending.message;
    try {
      const groups = (this.#needs.declare && prerequisites?.groups) || [];
      for (const group of groups) await session.declarer.ensure(group, prerequisites?.since);
      approval.approved = await (approve?.(publication, session) ?? publication);
    } catch (thrown) {
      const cause = toError(thrown);
      const why = `it was not confirmed, and cannot be sent again (${cause.message})`;
      if (!session.ended.aborted) pending.withdraw(pending.wasSent ? pending.errorFor({ why, cause }) : cause);
    }
    this.pump();
  }

  #transmit(pending: PendingPublish, publication: Publication, approved: Publication, channel: Channel): void {
    this.#approval = undefined;
    this.#lostExchange?.addTo(approved);
    try {
      channel.publish(approved, (confirmation) => this.#confirm(place, confirmation));
    } catch (thrown) {
      return void pending.finish(toError(thrown));
    }
    const place = this.#unconfirmed.push(pending);
    this.#unconfirmedBytes += pending.message.bytes;
    this.#hasSuspect = pending.isSuspect;
    pending.sent(publication);
  }

  #confirm(place: ChainLink<PendingPublish>, confirmation: Confirmation): void {
    const pending = place.value;
    if (pending === this.#oldest || !this.#oldest) this.#progress++;
    if (pending === this.#oldest) this.#oldest = undefined;
    this.#unconfirmed.remove(place);
    this.#unconfirmedBytes -= pending.message.bytes;
    this.#hasSuspect = false;
    this.#refusal.clear("publishing");
    if (confirmation === "refused") this.#distrustChannel();
    pending.finish(explainConfirmation(confirmation, pending.message, this.name));
    this.pump();
  }

  /** Where a refusal may be the channel's fault, the next message gets a new one. Replies would be lost with it. */
  #distrustChannel(): void {
    const version = this.#needs.link.session?.connection.version;
    if (refusesAfterElection(version) && this.#unconfirmed.size === 0 && !this.#replies) this.#opener.discard();
  }

  /**
   * Puts what a lost channel left unconfirmed back at the front of the line. The broker does not say which message made
   * it close a channel, so each is then a suspect and is sent alone: the one that closes the channel again is at fault.
   */
  #takeBack(cause: BrokerError): void {
    const unconfirmed = [...this.#unconfirmed];
    const isRefusal = cause.scope === "channel";
    this.#unconfirmed = new Chain();
    this.#oldest = undefined;
    this.#unconfirmedBytes = 0;
    this.#hasSuspect = false;
    this.#isPumping = true;
    if (isRefusal && unconfirmed[0]) this.#noteClosure(cause, unconfirmed[0]);
    for (const pending of unconfirmed.reverse()) {
      const { message } = pending;
      if (isRefusal && unconfirmed.length === 1) {
        pending.finish(explainClosure(cause, message, this.name, this.#declaresFor(message)));
      } else if (pending.isWanted && !this.#replies) pending.takeBack(isRefusal);
      else pending.finish(pending.errorFor({ why: `its channel ended before the confirm (${cause.message})`, cause }));
    }
    this.#replies?.onLost(cause);
    this.#isPumping = false;
    this.pump();
  }

  #declaresFor({ prerequisites }: OutgoingMessage): boolean {
    return this.#needs.declare && (this.#hasDeclarations || prerequisites !== undefined);
  }

  #noteClosure(cause: BrokerError, { message, publication }: PendingPublish): void {
    const declares = this.#declaresFor(message);
    if (!this.#servesPublisher || !publication) return;
    const { exchange, routingKey } = publication;
    if (declares && cause.replyCode === replyCodes.notFound)
      this.#lostExchange = new LostExchangeNotice(exchange, this.logger);
    if (!refusesEveryMessage(cause, declares)) return;
    const error = explainClosure(cause, message, this.name, declares);
    this.#refusal.note({ of: "publishing", error, address: { exchange, routingKey, headers: {} }, declares });
  }

  #refuseWaiting(cause: HoplineError): void {
    this.#refusal.note({ of: "declaring", error: cause });
    for (let pending = this.waiting.first; pending; pending = this.waiting.first) {
      pending.abandon({ why: "its destination cannot be declared", cause, code: cause.code });
    }
  }
}
