import type { ConsumableEvent } from "../../spec/index.js";
import type { Runtime } from "../connection/runtime.js";
import { type BrokerError, isConsumerTimeout } from "../driver/driver.js";
import { toError } from "../errors/thrown.js";
import type { Check } from "../link/watchdog.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import { Responder } from "../request/responder.js";
import { type Announce, nameMessage, Settler } from "../settle/settler.js";
import type { Operation } from "../telemetry/telemetry.js";
import { andThen } from "../timing/eventually.js";
import type { JobProcessor } from "./attachment.js";
import { Attempt } from "./attempt.js";
import type { Consumer } from "./consumer.js";
import { KeyedGates } from "./gate.js";
import { eventIdOf, TimedOutMessages } from "./history.js";
import type { Job } from "./job.js";
import { Reader, type Reading } from "./reader.js";
import type { Route } from "./route.js";
import type { RouteTable } from "./route-table.js";
import { Turn } from "./turn.js";

/** A delivery's way through one queue's consumer: read, wait for its turn, middleware, handler, settle. */
export class Processor implements JobProcessor {
  readonly timedOut = new TimedOutMessages();
  readonly #runtime: Runtime;
  readonly #queue: QueuePlan;
  readonly #consumer: Consumer;
  readonly #reader: Reader;
  readonly #responder: Responder | undefined;
  readonly #settler: Settler;
  /** A gate for each `orderBy` key. They outlive channels, so a redelivery waits for its own earlier run to end. */
  readonly #keys = new KeyedGates();
  /** Handlers that run on after their delivery was lost, until they end or outlast the consumer timeout. */
  readonly #lostRuns = new Set<Job>();

  constructor(runtime: Runtime, queue: QueuePlan, routes: RouteTable<Route>, consumer: Consumer, announce: Announce) {
    this.#runtime = runtime;
    this.#queue = queue;
    this.#consumer = consumer;
    this.#reader = new Reader(runtime, queue, routes);
    this.#responder = queue.carries === "request" ? new Responder(runtime, queue) : undefined;
    this.#settler = new Settler(runtime, queue, announce, this.#responder);
  }

  get check(): Check {
    return this.#settler.check;
  }

  renew(job: Job): Promise<boolean> {
    return this.#settler.renew(job);
  }

