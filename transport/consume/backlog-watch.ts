import type { QueueCounts } from "../driver/driver.js";
import { waitsForLostConsumers } from "../driver/version.js";
import { type Check, consumerCheck, type IdleTimes, type Wait } from "../link/watchdog.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Attacher } from "./attacher.js";
import type { ChannelLoss, ConsumerChannel } from "./consumer-channel.js";

/** A little over the minute for which RabbitMQ 4.3 keeps the place of a consumer whose node it has lost. */
export const lostConsumerMs = 75_000;
/** A little over the wait under the policy that the manual gives. */
const policyWaitMs = 5000;

/**
 * Counts the queue of a consumer that gets nothing, to tell why.
 *
 * AMQP does not say which consumer is the single active one. A backlog that does not shrink looks the same behind a dead
 * consumer as behind a slow one, so it is a stall only after this consumer has lost a connection, and with it perhaps
 * the active consumer that the queue now waits for.
 */
export class BacklogWatch {
  readonly checks: readonly Check[];
  readonly #queue: QueuePlan;
  readonly #attacher: Attacher;
  readonly #quietMs: number;
  #channel: ConsumerChannel | undefined;
  #counts: QueueCounts | undefined;
  #countedAt = Number.NEGATIVE_INFINITY;
  #countingOn: ConsumerChannel | undefined;
  /** How often the backlog has been seen to shrink. */
  #shrinks = 0;
  #seen: { readonly progress: number; readonly loss: ChannelLoss | undefined } = { progress: 0, loss: undefined };
  /** Why the queue may be waiting for a consumer that is gone. */
  #doubt: { until: number; readonly hasLostConnection: boolean; readonly hasTakenOver: boolean } | undefined;

  /** @param quietMs How often a consumer that has no reason for doubt counts its queue. */
  constructor(queue: QueuePlan, attacher: Attacher, quietMs: number) {
    this.#queue = queue;
    this.#attacher = attacher;
    this.#quietMs = quietMs;
    const progress = (): number => this.#progress;
    this.checks = [
      consumerCheck(queue.name, { progress, wait: (times) => this.#waitForDeliveries(times) }),
      consumerCheck(queue.name, { progress, wait: () => this.#waitForExpiry() }),
    ];
  }

  get #progress(): number {
    return this.#attacher.traffic.deliveries + this.#shrinks;
  }

  /** The channel, if it is subscribed and has nothing to work on. */
  get #idleChannel(): ConsumerChannel | undefined {
    const { channel, wantsMessages } = this.#attacher;
    return wantsMessages && channel?.subscribedWith !== undefined && channel.held === 0 ? channel : undefined;
  }

  #waitForDeliveries({ idleMs }: IdleTimes): Wait | undefined {
    this.#reviewDoubt();
    const channel = this.#idleChannel;
    // A count tells of one node, and of a consumer that had nothing to do.
    if (channel !== this.#channel) this.#counts = undefined;
    this.#channel = channel;
    if (!channel) return undefined;
    const isDue = idleMs >= this.#quietMs && performance.now() - this.#countedAt >= this.#quietMs;
    if (isDue || this.#doubt || this.#counts?.consumers === 0 || this.#expiresWhileWaiting) void this.#count(channel);

    const { messages = 0, consumers } = this.#counts ?? {};
    if (consumers === 0 && this.#queue.arguments["x-queue-type"] === "quorum") {
      return { why: "the queue has no leader that this node can reach", suspectsNode: true };
    }
    // A stream counts all that it has ever taken, and no consumers.
    const isStream = consumers === 0 || this.#queue.arguments["x-queue-type"] === "stream";
    if (messages === 0 || isStream || !this.#doubt) return undefined;
    const why =
      "messages wait, and none has been taken since it subscribed again. The queue is probably waiting for a consumer " +
      "whose node or connection is gone: see docs/operations.md#failover";
    // Without a loss of its own, it has more likely taken over from a slow consumer, which must finish first.
    return { why, patienceMs: this.#doubt.hasLostConnection ? undefined : lostConsumerMs };
  }

  /**
   * The broker counts no consumer that stands by as using a queue, and so deletes one with a short expiry while it waits
   * for the lost consumer. A consumer with a higher priority prevents that. Other queues are left to wait: if the lost
   * consumer holds a message, RabbitMQ 4.3.6 then waits for it until the consumer timeout, and not just for a minute.
   */
  #waitForExpiry(): Wait | undefined {
    const expiresMs = this.#expiresWhileWaiting;
    const doubt = this.#doubt;
    if (!expiresMs || doubt?.hasTakenOver || !(doubt || this.#counts?.messages)) return undefined;
    const recover = (): void => {
      this.#doubt = { until: Number.POSITIVE_INFINITY, hasLostConnection: doubt !== undefined, hasTakenOver: true };
      this.#attacher.takeOver();
    };
    const patienceMs = Math.min(expiresMs / 2, doubt ? policyWaitMs : Number.POSITIVE_INFINITY);
    return { why: "its queue may expire", patienceMs, recover };
  }

  /** The queue's expiry, if it is within the broker's wait. An ephemeral queue is better made anew than kept waiting. */
  get #expiresWhileWaiting(): number | undefined {
    const { mayBeQuorum, isSingleActive, isEphemeral, arguments: known } = this.#queue;
    const expiresMs = Number(known["x-expires"]);
    const waits = waitsForLostConsumers(this.#idleChannel?.session.connection.version);
    return waits && mayBeQuorum && isSingleActive && !isEphemeral && expiresMs < lostConsumerMs ? expiresMs : undefined;
  }

  #reviewDoubt(): void {
    const now = performance.now();
    const [progress, loss] = [this.#progress, this.#attacher.lastLoss];
    const isNewLoss = loss !== this.#seen.loss && loss?.cause.scope === "connection";
    // One that got none of a backlog was standing by, so the queue does not wait for it.
    const stoodBy = !this.#doubt && (this.#counts?.messages ?? 0) > 0;
    if (isNewLoss && !stoodBy)
      this.#doubt = { until: now + lostConsumerMs, hasLostConnection: true, hasTakenOver: false };
    else if (progress !== this.#seen.progress || now > (this.#doubt?.until ?? now)) this.#doubt = undefined;
    else if (this.#doubt && !this.#attacher.channel)
      this.#doubt.until = Math.max(this.#doubt.until, now + lostConsumerMs);
    this.#seen = { progress, loss };
  }

  async #count(channel: ConsumerChannel): Promise<void> {
    if (this.#countingOn === channel) return;
    this.#countingOn = channel;
    const { deliveries } = this.#attacher.traffic;
    const counts = await channel.session.declarer.inspect(this.#queue.name).catch(() => undefined);
    // After a refusal, as for want of a permission, this channel's queue is not counted again.
    if (!counts || this.#countingOn !== channel) return;
    this.#countingOn = undefined;
    this.#countedAt = performance.now();
    // A queue without a leader reports no consumers, and no messages either.
    if (counts.consumers > 0 && counts.messages < (this.#counts?.messages ?? 0)) this.#shrinks++;
    this.#counts = deliveries === this.#attacher.traffic.deliveries ? counts : undefined;
  }
}
