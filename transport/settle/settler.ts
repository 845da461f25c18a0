import { printable, quote } from "../../spec/text.js";
import type { AbandonedMessage, ConsumerEvents, FailedMessage } from "../connection/events.js";
import type { Runtime } from "../connection/runtime.js";
import type { Job } from "../consume/job.js";
import type { Reading } from "../consume/reader.js";
import { tableBytes } from "../driver/table-values.js";
import type { HoplineError } from "../errors/errors.js";
import { toError, truncate } from "../errors/thrown.js";
import { type Check, consumerCheck, type Wait } from "../link/watchdog.js";
import { tickMs } from "../plan/delay-ladder.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Responder } from "../request/responder.js";
import { backoffMs } from "../timing/backoff.js";
import { sleep } from "../timing/clock.js";
import { Forwarder } from "./forwarder.js";
import { defaultRetry, defaultRetryInPlace } from "./retry-policy.js";
import { judge } from "./verdict.js";

/** Tells a consumer's listeners, and its connection's. */
export type Announce = <Name extends keyof ConsumerEvents>(name: Name, event: ConsumerEvents[Name]) => void;

/** How long a message may wait in place: well under the 30 minutes after which RabbitMQ takes a delivery back. */
const longestHoldMs = 20 * 60_000;
/** Each level of the ladder adds to `x-death`, and the headers must still fit in a frame of 128 KiB at the end. */
const largestDelayedHeaders = 100_000;
const forwardingBackoff = { initialMs: 200, maxMs: 10_000 };

/** Carries out the verdict on a failed attempt. A message is acknowledged only after its copy has been confirmed. */
export class Settler {
  /** Stalls while a failed message can be neither parked, delayed nor answered. */
  readonly check: Check;
  readonly #runtime: Runtime;
  readonly #queue: QueuePlan;
  readonly #announce: Announce;
  readonly #responder: Responder | undefined;
  readonly #forwarder: Forwarder;
  readonly #obstacles = new Map<Job, { readonly verb: string; readonly error: Error }>();