  onLost(jobs: readonly Job[], cause: BrokerError): void {
    for (const job of jobs) if (job.isRunning) this.#lostRuns.add(job);
    if (!isConsumerTimeout(cause)) return;
    // The broker does not say which deliveries were late. The oldest was, and so is any run that is about as old.
    const timeoutMs = jobs[0]?.heldMs ?? Number.POSITIVE_INFINITY;
    for (const job of this.#lostRuns) if (job.heldMs >= timeoutMs / 2) this.#onTimeout(job, timeoutMs);
  }

  #onTimeout(job: Job, timeoutMs: number): void {
    const { logger } = this.#runtime.settings;
    const { delivery, origin, heldMs } = job;
    const which = nameMessage(this.#queue.name, origin.routingKey, eventIdOf(delivery));
    this.#lostRuns.delete(job);
    this.timedOut.add(delivery);
    logger.error(`hopline: ${which} outlasted the broker's consumer timeout, at ${Math.round(heldMs)} ms.`);
    const writeOff = (): void => {
      if (!job.slots && job.heldKey === undefined) return;
      logger.error(`hopline: the handler of ${which} ignores its signal, and holds up no other message from now on.`);
      this.#leaveSlots(job);
      this.#leaveKey(job);
    };
    setTimeout(writeOff, timeoutMs / 2).unref();
  }

  /** Never rejects. */
  async process(job: Job): Promise<void> {
    const { recorder, logger } = this.#runtime.settings;
    try {
      recorder?.record("eventReceived", this.#queue.name, job.origin.routingKey);
      job.call = this.#responder?.callOf(job.delivery);
      // The messages that waited behind it go first, or each would wait through all of its timeouts.
      if (job.history.timeouts > 0 && job.precaution !== "park" && !this.#queue.keepsOrder) await this.renew(job);
      while (job.isHeld) {
        const reading = await job.attachment.arrivals.keep(this.#reader.read(job));
        if (job.heldKey === undefined && reading.orderKey !== undefined) {
          await this.#keys.enter(reading.orderKey);
          job.heldKey = reading.orderKey;
        }
        const waitMs = await this.#takeTurn(job, reading);
        if (job.overrun && job.heldKey !== undefined) await job.overrun;
        if (waitMs === undefined) break;
        job.overrun = undefined;
        await job.waitForRetry(waitMs);
      }
    } catch (thrown) {
      if (job.isHeld) logger.error(`hopline: a message stays unacknowledged: ${toError(thrown).stack}`);
    } finally {
      this.#leaveKey(job);
      if (job.precaution === "park" && job.isAcknowledged) this.timedOut.forget(job.delivery);
    }
  }

  #leaveKey(job: Job): void {
    if (job.heldKey !== undefined) this.#keys.leave(job.heldKey);
    job.heldKey = undefined;
  }

  #leaveSlots(job: Job): void {
    job.slots?.leave();
    job.slots = undefined;
  }

  /** Resolves to a wait if another attempt follows in place. */
  async #takeTurn(job: Job, reading: Reading): Promise<number | undefined> {
    const { attachment, precaution } = job;
    // A stuck handler may hold every slot, and must not keep a message from being parked before the broker deletes it.
    const slots = precaution === "park" ? undefined : reading.route?.slots;
    if (slots) await slots.enter();
    job.slots = slots;
    // The gate comes last and is awaited only if shut, so that no handler starts after a pause or a stop has closed it.
    const admission = attachment.gate.enter(precaution !== "handle");
    if (admission) await admission;
    try {
      let error: Error | undefined;
      try {
        if (precaution === "alone") {
          // If this message kills the process, those before it must not come back with it.
          await attachment.confirmAcks();
          await attachment.gate.stepBackIfClosed();
        }
        if (!job.isHeld) return undefined;
        if (!this.#responder?.hasExpired(job)) error = await this.#attempt(job, reading);
      } finally {
        if (job.overrun) {
          job.slots = undefined;
          void job.overrun.then(() => slots?.leave());
        } else this.#leaveSlots(job);
      }
      if (error) return await this.#settler.settle(job, reading, error);
      job.ack();
      return undefined;
    } finally {
      attachment.gate.leave();
    }
  }

  /** Resolves to what went wrong, if anything. */
  async #attempt(job: Job, reading: Reading): Promise<Error | undefined> {
    const { recorder, onNotification, onError } = this.#runtime.settings;
    const { event } = reading;
    const { deliveryInfo } = event;
    const startedAt = (recorder ?? onNotification ?? onError) ? performance.now() : undefined;
    const operation = this.#runtime.telemetry.enabled ? this.#beginSpan(job, event) : undefined;
    let { error } = reading;
    if (!reading.error) {
      const attempt = new Attempt(job);
      job.isRunning = true;
      try {
        const { route } = reading;
        await (operation
          ? operation.within(() => this.#run(job, route, event, attempt))
          : this.#run(job, route, event, attempt));
      } catch (thrown) {
        error = toError(thrown);
      }
      job.isRunning = false;
      if (this.#lostRuns.size > 0) this.#lostRuns.delete(job);
      Attempt.end(attempt);
    }
    operation?.end(error);
    if (startedAt === undefined || job.wasWithdrawn) return error;

    const durationMs = performance.now() - startedAt;
    if (!reading.error)
      recorder?.record(error ? "eventNack" : "eventAck", this.#queue.name, job.origin.routingKey, durationMs);
    if (error) onError?.({ deliveryInfo, durationMs, source: "CONSUMER", error });
    else onNotification?.({ deliveryInfo, durationMs, source: "CONSUMER" });
    return error;
  }

  #run(job: Job, route: Route, event: ConsumableEvent<unknown>, attempt: Attempt): unknown {
    const { handler, pipeline } = route;
    const middleware = pipeline.steps.consume;
    const result =
      middleware.length === 0
        ? handler(event, attempt)
        : new Turn(job, middleware, handler).run({
            kind: this.#queue.carries,
            event,
            attempt: attempt.attempt,
            signal: attempt.signal,
            consumer: this.#consumer,
            pattern: route.routingKey,
            logger: this.#runtime.settings.logger,
          });
    const responder = this.#responder;
    return responder ? andThen(result, (value) => responder.respond(job, route, event, value)) : result;
  }

  #beginSpan({ origin, delivery, attachment, hasWaited }: Job, event: ConsumableEvent<unknown>): Operation | undefined {
    const { exchange, routingKey } = origin;
    const { name, source } = this.#queue;
    return this.#runtime.telemetry.process({
      address: attachment.session.address,
      exchange,
      routingKey,
      queue: name,
      ephemeralName: source.ephemeralName,
      deliveryTag: delivery.tag,
      isRepeat: hasWaited,
      conversationId: delivery.properties.correlationId,
      event,
      headers: event.deliveryInfo.headers,
    });
  }
}
