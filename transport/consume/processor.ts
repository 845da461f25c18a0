import { type Log, logThrown } from "../base/logger.js";
import type { Delivery } from "../driver/driver.js";
import { LostExchangeWatch } from "../message/lost-exchange.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Recorder } from "../telemetry/recorder.js";
import { type AttemptNeeds, Attempts, type Remainder } from "./attempts.js";
import type { Batcher } from "./batcher.js";
import type { DeliveryProcessor } from "./delivery-processor.js";
import { historyOf } from "./history.js";
import { KeyFinder } from "./key-finder.js";
import { KeyQueues } from "./key-queues.js";
import { LookAhead } from "./look-ahead.js";
import type { OverdueHandlers } from "./overdue-handlers.js";
import { Permits } from "./permits.js";
import type { Reader } from "./reader.js";
import type { FailedAttempt } from "./settle/settler.js";
import { type DeliveryChannel, UnackedDelivery } from "./unacked-delivery.js";
import type { UnhandledMessages } from "./unhandled.js";

export interface ProcessorNeeds extends AttemptNeeds {
  readonly reader: Pick<Reader, "route" | "read" | "watch">;
  readonly unhandled: UnhandledMessages;
  readonly overdue: OverdueHandlers;
  readonly recorder: Recorder | undefined;
  readonly logger: Log;
}

/** A delivery's way through one queue's consumer: it takes its permits, is read, is handled, and is settled. */
export class Processor implements DeliveryProcessor {
  readonly #needs: ProcessorNeeds;
  readonly #queue: QueuePlan;
  /** The `orderBy` keys outlive channels, so a redelivery waits for its own earlier run to end. */
  readonly #keys = new KeyQueues<UnackedDelivery>();
  readonly #lookAhead: LookAhead;
  readonly #attempts: Attempts;
  /** Those of the handlers that have had a message. */
  readonly #batchers = new Set<Batcher>();
  readonly #lostExchanges: LostExchangeWatch;

  constructor(needs: ProcessorNeeds, queue: QueuePlan) {
    this.#lostExchanges = new LostExchangeWatch(queue.name, needs.logger);
    this.#lookAhead = new LookAhead(queue, this.#keys, needs.logger);
    this.#attempts = new Attempts(needs);
    this.#needs = needs;
    this.#queue = queue;
  }

  get isReading(): boolean {
    return this.#needs.reader.watch.isReading;
  }

  renew(unacked: UnackedDelivery): Promise<boolean> {
    return this.#needs.settler.renew(unacked);
  }

  onTimeout(oldest: UnackedDelivery): void {
    this.#needs.overdue.onTimeout(oldest);
  }

  reviewBatches(): void {
    if (this.#batchers.size > 0) for (const batcher of this.#batchers) batcher.review();
  }

  flushBatches(channel: DeliveryChannel): void {
    for (const batcher of this.#batchers) batcher.flush(channel);
  }

  process(delivery: Delivery, channel: DeliveryChannel): void {
    const { responder, overdue } = this.#needs;
    const history = historyOf(delivery, channel.guard, overdue.messages);
    const unacked = new UnackedDelivery(delivery, channel, history, responder?.callOf(delivery, channel.wasBehind));
    unacked.work = this.#process(unacked);
    this.reviewBatches();
  }

  processAll(deliveries: readonly Delivery[], channel: DeliveryChannel): void {
    const { responder, overdue } = this.#needs;
    const byTag = deliveries
      .map((delivery, place) => ({ delivery, place, history: historyOf(delivery, channel.guard, overdue.messages) }))
      .sort((a, b) => a.delivery.tag - b.delivery.tag);
    const all: UnackedDelivery[] = [];
    // The channel must know them in the order of their tags, since one ack can cover all below it.
    for (const { delivery, place, history } of byTag)
      all[place] = new UnackedDelivery(delivery, channel, history, responder?.callOf(delivery, true));
    for (const unacked of all) unacked.work = this.#process(unacked);
  }

  /** Never rejects. */
  async #process(unacked: UnackedDelivery): Promise<void> {
    const { reader, overdue, unhandled, recorder, logger } = this.#needs;
    const { delivery, history } = unacked;
    const permits = new Permits(unacked, this.#keys);
    let finder: KeyFinder | undefined;
    try {
      recorder?.record("eventReceived", this.#queue.lastingName, unacked.origin.routingKey);
      this.#lostExchanges.look(delivery);
      // The messages that waited behind it go first, or each would wait through all of its timeouts.
      const goesLast = history.timeouts > 0 && history.mode !== "park" && !this.#queue.keepsOrder;
      // It waits in either case, so that no handler runs in the midst of the driver's frames.
      await (goesLast && this.renew(unacked));
      while (unacked.isHeld) {
        const routed = reader.route(unacked);
        const { route } = routed;
        let rules: FailedAttempt["route"] = route;
        if (route?.batcher) this.#batchers.add(route.batcher);
        if (route && finder) unhandled.end(unacked, true);
        if (route?.orderBy && !permits.hasKey && history.mode !== "park") {
          finder ??= new KeyFinder(permits, reader, this.#lookAhead.review);
          await finder.takeKey({ ...routed, route });
        } else if (!route && this.#queue.partitions && history.mode !== "park") {
          finder ??= new KeyFinder(permits, reader, this.#lookAhead.review);
          await finder.holdLine();
          rules = unhandled.begin(unacked);
        }
        let remainder: Remainder;
        try {
          const attempt = this.#attempts.make({ permits, routed, rules, finder });
          remainder = attempt instanceof Promise ? await attempt : attempt;
        } finally {
          this.#attempts.release(permits);
        }
        const { overrun, retryInMs, isWithdrawn } = remainder;
        finder?.letOthersPass();
        if (overrun && permits.hasKey) await overrun;
        if (retryInMs === undefined && !isWithdrawn) break;
        if (permits.recallFollowers()) route?.batcher?.withdrawRecalled();
        if (retryInMs !== undefined) {
          permits.markKeyFailing();
          this.#lookAhead.review();
          this.reviewBatches();
          await unacked.waitForRetry(retryInMs);
        }
        if (unacked.isHeld) await permits.awaitTurn();
      }
    } catch (thrown) {
      if (unacked.isHeld) logThrown(logger, "a message stays unacknowledged", thrown);
    } finally {
      if (finder) {
        unhandled.end(unacked, false);
        finder.leaveLine();
        permits.releaseKey();
        this.#lookAhead.review();
      }
      this.reviewBatches();
      if (history.mode === "park" && unacked.isAcknowledged) overdue.messages.forget(delivery);
    }
  }
}
