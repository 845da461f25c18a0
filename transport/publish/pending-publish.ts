import { quote } from "../../spec/text.js";
import { onAbort } from "../base/cancellation.js";
import type { Chain, ChainLink } from "../base/chain.js";
import { HoplineError } from "../base/errors.js";
import type { Log } from "../base/logger.js";
import { soon } from "../base/soon.js";
import { toError } from "../base/thrown.js";
import type { Publication } from "../driver/driver.js";
import type { OnOutcome, OutgoingMessage, PublishFailure } from "./outgoing-message.js";
import type { PublishWindow, TimedEntry, WindowEntry } from "./publish-window.js";

/** What a pending publish needs of its channel. */
export interface PendingPublishOwner {
  /** The destination, as it reads in an error. */
  readonly name: string;
  /** What keeps the channel from sending, as a sentence, or `""`. */
  readonly obstacle: string;
  readonly window: PublishWindow;
  readonly logger: Log;
  /** The messages that are not on the channel, in the order in which they go. */
  readonly waiting: Chain<PendingPublish>;
  /** Sends the waiting messages that can go. */
  pump(): void;
}

type PlaceInLine = ChainLink<PendingPublish>;

/** A suspect was unconfirmed when the broker closed the channel over one message, so it is sent alone. */
type Sent = { readonly publication: Publication; readonly isSuspect: boolean };

type State =
  | { readonly kind: "preparing"; readonly place: PlaceInLine }
  | { readonly kind: "ready"; readonly place: PlaceInLine; readonly publication: Publication }
  | ({ readonly kind: "unconfirmed" } & Sent)
  | ({ readonly kind: "resending"; readonly place: PlaceInLine } & Sent)
  | { readonly kind: "outside"; readonly wasSent: boolean };

const unsent: State = { kind: "outside", wasSent: false };
const ended: State = { kind: "outside", wasSent: true };

/** One message, from its place in the window to the broker's answer. Its sender is told exactly once. */
export class PendingPublish implements WindowEntry {
  readonly message: OutgoingMessage;
  readonly #owner: PendingPublishOwner;
  #state = unsent;
  #onOutcome: OnOutcome | undefined;
  /** Its time in the window, until it has its outcome. */
  #timed: TimedEntry | undefined;
  #unlisten: (() => void) | undefined;

  constructor(message: OutgoingMessage, onOutcome: OnOutcome, owner: PendingPublishOwner) {
    this.message = message;
    this.#onOutcome = onOutcome;
    this.#owner = owner;
  }

  /** Nothing while a schema or a byte stage is still at work. */
  get publication(): Publication | undefined {
    return "publication" in this.#state ? this.#state.publication : undefined;
  }

  get wasSent(): boolean {
    const state = this.#state;
    return state.kind === "outside" ? state.wasSent : "isSuspect" in state;
  }

  get isSuspect(): boolean {
    return "isSuspect" in this.#state && this.#state.isSuspect;
  }

  /** Whether it is still to be sent, or sent again. */
  get isWanted(): boolean {
    return this.#timed !== undefined;
  }

  /** Enters the window and the end of the line, or else is settled at once. */
  begin(): void {
    const { signal, publication } = this.message;
    if (publication instanceof Promise) void this.#await(publication);
    try {
      this.#timed = this.#owner.window.admit(this);
    } catch (thrown) {
      this.#tell(toError(thrown));
      return;
    }
    const place = this.#owner.waiting.push(this);
    this.#state = publication instanceof Promise ? { kind: "preparing", place } : { kind: "ready", place, publication };
    if (signal) this.#unlisten = onAbort(signal, (cause) => this.abandon({ why: "its signal was aborted", cause }));
  }

  /** It has been written to the channel. */
  sent(publication: Publication): void {
    this.#moveTo({ kind: "unconfirmed", publication, isSuspect: this.isSuspect });
    if (!this.message.skipsConfirm) return;
    this.#unlisten?.();
    this.#tell(undefined);
  }

  /** Its channel has ended before the confirm, so it goes to the front of the line. */
  takeBack(isSuspect: boolean): void {
    const state = this.#state;
    if (state.kind !== "unconfirmed") return;
    const place = this.#owner.waiting.unshift(this);
    this.#state = { kind: "resending", place, publication: state.publication, isSuspect: isSuspect || state.isSuspect };
  }

  /** The channel is done with it. */
  finish(error?: Error): void {
    if (this.#state.kind === "outside") return;
    this.#moveTo(this.wasSent ? ended : unsent);
    this.#owner.window.release(this.message.bytes);
    this.#settle(error);
  }

  /** Finishes it if it is in the line. */
  withdraw(error: Error): void {
    if (!("place" in this.#state)) return;
    this.finish(error);
    // Later, because those behind it may be about to be given up too.
    if (this.#owner.waiting.size > 0) soon(() => this.#owner.pump());
  }

  /** Stops waiting for it. If it is on the channel, its bytes count until the broker answers or the channel ends. */
  abandon(failure: PublishFailure): void {
    if (!this.isWanted) return;
    const error = this.errorFor(failure);
    if (this.#state.kind === "unconfirmed") this.#settle(error);
    else this.withdraw(error);
  }

  errorFor({ why, cause, code = "NOT_SENT" }: PublishFailure): HoplineError {
    const { routingKey, id } = this.message;
    const { name, obstacle } = this.#owner;
    const options = { cause, eventId: id };
    if (!this.wasSent) {
      const notSent = `${quote(routingKey)} was not sent to ${name}, and never will be: ${why}.${obstacle}`;
      return new HoplineError(code, notSent, options);
    }
    const unknown = `${quote(routingKey)} was sent to ${name}, but ${why}.${obstacle}`;
    const advice = "It may have arrived. Send it again under the same id, so that consumers can tell a duplicate.";
    return new HoplineError("OUTCOME_UNKNOWN", `${unknown} ${advice}`, options);
  }

  async #await(preparing: Promise<Publication>): Promise<void> {
    try {
      const publication = await preparing;
      if (this.#state.kind === "preparing") this.#state = { kind: "ready", place: this.#state.place, publication };
    } catch (thrown) {
      this.withdraw(toError(thrown));
    }
    this.#owner.pump();
  }

  #moveTo(state: State): void {
    if ("place" in this.#state) this.#owner.waiting.remove(this.#state.place);
    this.#state = state;
  }

  #settle(error: Error | undefined): void {
    if (!this.#timed) return;
    this.#owner.window.forget(this.#timed);
    this.#timed = undefined;
    this.#unlisten?.();
    if (error && !this.#onOutcome) {
      const { routingKey: key, id } = this.message;
      const details = { key, id, topic: `about failed publishes to ${this.#owner.name}` };
      this.#owner.logger.warn(`hopline: a publish without confirms failed. ${error.message}`, details);
    }
    this.#tell(error);
  }

  #tell(error: Error | undefined): void {
    const onOutcome = this.#onOutcome;
    this.#onOutcome = undefined;
    onOutcome?.(error, this.wasSent);
  }
}