  constructor(runtime: Runtime, queue: QueuePlan, announce: Announce, responder: Responder | undefined) {
    this.#runtime = runtime;
    this.#queue = queue;
    this.#announce = announce;
    this.#responder = responder;
    this.#forwarder = new Forwarder(runtime, queue);
    this.check = consumerCheck(queue.name, { progress: () => 0, wait: () => this.#wait() });
  }

  /** Replaces a message by a copy at the end of its queue, and tells whether that worked. */
  async renew(job: Job): Promise<boolean> {
    // A copy would outlive an ephemeral queue, or lose the deadline of a caller who waits.
    if (this.#queue.isEphemeral || job.call || !job.isHeld || !(await this.#forwarder.renew(job))) return false;
    job.ack();
    return true;
  }

  /** Resolves to a wait if the next attempt is to be made in place, with the delivery still held. */
  async settle(job: Job, reading: Reading, error: Error): Promise<number | undefined> {
    const { id, type, deliveryInfo, payload } = reading.event;
    const failed = { queue: this.#queue.name, id, type, deliveryInfo, payload, error, attempts: job.attempt };
    const responder = this.#responder;
    if (responder && job.call) {
      if (await this.#persist(job, "answer", async () => responder.refuse(job, reading, error))) job.ack();
      return undefined;
    }
    if (job.isAcknowledged) return void this.#abandon("dropped", { ...failed, reason: "acknowledged-early" });
    return job.isHeld ? this.#retryOrPark(job, reading, failed, this.#waitsInPlace(job, reading)) : undefined;
  }

  async #retryOrPark(job: Job, reading: Reading, failed: FailedMessage, inPlace: boolean): Promise<number | undefined> {
    const policy =
      reading.route?.retry ?? this.#runtime.settings.retry ?? (inPlace ? defaultRetryInPlace : defaultRetry);
    const verdict = judge(failed.error, job.attempt, policy, inPlace ? longestHoldMs - job.heldMs : undefined);
    if (verdict.kind === "park") return void (await this.#park(job, reading, { ...failed, reason: verdict.reason }));

    const { afterMs } = verdict;
    // So that no policy makes a hot loop.
    const waitMs = Math.max(afterMs, tickMs);
    if (!inPlace) {
      let fits = false;
      const delay = async (): Promise<void> => {
        fits = await this.#forwarder.delay(job, waitMs);
      };
      if (!(await this.#persist(job, "delay", delay))) return undefined;
      if (!fits) return this.#retryOrPark(job, reading, failed, true);
      job.ack();
    }
    this.#runtime.settings.logger.warn(describe(failed, `will be retried in ${Math.round(afterMs)} ms`));
    this.#announce("retried", { ...failed, afterMs });
    return inPlace ? waitMs : undefined;
  }

  #waitsInPlace({ delivery }: Job, { route }: Reading): boolean {
    return (
      route?.orderBy !== undefined ||
      !this.#queue.takesDelayed ||
      // Another client's headers may be nested too deeply to walk.
      (delivery.rawProperties?.length ?? tableBytes(delivery.properties.headers)) > largestDelayedHeaders
    );
  }

  async #park(job: Job, { route }: Reading, message: AbandonedMessage): Promise<void> {
    let isKept = false;
    const park = async (): Promise<void> => {
      isKept = await this.#forwarder.park(job, message.reason, message.error);
    };
    if (!(await this.#persist(job, "park", park))) return;
    job.ack();
    this.#abandon(isKept ? "parked" : "dropped", message);
    if (isKept) route?.onParked?.(message);
  }

  #abandon(fate: "parked" | "dropped", message: AbandonedMessage): void {
    this.#runtime.settings.logger.error(describe(message, `was ${fate} (${printable(message.reason)})`));
    this.#announce(fate, message);
  }

  /** Repeats the action until it works. Resolves to `false` if the message goes back to its queue first. */
  async #persist(job: Job, verb: string, action: () => Promise<void>): Promise<boolean> {
    const { ended } = job.attachment;
    try {
      for (let failures = 0; !ended.aborted; failures++) {
        try {
          await action();
          return true;
        } catch (thrown) {
          if (ended.aborted) break;
          this.#noteObstacle(job, verb, toError(thrown));
          // Each restart or consumer timeout would take it nearer to the delivery limit, where the broker deletes it.
          if (job.history.returns > 0 && (await this.renew(job))) break;
          await sleep(backoffMs(forwardingBackoff, failures), ended);
        }
      }
      return false;
    } finally {
      if (this.#obstacles.delete(job)) this.#runtime.watchdog.review(this.check);
    }
  }

  #noteObstacle(job: Job, verb: string, error: Error): void {
    if (error.message !== this.#obstacles.get(job)?.error.message) {
      const held = `cannot ${verb} a message of queue ${quote(this.#queue.name)}, so it stays unacknowledged`;
      this.#runtime.settings.logger.error(`hopline: ${held}. ${error.message}`);
    }
    this.#obstacles.set(job, { verb, error });
    this.#runtime.watchdog.review(this.check);
  }

  #wait(): Wait | undefined {
    const [obstacle] = this.#obstacles.values();
    if (!obstacle) return undefined;
    const needsPerson = (obstacle.error as HoplineError).retryable === false;
    // The link tells of an outage or an alarm by itself.
    if (!needsPerson && !this.#runtime.links.publisher.isUsable) return undefined;
    const why = `it cannot ${obstacle.verb} a failed message`;
    return { why, cause: obstacle.error, patienceMs: needsPerson ? 0 : undefined };
  }
}

/** A message, as it reads in the log. */
export function nameMessage(queue: string, key: string, id: string): string {
  return `${quote(key)}${id && ` (id ${quote(truncate(id, 100))})`} on queue ${quote(queue)}`;
}

function describe({ queue, id, deliveryInfo, attempts, error }: FailedMessage, fate: string): string {
  const which = nameMessage(queue, deliveryInfo.key, id);
  return `hopline: ${which} failed attempt ${attempts} and ${fate}: ${printable(truncate(error.message, 1000))}`;
}
