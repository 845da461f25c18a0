import { Deadline } from "../base/deadline.js";
import type { Attacher, DesiredState } from "../consume/attacher.js";
import type { ConsumerChannel } from "../consume/consumer-channel.js";

/** How long a handover goes on starting the messages that it holds. */
const finishingMs = 2000;
/** How long it then waits for running handlers at first, while the partition stands still. */
const firstPatienceMs = 15_000;
/** Each return counts towards the crash guard, which runs a message alone from its third. */
const mostReturns = 2;
const closingMs = 5000;

/** `finishing` starts what it holds and takes no more. `stopping` starts nothing. */
type State = "away" | "reading" | "finishing" | "stopping";

/** One replica's hold on one partition. */
export class Partition {
  readonly number: number;
  readonly attacher: Attacher;
  readonly #onChange: () => void;
  #state: State = "away";
  #isWanted = false;
  #patienceMs = firstPatienceMs;
  #notBefore = 0;

  /** @param attach Makes its attacher, which asks `limited` for what is desired. */
  constructor(
    number: number,
    attach: (limited: (desired: DesiredState | undefined) => DesiredState | undefined) => Attacher,
    onChange: () => void,
  ) {
    this.number = number;
    this.#onChange = onChange;
    this.attacher = attach((desired) => {
      if (!desired || this.#state === "away") return undefined;
      return this.#state === "stopping" ? { ...desired, limit: 0 } : desired;
    });
  }

  get isWanted(): boolean {
    return this.#isWanted;
  }

  get isRead(): boolean {
    return this.attacher.channel?.subscribedWith !== undefined;
  }

  /** Call it again and again: a handover that is put off begins at a later call. */
  want(isWanted: boolean): void {
    this.#isWanted = isWanted;
    if (isWanted && this.#state === "away") this.#enter("reading");
    else if (!isWanted && this.#state === "reading" && this.#mayHandOver()) void this.#handOver();
  }

  /** Ends as a consumer without partitions does. */
  release(deadline: Deadline): Promise<void> {
    const released = this.attacher.release(deadline);
    this.#state = "away";
    this.#isWanted = false;
    return released;
  }

  #mayHandOver(): boolean {
    const { channel, isReplacing } = this.attacher;
    const held = channel?.unfinished ?? [];
    return (
      !isReplacing &&
      !channel?.subscription.change &&
      performance.now() >= this.#notBefore &&
      held.every(({ history }) => history.returns < mostReturns)
    );
  }

  async #handOver(): Promise<void> {
    const { channel } = this.attacher;
    const isIdle = !channel?.subscription.wasDeliveredTo || (await this.#finish(channel));
    if (this.#state === "away") return;
    if (isIdle && channel === this.attacher.channel) {
      this.#state = "away";
      await this.attacher.release(new Deadline(closingMs));
    } else {
      channel?.flowAgain();
      this.#enter("reading");
    }
    this.#onChange();
  }

  /** Tells whether no handler runs. A slow one calls the handover off, or it would hold up the partition's other keys. */
  async #finish(channel: ConsumerChannel): Promise<boolean> {
    this.#state = "finishing";
    await new Deadline(finishingMs, { unref: true }).meets(channel.runDry().catch(() => {}));
    if (this.#state !== "finishing") return false;
    this.#enter("stopping");
    const handlersEnded = channel.gate.emptied().then(() => channel.overruns.emptied());
    const isIdle = await new Deadline(this.#patienceMs, { unref: true }).meets(handlersEnded);
    this.#patienceMs = isIdle ? firstPatienceMs : 2 * this.#patienceMs;
    this.#notBefore = isIdle ? 0 : performance.now() + 2 * this.#patienceMs;
    return isIdle;
  }

  #enter(state: State): void {
    this.#state = state;
    this.attacher.align();
  }
}
