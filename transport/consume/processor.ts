import { inCleanContext } from "../base/clean-context.js";
import { type Log, logThrown } from "../base/logger.js";
import type { Delivery } from "../driver/driver.js";
import { LostExchangeWatch } from "../message/lost-exchange.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Recorder } from "../telemetry/recorder.js";
import type { DeliveryProcessor } from "./consumer-channel.js";
import { KeyedGates } from "./gate.js";
import type { AttemptOutcome, HandlerRunner } from "./handler-runner.js";
import { historyOf } from "./history.js";
import { KeyFinder } from "./key-finder.js";
import type { OverdueHandlers } from "./overdue-handlers.js";
import { Permits } from "./permits.js";
import type { Reader, Routed } from "./reader.js";
import type { Responder } from "./responder.js";
import type { Settler } from "./settle/settler.js";
import { type DeliveryChannel, UnackedDelivery } from "./unacked-delivery.js";

export interface ProcessorNeeds {
  readonly reader: Reader;
  readonly runner: HandlerRunner;
  readonly settler: Settler;
  readonly responder: Responder | undefined;
  readonly overdue: OverdueHandlers;
  readonly recorder: Recorder | undefined;
  readonly logger: Log;
}

/** What is left to do after an attempt has been settled. */
interface Remainder extends Pick<AttemptOutcome, "overrun"> {
  /** The wait before another attempt, if that is made in place. */
  readonly retryInMs?: number;
}

/** A delivery's way through one queue's consumer: it takes its permits, is read, is handled, and is settled. */
export class Processor implements DeliveryProcessor {
  readonly #needs: ProcessorNeeds;
  readonly #queue: QueuePlan;
  /** A gate for each `orderBy` key. They outlive channels, so a redelivery waits for its own earlier run to end. */
  readonly #keys = new KeyedGates();
  readonly #lostExchanges: LostExchangeWatch;

  constructor(needs: ProcessorNeeds, queue: QueuePlan) {
    this.#lostExchanges = new LostExchangeWatch(queue.name, needs.logger);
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

  process(delivery: Delivery, channel: DeliveryChannel): void {
    const { responder, overdue } = this.#needs;
    const history = historyOf(delivery, channel.guard, overdue.messages);
    const unacked = new UnackedDelivery(delivery, channel, history, responder?.callOf(delivery, channel.wasBehind));
    unacked.work = this.#process(unacked);
  }

  /** Never rejects. */
  async #process(unacked: UnackedDelivery): Promise<void> {
    const { reader, overdue, recorder, logger } = this.#needs;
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
        if (route?.orderBy && !permits.hasKey && history.mode !== "park") {
          finder ??= new KeyFinder(permits, reader);
          await finder.takeKey({ ...routed, route });
        }
        const { overrun, retryInMs } = await this.#attemptAndSettle(permits, routed, finder);
        finder?.letOthersPass();
        if (overrun && permits.hasKey) await overrun;
        if (retryInMs === undefined) break;
        await unacked.waitForRetry(retryInMs);
      }
    } catch (thrown) {
      if (unacked.isHeld) logThrown(logger, "a message stays unacknowledged", thrown);
    } finally {
      finder?.leaveLine();
      permits.releaseKey();
      if (history.mode === "park" && unacked.isAcknowledged) overdue.messages.forget(delivery);
    }
  }

  /** A message is decoded only once it has its permits, so what waits costs no more than its bytes. */
  async #attemptAndSettle(permits: Permits, routed: Routed, finder: KeyFinder | undefined): Promise<Remainder> {
    const { reader, runner, settler, responder } = this.#needs;
    const { unacked } = permits;
    const { arrivals, gate } = unacked.channel;
    const { route } = routed;
    try {
      // A stuck handler may hold every slot, and must not keep a message from being parked before the broker deletes it.
      const slot = route?.slots && unacked.history.mode !== "park" ? permits.takeSlot(route.slots) : undefined;
      if (slot) {
        finder?.letOthersPass();
        await (finder?.whileWaiting(slot) ?? slot);
      }
      // The gate comes last and is awaited only if shut, so that no handler starts after a pause or a stop.
      const admitted = permits.enterGate();
      if (admitted) await (finder?.whileWaiting(admitted) ?? admitted);
      if (!unacked.isHeld) return {};

      const read = arrivals.keep(finder?.takeReading() ?? reader.read(unacked, routed));
      const reading = read instanceof Promise ? await read : read;
      const reopened = gate.stepBackIfClosed();
      if (reopened) await reopened;
      const mayRun = unacked.isHeld && !responder?.hasExpired(unacked);
      const outcome: AttemptOutcome = mayRun ? await inCleanContext(() => runner.attempt(permits, reading)) : {};
      const { error, overrun, operation } = outcome;
      // Settling a failure holds the payload until the broker has confirmed the copy.
      if (!error || !reading.isLarge || overrun) permits.releaseSlot(overrun);
      if (!error) {
        unacked.ack();
        return outcome;
      }
      const answer = unacked.call && responder && (() => responder.refuse(unacked, reading, error));
      const settle = (): Promise<number | undefined> =>
        settler.settle(unacked, { event: reading.event, error, route, answer });
      // Within the attempt's span, so that the log and the listeners are in the message's trace.
      return { overrun, retryInMs: await (operation ? operation.within(settle) : settle()) };
    } finally {
      permits.releaseSlot();
      permits.leaveGate();
    }
  }
}
