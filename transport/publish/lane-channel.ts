import type { Runtime } from "../connection/runtime.js";
import { type BrokerError, type Channel, type Delivery, directReplyQueue, replyCodes } from "../driver/driver.js";
import type { HoplineError } from "../errors/errors.js";
import type { Session } from "../link/session.js";
import type { Part } from "../plan/declarer.js";
import { explainFailure } from "../plan/refusals.js";
import { backoffMs } from "../timing/backoff.js";
import { sleep } from "../timing/clock.js";

export interface LaneChannelOptions {
  /** Declared before the channel opens. */
  readonly part: Part;
  /** Receives the direct replies to what is published on the channel. */
  readonly onReply: ((delivery: Delivery) => void) | undefined;
  onOpen(): void;
  onLost(error: BrokerError): void;
  /** Opening failed for a reason that waiting does not mend. The next `open` tries again. */
  onRefused(error: HoplineError): void;
}

type Attempt = { readonly session: Session; channel?: Channel };

/** Opens the confirm channel of one lane, on whichever connection is up. */
export class LaneChannel {
  readonly #runtime: Runtime;
  readonly #options: LaneChannelOptions;
  #attempt: Attempt | undefined;
  #failure: { readonly session: Session; readonly error: HoplineError } | undefined;
  #declareSince = Number.NEGATIVE_INFINITY;

  constructor(runtime: Runtime, options: LaneChannelOptions) {
    this.#runtime = runtime;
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
    const { settings, changes } = this.#runtime;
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
        await sleep(backoffMs(settings.reconnect, failures), ended);
      }
    }
  }

  async #openChannel(attempt: Attempt): Promise<void> {
    const { declarer, connection } = attempt.session;
    const { part, onReply } = this.#options;
    if (this.#runtime.settings.declare) await declarer.ensure(part, this.#declareSince);
    let lost: BrokerError | undefined;
    let isOpen = false;
    const channel = await connection.openChannel({
      confirms: true,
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
