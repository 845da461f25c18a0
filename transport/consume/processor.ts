import type { Logger } from "../base/logger.js";
import { toError } from "../base/thrown.js";
import type { Delivery } from "../driver/driver.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Recorder } from "../telemetry/recorder.js";
import type { DeliveryProcessor } from "./consumer-channel.js";
import { KeyedGates } from "./gate.js";
import type { AttemptOutcome, HandlerRunner } from "./handler-runner.js";
import { historyOf } from "./history.js";
import type { OverdueHandlers } from "./overdue-handlers.js";
import { Permits } from "./permits.js";
import type { Reader, Reading } from "./reader.js";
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
  readonly logger: Logger;
}

/** What is left to do after an attempt has been settled. */
interface Remainder extends Pick<AttemptOutcome, "overrun"> {
  /** The wait before another attempt, if that is made in place. */
  readonly retryInMs?: number;
}

/** A delivery's way through one queue's consumer: it is read, takes its permits, is handled, and is settled. */
export class Processor implements DeliveryProcessor {
  readonly #needs: ProcessorNeeds;
  readonly #queue: QueuePlan;
  /** A gate for each `orderBy` key. They outlive channels, so a redelivery waits for its own earlier run to end. */
  readonly #keys = new KeyedGates();

  constructor(needs: ProcessorNeeds, queue: QueuePlan) {
    this.#needs = needs;
    this.#queue = queue;
  }

  renew(unacked: UnackedDelivery): Promise<boolean> {
    return this.#needs.settler.renew(unacked);
  }

  onTimeout(oldest: UnackedDelivery): void {
    this.#needs.overdue.onTimeout(oldest);
  }

  async process(delivery: Delivery, channel: DeliveryChannel): Promise<void> {
    const { reader, responder, overdue, recorder, logger } = this.#needs;
    const history = historyOf(delivery, channel.guard, overdue.messages);
    const unacked = new UnackedDelivery(delivery, channel, history, responder?.callOf(delivery));
    const permits = new Permits(unacked, this.#keys);
    try {
      recorder?.record("eventReceived", this.#queue.name, unacked.origin.routingKey);
      // The messages that waited behind it go first, or each would wait through all of its timeouts.
      if (history.timeouts > 0 && history.mode !== "park" && !this.#queue.keepsOrder) await this.renew(unacked);
      while (unacked.isHeld) {
        const reading = await channel.arrivals.keep(reader.read(unacked));
        if (reading.orderKey !== undefined && !permits.hasKey) await permits.takeKey(reading.orderKey);
        const { overrun, retryInMs } = await this.#attemptAndSettle(permits, reading);
        if (overrun && permits.hasKey) await overrun;
        if (retryInMs === undefined) break;
        await unacked.waitForRetry(retryInMs);
      }
    } catch (thrown) {
      if (unacked.isHeld) logger.error(`hopline: a message stays unacknowledged: ${toError(thrown).stack}`);
    } finally {
      permits.releaseKey();
      if (history.mode === "park" && unacked.isAcknowledged) overdue.messages.forget(delivery);
    }
  }

  async #attemptAndSettle(permits: Permits, reading: Reading): Promise<Remainder> {
    const { runner, settler, responder } = this.#needs;
    const { unacked } = permits;
    const { route, event } = reading;
    // A stuck handler may hold every slot, and must not keep a message from being parked before the broker deletes it.
    if (route?.slots && unacked.history.mode !== "park") await permits.takeSlot(route.slots);
    try {
      // The gate comes last and is awaited only if shut, so that no handler starts after a pause or a stop.
      const admitted = permits.enterGate();
      if (admitted) await admitted;
      const mayRun = unacked.isHeld && !responder?.hasExpired(unacked);
      const outcome: AttemptOutcome = mayRun ? await runner.attempt(permits, reading) : {};
      const { error, overrun } = outcome;
      permits.releaseSlot(overrun);
      if (!error) {
        unacked.ack();
        return outcome;
      }
      const answer = unacked.call && responder && (() => responder.refuse(unacked, reading, error));
      return { overrun, retryInMs: await settler.settle(unacked, { event, error, route, answer }) };
    } finally {
      permits.releaseSlot();
      permits.leaveGate();
    }
  }
}
