import { quote } from "../../spec/text.js";
import type { Runtime } from "../connection/runtime.js";
import type { BrokerError } from "../driver/driver.js";
import type { HoplineError } from "../errors/errors.js";
import { toError } from "../errors/thrown.js";
import type { Session } from "../link/session.js";
import type { Part } from "../plan/declarer.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import { explainFailure } from "../plan/refusals.js";
import type { Announce } from "../settle/settler.js";
import { backoffMs } from "../timing/backoff.js";
import { sleep } from "../timing/clock.js";
import { Deadline } from "../timing/deadline.js";
import { soon } from "../timing/soon.js";
import { Attachment, type AttachmentOwner, type JobProcessor, type Traffic } from "./attachment.js";

/** What a consumer wants of its channel. */
export interface Wish {
  /** `subscribed`: receive. `holding`: keep what was received, and take no more. `none`: give it all back. */
  readonly channel: "subscribed" | "holding" | "none";
  readonly prefetch: number;
  /** How many handlers may run. */
  readonly limit: number;
  /** A new subscription needs a new channel, since between two on one channel another replica could overtake. */
  readonly keepsOrder: boolean;
}

/** As long as the broker itself lets a handler run. */
const replacementPatienceMs = 30 * 60_000;

/**
 * Brings one queue's channel in line with its consumer's wish. It takes one step at a time and looks again after each,
 * so that whatever is lost or changed meanwhile, the queue ends up with exactly one consumer.
 */
export class Attacher {
  /** Why the latest step failed, or why the channel was lost. */
  error: HoplineError | undefined;
  /** Once the queue has been declared, its arguments are fixed. */
  hasDeclared = false;
  readonly traffic: Traffic = { deliveries: 0, acks: 0 };
  /** The latest loss of a channel that was delivering. */
  lastLoss: BrokerError | undefined;
  /** The channel that was lost then. */
  lastLost: Attachment | undefined;
  readonly #runtime: Runtime;
  readonly #queue: QueuePlan;
  readonly #wish: () => Wish | undefined;
  readonly #announce: Announce;
  readonly #owner: AttachmentOwner;
  /** Channels that are lost or released, and whose handlers still run. */
  readonly #stale = new Set<Attachment>();
  #attachment: Attachment | undefined;
  #declared: { readonly session: Session; readonly part: Part } | undefined;
  #isWorking = false;
  #isInStep = false;
  /** The priority of the next subscription. */
  #priority: number | undefined;

