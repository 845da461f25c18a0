import type { Runtime } from "../connection/runtime.js";
import type { BrokerError, Channel, Confirmation, Delivery, Publication } from "../driver/driver.js";
import { refusesAfterElection } from "../driver/version.js";
import type { HoplineError } from "../errors/errors.js";
import { toError } from "../errors/thrown.js";
import type { Session } from "../link/session.js";
import type { Check, Wait } from "../link/watchdog.js";
import type { Needs, Part } from "../plan/declarer.js";
import { Chain } from "../timing/chain.js";
import { soon } from "../timing/soon.js";
import { explainClosure, explainConfirmation } from "./answers.js";
import { LaneChannel } from "./lane-channel.js";
import { type Carrier, Parcel, type Posting } from "./parcel.js";

/** The calls on a lane. Their replies come to its channel alone, so a call is never sent again on another. */
export interface Calls {
  onReply(delivery: Delivery): void;
  onLost(error: BrokerError): void;
}

/**
 * How much may be unconfirmed at once. After a loss, what was on the channel may or may not have arrived, while what
 * was never sent surely has not. So a small limit keeps most outcomes known.
 */
const maxOnChannel = { messages: 2048, bytes: 16 * 2 ** 20 };

/** A large message gets the time that it takes at this rate, on top of `stallTimeoutMs`. */
const slowestBytesPerMs = 64;

/**
 * Sends to one destination, in order, and sends again what a lost channel left unconfirmed. Each lane has a channel of
 * its own, because the broker answers one bad message by closing the channel.
 */
export class Lane implements Carrier, Check {
  readonly role = "publisher";
  /** The destination, as it reads in an error. */
  readonly name: string;
  readonly #runtime: Runtime;
  readonly #calls: Calls | undefined;
  readonly #hasPart: boolean;
  readonly #channel: LaneChannel;
  readonly #waiting = new Chain<Parcel>();
  readonly #onChannel = new Set<Parcel>();
  #bytesOnChannel = 0;
  #suspect: Parcel | undefined;
  #declaringFor: Parcel | undefined;
  #isPumping = false;
  /** Only the oldest message's confirm is progress: a node that is cut off still confirms what no queue takes. */
  #oldest: Parcel | undefined;
  #progress = 0;

