import { type Backoff, backoffMs } from "../base/backoff.js";
import type { Changes } from "../base/changes.js";
import { sleep } from "../base/clock.js";
import type { HoplineError } from "../base/errors.js";
import { type BrokerError, type Channel, type Delivery, directReplyQueue, replyCodes } from "../driver/driver.js";
import { explainFailure } from "../link/refusals.js";
import type { Session } from "../link/session.js";
import type { Declarations } from "../plan/declarations.js";

export interface ChannelOpenerNeeds {
  readonly declare: boolean;
  readonly reconnect: Backoff;
  /** Notified whenever the channel opens, or fails to. */
  readonly changes: Changes;
}

export interface ChannelOpenerOptions {
  /** Declared before the channel opens. */
  readonly declarations: Declarations;
  /** Receives the direct replies to what is published on the channel. */
  readonly onReply: ((delivery: Delivery) => void) | undefined;
  onOpen(): void;
  onLost(error: BrokerError): void;
  /** Opening failed for a reason that waiting does not mend. The next `open` tries again. */
  onRefused(error: HoplineError): void;
}

type Attempt = { readonly session: Session; channel?: Channel };

/** Opens one confirm channel, on whichever connection is up. */
export class ChannelOpener {
  readonly #needs: ChannelOpenerNeeds;
  readonly #options: ChannelOpenerOptions;
  #attempt: Attempt | undefined;
  #failure: { readonly session: Session; readonly error: HoplineError } | undefined;
  #declareSince = Number.NEGATIVE_INFINITY;

  constructor(needs: ChannelOpenerNeeds, options: ChannelOpenerOptions) {
    this.#needs = needs;
    this.#options = options;
  }

  /** Why the latest attempt to open failed, while its connection lasts. */
  get error(): HoplineError | undefined {
    return this.#failure?.session.ended.aborted ? undefined : this.#failure?.error;
  }

  /** The channel, if it is open on this connection. */
  current(session: Session | undefined): Channel | undefined {
    return this.#attempt?.session === session ? this.#attempt?.channel : undefined;
  }

  /** Whether it is being opened on this connection. */
  isOpening(session: Session | undefined): boolean {
    return session !== undefined && this.#attempt?.session === session && !this.#attempt.channel;
  }

  /** Does nothing if the channel is open or opening on this connection. */
  open(session: Session): void {
    if (this.#attempt?.session === session) return;
    this.#attempt = { session };
    void this.#keepTrying(this.#attempt);
  }

  /** Closes the open channel, so that the next `open` makes another. */
  discard(): void {
    void this.#attempt?.channel?.close();
    this.#attempt = undefined;
  }

  async #keepTrying(attempt: Attempt): Promise<void> {
    const { reconnect, changes } = this.#needs;
    const { ended } = attempt.session;
    for (let failures = 0; !ended.aborted && this.#attempt === attempt; failures++) {
      try {
        await this.#openChannel(attempt);
        this.#failure = undefined;
        this.#options.onOpen();
        return changes.notify();
      } catch (thrown) {
        if (ended.aborted) return;
        const error = explainFailure(thrown, "open a channel", true);
        this.#failure = { session: attempt.session, error };
        changes.notify();
        if (!error.retryable) {
          this.#attempt = undefined;
          return this.#options.onRefused(error);
        }
        await sleep(backoffMs(reconnect, failures), ended);
      }
    }
  }

  async #openChannel(attempt: Attempt): Promise<void> {
    const { declarer, connection } = attempt.session;
    const { declarations, onReply } = this.#options;
    if (this.#needs.declare) await declarer.ensure(declarations, this.#declareSince);
    let lost: BrokerError | undefined;
    let isOpen = false;
    const channel = await connection.openChannel({
      confirms: true,
      holder: this,
      onLost: (error) => {
        lost = error;
        if (!isOpen) return;
        if (this.#attempt === attempt) this.#attempt = undefined;
        if (error.replyCode === replyCodes.notFound) this.#declareSince = performance.now();
        this.#options.onLost(error);
      },
    });
    if (onReply) await channel.consume(directReplyQueue, undefined, onReply);
    if (lost) throw lost;
    isOpen = true;
    attempt.channel = channel;
  }
}