  /** @param wish Nothing while the consumer has not started, or has stopped. */
  constructor(
    runtime: Runtime,
    queue: QueuePlan,
    wish: () => Wish | undefined,
    announce: Announce,
    processor: JobProcessor,
  ) {
    this.#runtime = runtime;
    this.#queue = queue;
    this.#wish = wish;
    this.#announce = announce;
    this.#owner = {
      processor,
      traffic: this.traffic,
      onRoom: () => this.align(),
      onLost: (...loss) => this.#lose(...loss),
    };
  }

  get isWorking(): boolean {
    return this.#isWorking;
  }

  /** Whether it awaits the broker's answer to a declaration or a subscription. */
  get isInStep(): boolean {
    return this.#isInStep && this.#wish() !== undefined;
  }

  /** Whether the consumer has started, and is not paused. */
  get wantsMessages(): boolean {
    return (this.#wish()?.limit ?? 0) > 0;
  }

  /** The channel that the consumer has, unless it is being closed. */
  get attachment(): Attachment | undefined {
    return this.#attachment?.state === "open" ? this.#attachment : undefined;
  }

  /** Whether the broker has the queue and all of its bindings. */
  get isDeclared(): boolean {
    return (
      this.#declared?.session === this.#runtime.links.consumer.session && this.#declared?.part === this.#queue.part
    );
  }

  /** Whether messages come, or would if the consumer had room. */
  get isAttached(): boolean {
    const attachment = this.#attachment;
    return attachment?.state === "open" && (attachment.subscribedWith !== undefined || attachment.held > 0);
  }

  /** Call it when the wish, the plan or the connection has changed. */
  align(): void {
    this.#attachment?.allow(this.#wish()?.limit ?? 0);
    if (this.#isWorking) return;
    this.#isWorking = true;
    // Later, so that all the handlers that are added in one go are there before the first message.
    soon(() => void this.#work());
  }

  /** Subscribes anew, with a priority above that of every earlier consumer, and so becomes the single active one. */
  takeOver(): void {
    this.resubscribe(async () => {
      this.#priority = Math.floor(Date.now() / 1000);
    });
  }

  /** Closes the channel in good order, does the work while the queue is without it, and opens another. */
  resubscribe(meanwhile: () => Promise<void>): void {
    if (this.attachment) void this.#replace(this.attachment, meanwhile);
  }

  /** Waits for the running handlers, and closes the channel. The wish must be gone. The earliest deadline holds. */
  async release(deadline: Deadline): Promise<void> {
    if (this.#attachment) this.#stale.add(this.#attachment);
    this.#attachment = this.#declared = this.error = undefined;
    const retire = (attachment: Attachment): Promise<unknown> =>
      attachment.retire(deadline).then(() => this.#stale.delete(attachment));
    await Promise.all([...this.#stale].map(retire));
  }

  async #work(): Promise<void> {
    const { links, settings, changes } = this.#runtime;
    let failures = 0;
    for (let session = links.consumer.session; session; session = links.consumer.session) {
      const step = this.#nextStep(session);
      if (!step) break;
      try {
        this.#isInStep = true;
        await step();
        this.#isInStep = false;
      } catch (thrown) {
        this.#isInStep = false;
        this.#declared = undefined;
        if (!session.ended.aborted && this.#wish()) this.#fail(thrown);
        await sleep(backoffMs(settings.reconnect, failures++), session.ended);
        if (session.ended.aborted) failures = 0;
      }
    }
    if (this.isDeclared) this.error = undefined;
    this.#isWorking = false;
    changes.notify();
  }

  #nextStep(session: Session): (() => Promise<void> | void) | undefined {
    const wish = this.#wish();
    const attachment = this.#attachment;
    if (!wish) return undefined;
    if (!this.isDeclared) return () => this.#declare(session);
    if (!attachment) return wish.channel === "subscribed" ? () => this.#open(session) : undefined;
    if (attachment.state !== "open") return undefined;

    const wanted = wish.channel === "subscribed" ? wish.prefetch : undefined;
    const { subscribedWith, held } = attachment;
    const mustUnsubscribe = subscribedWith !== undefined && subscribedWith !== wanted;
    if (wish.channel === "none" || (mustUnsubscribe && wish.keepsOrder)) return () => void this.#replace(attachment);
    if (mustUnsubscribe) return () => attachment.unsubscribe();
    // Each subscription brings a whole prefetch. An ephemeral queue cannot wait for room: it would expire.
    const isDue = wanted !== undefined && subscribedWith === undefined && (held < wanted || this.#queue.isEphemeral);
    return isDue ? () => this.#subscribe(attachment, wanted) : undefined;
  }

  async #declare(session: Session): Promise<void> {
    const { part, isEphemeral, joined } = this.#queue;
    const { declare, logger } = this.#runtime.settings;
    const now = performance.now();
    // No operator can create an ephemeral queue in advance.
    if (declare) await session.declarer.ensure(part, now);
    else if (isEphemeral) await session.declarer.ensure(part.filter(({ kind }) => kind !== "exchange"));
    this.#declared = { session, part };
    this.hasDeclared = true;
    // A queue that was deleted has lost its way in from the delay ladder. Consuming need not wait for that.
    for (const other of declare ? joined : []) {
      session.declarer.ensure(other, now).catch((thrown) => logger.debug(`hopline: ${toError(thrown).message}`));
    }
  }

  async #open(session: Session): Promise<void> {
    const attachment = await Attachment.open(session, this.#queue, this.#owner);
    const wish = this.#wish();
    if (!wish) return attachment.retire(new Deadline(0));
    attachment.allow(wish.limit);
    if (attachment.state === "open") this.#attachment = attachment;
  }

  async #subscribe(attachment: Attachment, prefetch: number): Promise<void> {
    await attachment.subscribe(prefetch, this.#priority);
    this.#priority = undefined;
    if (this.#attachment !== attachment) return;
    this.error = undefined;
    this.#announce("attached", { queue: this.#queue.name });
  }

  async #replace(attachment: Attachment, meanwhile?: () => Promise<void>): Promise<void> {
    await attachment.retire(new Deadline(replacementPatienceMs, { unref: true }));
    await meanwhile?.().catch(() => {});
    if (this.#attachment === attachment) this.#attachment = undefined;
    this.align();
  }

  #fail(thrown: unknown): void {
    const { settings, changes } = this.#runtime;
    const { name, isEphemeral, isOurs } = this.#queue;
    const error = explainFailure(thrown, `consume queue ${quote(name)}`, (settings.declare && isOurs) || isEphemeral);
    const isNews = error.message !== this.error?.message;
    this.error = error;
    changes.notify();
    if (isNews) settings.logger[error.retryable ? "warn" : "error"](`hopline: ${error.message}`);
    if (isNews && !error.retryable) this.#announce("attachFailed", { queue: name, error });
  }

  #lose(attachment: Attachment, error: HoplineError, cause: BrokerError): void {
    if (this.#attachment !== attachment) return;
    this.#attachment = this.#declared = undefined;
    this.#stale.add(attachment);
    void attachment.gate.emptied().then(() => this.#stale.delete(attachment));
    // A channel that was not delivering yet was lost during a step, and that step reports the failure.
    if (attachment.subscribedWith !== undefined || attachment.held > 0) {
      this.error = error;
      this.lastLoss = cause;
      this.lastLost = attachment;
      if (cause.scope === "channel") this.#runtime.settings.logger.warn(`hopline: ${error.message}`);
      this.#announce("detached", { queue: this.#queue.name, error });
    }
    this.align();
  }
}