  constructor(runtime: Runtime, name: string, part: Part, calls?: Calls) {
    this.name = name;
    this.#runtime = runtime;
    this.#calls = calls;
    this.#hasPart = part.length > 0;
    this.#channel = new LaneChannel(runtime, {
      part,
      onReply: calls && ((delivery) => calls.onReply(delivery)),
      onOpen: () => this.pump(),
      onLost: (error) => this.#takeBack(error),
      onRefused: (error) => this.#refuseWaiting(error),
    });
  }

  get isOpen(): boolean {
    return this.#channel.current(this.#runtime.links.publisher.session) !== undefined;
  }

  get error(): HoplineError | undefined {
    return this.#channel.error;
  }

  /** Why messages are waiting, as a sentence to append to an error, or `""`. */
  get obstacle(): string {
    const { blockedBy, error = this.error } = this.#runtime.links.publisher;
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
    const { links, settings } = this.#runtime;
    const { session } = links.publisher;
    [this.#oldest] = this.#onChannel;
    if (this.#oldest) {
      const why = "the broker confirms nothing. Its node may be cut off from its peers, or a queue may have no leader";
      const patienceMs =
        settings.stallTimeoutMs + Math.floor(this.#oldest.posting.bytes / slowestBytesPerMs / 1000) * 1000;
      return { why, patienceMs, suspectsNode: true };
    }
    const next = this.#waiting.first;
    if (next && !next.publication) return { why: "a byte stage or a schema has not finished with the next message" };
    if (!next && !this.#channel.isOpening(session)) return undefined;
    const why = "the broker does not declare the destination, or open a channel";
    return { why, cause: this.error, step: session?.declarer.accepted, suspectsNode: !this.error };
  }

  /** Declares the destination and opens the channel ahead of the first message. */
  open(): void {
    const { session } = this.#runtime.links.publisher;
    if (session) this.#channel.open(session);
  }

  /** Calls back exactly once, and perhaps before it returns. */
  post(posting: Posting, done: (error?: Error) => void): Parcel {
    const { window, settings, links } = this.#runtime;
    const parcel = new Parcel(posting, done, this, window, settings.logger);
    if (posting.publication instanceof Promise) void this.#await(parcel, posting.publication);
    else parcel.publication = posting.publication;
    parcel.begin();
    if (!parcel.isWanted) return parcel;
    parcel.place = this.#waiting.push(parcel);
    links.publisher.open();
    this.pump();
    return parcel;
  }

  send(posting: Posting): Promise<void> {
    return new Promise((resolve, reject) => this.post(posting, (error) => (error ? reject(error) : resolve())));
  }

  withdraw(parcel: Parcel, error: Error): void {
    if (this.#onChannel.has(parcel)) return;
    this.#leaveLine(parcel);
    parcel.finish(error);
    // Later, because those behind it may be about to be given up too.
    if (this.#waiting.size > 0) soon(() => this.pump());
  }

  /** Sends from the front of the line, for as long as the first can go. */
  pump(): void {
    const { session, blockedBy } = this.#runtime.links.publisher;
    if (this.#isPumping || this.#waiting.size === 0 || !session || blockedBy !== undefined) return;
    const channel = this.#channel.current(session);
    if (!channel) return void this.#channel.open(session);

    this.#isPumping = true;
    for (let next = this.#waiting.first; next?.publication && this.#hasRoomFor(next); next = this.#waiting.first) {
      const { needs } = next.posting;
      if (needs && this.#runtime.settings.declare && next.declaredOn !== session) {
        void this.#declare(next, needs, session);
        break;
      }
      this.#transmit(next, next.publication, channel);
    }
    this.#isPumping = false;
  }

  #hasRoomFor(parcel: Parcel): boolean {
    if (this.#onChannel.size === 0) return true;
    if (parcel.isSuspect || this.#suspect) return false;
    return this.#onChannel.size < maxOnChannel.messages && this.#bytesOnChannel < maxOnChannel.bytes;
  }

  async #await(parcel: Parcel, publication: Promise<Publication>): Promise<void> {
    try {
      parcel.publication = await publication;
    } catch (thrown) {
      this.withdraw(parcel, toError(thrown));
    }
    this.pump();
  }

  async #declare(parcel: Parcel, { parts, since }: Needs, session: Session): Promise<void> {
    if (this.#declaringFor === parcel) return;
    this.#declaringFor = parcel;
    try {
      for (const part of parts) await session.declarer.ensure(part, since);
      parcel.declaredOn = session;
    } catch (thrown) {
      const cause = toError(thrown);
      const why = `it was not confirmed, and cannot be sent again (${cause.message})`;
      if (!session.ended.aborted) this.withdraw(parcel, parcel.wasSent ? parcel.errorFor({ why, cause }) : cause);
    }
    if (this.#declaringFor === parcel) this.#declaringFor = undefined;
    this.pump();
  }

  #transmit(parcel: Parcel, publication: Publication, channel: Channel): void {
    this.#leaveLine(parcel);
    try {
      channel.publish(publication, (confirmation) => this.#confirm(parcel, confirmation));
    } catch (thrown) {
      return void parcel.finish(toError(thrown));
    }
    this.#onChannel.add(parcel);
    this.#bytesOnChannel += parcel.posting.bytes;
    if (parcel.isSuspect) this.#suspect = parcel;
    parcel.sent();
  }

  #confirm(parcel: Parcel, confirmation: Confirmation): void {
    if (parcel === this.#oldest || !this.#oldest) this.#progress++;
    if (parcel === this.#oldest) this.#oldest = undefined;
    this.#onChannel.delete(parcel);
    this.#bytesOnChannel -= parcel.posting.bytes;
    this.#suspect = undefined;
    if (confirmation === "refused") this.#distrustChannel();
    parcel.finish(explainConfirmation(confirmation, parcel.posting, this.name));
    this.pump();
  }

  /** Where a refusal may be the channel's fault, the next message gets a new one. Replies would be lost with it. */
  #distrustChannel(): void {
    const version = this.#runtime.links.publisher.session?.connection.version;
    if (refusesAfterElection(version) && this.#onChannel.size === 0 && !this.#calls) this.#channel.discard();
  }

  /**
   * Puts what a lost channel left unconfirmed back at the front of the line. The broker does not say which message made
   * it close a channel, so each is then a suspect and is sent alone: the one that closes the channel again is at fault.
   */
  #takeBack(error: BrokerError): void {
    const unconfirmed = [...this.#onChannel];
    const isRefusal = error.scope === "channel";
    this.#onChannel.clear();
    this.#oldest = undefined;
    this.#bytesOnChannel = 0;
    this.#suspect = undefined;
    this.#isPumping = true;
    for (const parcel of unconfirmed.reverse()) {
      if (isRefusal && unconfirmed.length === 1) {
        const declares = this.#runtime.settings.declare && (this.#hasPart || parcel.posting.needs !== undefined);
        parcel.finish(explainClosure(error, parcel.posting, this.name, declares));
      } else if (parcel.isWanted && !this.#calls) {
        parcel.isSuspect ||= isRefusal;
        parcel.place = this.#waiting.unshift(parcel);
      } else {
        parcel.finish(
          parcel.errorFor({ why: `its channel ended before the confirm (${error.message})`, cause: error }),
        );
      }
    }
    this.#calls?.onLost(error);
    this.#isPumping = false;
    this.pump();
  }

  #refuseWaiting(cause: HoplineError): void {
    this.#runtime.settings.logger.error(`hopline: ${cause.message}`);
    for (let parcel = this.#waiting.first; parcel; parcel = this.#waiting.first) {
      parcel.abandon({ why: "its destination cannot be declared", cause, code: cause.code });
    }
  }

  #leaveLine(parcel: Parcel): void {
    if (parcel.place) this.#waiting.remove(parcel.place);
    parcel.place = undefined;
  }
}
