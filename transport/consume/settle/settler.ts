import type { ConsumableEvent } from "../../../spec/index.js";
import { printable, quote } from "../../../spec/text.js";
import { backoffMs } from "../../base/backoff.js";
import { sleep } from "../../base/clock.js";
import { reasonOf } from "../../base/error-chain.js";
import { type HoplineError, PermanentError } from "../../base/errors.js";
import type { Log } from "../../base/logger.js";
import { toError, truncate } from "../../base/thrown.js";
import { tableBytes } from "../../driver/table-values.js";
import type { Link } from "../../link/link.js";
import { type Check, consumerCheck, type Wait, type Watchdog } from "../../link/watchdog.js";
import type { AbandonedMessage, Announce, FailedMessage } from "../../message/consumer-events.js";
import { tickMs } from "../../plan/delay-ladder.js";
import type { QueuePlan } from "../../plan/queue-plan.js";
import type { Forwarder } from "./forwarder.js";
import type { HeldDelivery } from "./held-delivery.js";
import { defaultRetry, defaultRetryInPlace, type RetryPolicy } from "./retry-policy.js";
import { judge } from "./verdict.js";

export interface SettlerNeeds {
  readonly forwarder: Forwarder;
  readonly announce: Announce;
  /** The connection's policy. */
  readonly retry: RetryPolicy | undefined;
  readonly logger: Log;
  /** The publishers' link, on which the copies go. */
  readonly link: Pick<Link, "isUsable">;
  readonly watchdog: Pick<Watchdog, "review">;
}

/** An attempt that has failed. */
export interface FailedAttempt {
  readonly event: ConsumableEvent<unknown>;
  readonly error: Error;
  /** The options of its handler, if it has one. */
  readonly route?: {
    readonly retry: RetryPolicy | undefined;
    readonly orderBy: unknown;
    readonly onParked: ((message: AbandonedMessage) => void) | undefined;
  };
  /** Tells the caller, if one waits. Such a request is neither retried nor parked. */
  readonly answer?: () => Promise<void>;
}

/** How long a message may wait in place: well under the 30 minutes after which RabbitMQ takes a delivery back. */
const longestHoldMs = 20 * 60_000;
/** Each level of the ladder adds to `x-death`, and the headers must still fit in a frame of 128 KiB at the end. */
const largestDelayedHeaders = 100_000;
const forwardingBackoff = { initialMs: 200, maxMs: 10_000 };

/** Carries out the verdict on a failed attempt. A message is acknowledged only after its copy has been confirmed. */
export class Settler {
  /** Stalls while a failed message can be neither parked, delayed nor answered. */
  readonly check: Check;
  readonly #needs: SettlerNeeds;
  readonly #queue: QueuePlan;
  readonly #obstacles = new Map<HeldDelivery, { readonly verb: string; readonly error: Error }>();

  constructor(needs: SettlerNeeds, queue: QueuePlan) {
    this.#needs = needs;
    this.#queue = queue;
    this.check = consumerCheck(queue.name, { progress: () => 0, wait: () => this.#wait() });
  }

  /** Replaces a message by a copy at the end of its queue, and tells whether that worked. */
  async renew(held: HeldDelivery): Promise<boolean> {
    // A copy would outlive an ephemeral queue, or lose the deadline of a caller who waits.
    if (this.#queue.isEphemeral || held.isAwaited || !held.isHeld || !(await this.#needs.forwarder.renew(held)))
      return false;
    held.ack();
    return true;
  }

  /** Resolves to a wait if the next attempt is to be made in place, with the delivery still held. */
  async settle(held: HeldDelivery, attempt: FailedAttempt): Promise<number | undefined> {
    const { event, error, answer } = attempt;
    const { id, type, deliveryInfo, payload } = event;
    const failed = { queue: this.#queue.name, id, type, deliveryInfo, payload, error, attempts: held.attempt };
    if (answer) {
      // A request that is refused is its caller's fault.
      this.#log(
        error instanceof PermanentError ? "warn" : "error",
        failed,
        "is answered with the error",
        "failed requests",
      );
      if (await this.#persist(held, "answer", answer)) held.ack();
      return undefined;
    }
    if (held.isAcknowledged) return void this.#abandon("dropped", { ...failed, reason: "acknowledged-early" });
    if (held.isHeld) return this.#retryOrPark(held, attempt, failed, this.#waitsInPlace(held, attempt));
    const wasCalledOff = [error, error.cause].includes(held.ended.reason);
    if (!wasCalledOff) this.#log("warn", failed, "is back with the broker", "messages that were given back");
    return undefined;
  }

  /** Repeats the action until it works, with the message in its place. Resolves to `false` if it is lost first. */
  persistInPlace(held: HeldDelivery, verb: string, action: () => Promise<void>): Promise<boolean> {
    return this.#persist(held, verb, action, false);
  }

  async #retryOrPark(
    held: HeldDelivery,
    attempt: FailedAttempt,
    failed: FailedMessage,
    inPlace: boolean,
  ): Promise<number | undefined> {
    const policy = attempt.route?.retry ?? this.#needs.retry ?? (inPlace ? defaultRetryInPlace : defaultRetry);
    const verdict = judge(failed.error, held.attempt, policy, inPlace ? longestHoldMs - held.heldMs : undefined);
    if (verdict.kind === "park") return void (await this.#park(held, attempt, { ...failed, reason: verdict.reason }));

    const { afterMs } = verdict;
    // So that no policy makes a hot loop.
    const waitMs = Math.max(afterMs, tickMs);
    if (!inPlace) {
      let fits = false;
      const delay = async (): Promise<void> => {
        fits = await this.#needs.forwarder.delay(held, waitMs);
      };
      if (!(await this.#persist(held, "delay", delay))) return undefined;
      if (!fits) return this.#retryOrPark(held, attempt, failed, true);
      held.ack();
    }
    this.#log("warn", failed, `will be retried in ${Math.round(afterMs)} ms`, "retries");
    this.#needs.announce("retried", { ...failed, afterMs });
    return inPlace ? waitMs : undefined;
  }

  /** Through the ladder, a message would lose its place under `orderBy`, or might never come back. */
  #waitsInPlace({ delivery }: HeldDelivery, { route }: FailedAttempt): boolean {
    return (
      route?.orderBy !== undefined ||
      !this.#queue.takesDelayed ||
      // Another client's headers may be nested too deeply to walk.
      (delivery.rawProperties?.length ?? tableBytes(delivery.properties.headers)) > largestDelayedHeaders
    );
  }

  async #park(held: HeldDelivery, { route }: FailedAttempt, message: AbandonedMessage): Promise<void> {
    let isKept = false;
    const park = async (): Promise<void> => {
      isKept = await this.#needs.forwarder.park(held, message.reason, message.error);
    };
    if (!(await this.#persist(held, "park", park))) return;
    held.ack();
    this.#abandon(isKept ? "parked" : "dropped", message);
    if (isKept) route?.onParked?.(message);
  }

  #abandon(fate: "parked" | "dropped", message: AbandonedMessage): void {
    this.#log("error", message, `was ${fate} (${printable(message.reason)})`, `${fate} messages`);
    this.#needs.announce(fate, message);
  }

  #log(level: "warn" | "error", failed: FailedMessage & { reason?: string }, fate: string, about: string): void {
    const { queue, id, attempts: attempt, error, reason } = failed;
    const { key } = failed.deliveryInfo;
    const line = `hopline: ${nameMessage(queue, key, id)} failed attempt ${attempt} and ${fate}`;
    const fields = { queue, key, id: truncate(id, 255), attempt, ...(reason !== undefined && { reason }) };
    const topic = `about ${about} on queue ${quote(queue)}`;
    this.#needs.logger[level](`${line}: ${printable(reasonOf(error))}`, { ...fields, error, topic });
  }

  /** Repeats the action until it works. Resolves to `false` if the message goes back to its queue first. */
  async #persist(held: HeldDelivery, verb: string, action: () => Promise<void>, mayRenew = true): Promise<boolean> {
    const { ended } = held;
    try {
      for (let failures = 0; !ended.aborted; failures++) {
        try {
          await action();
          return true;
        } catch (thrown) {
          if (ended.aborted) break;
          this.#noteObstacle(held, verb, toError(thrown));
          // Each restart or consumer timeout would take it nearer to the delivery limit, where the broker deletes it.
          // Under `orderBy` the copy loses its place, as it would by being parked.
          if (mayRenew && held.history.returns > 0 && (await this.renew(held))) break;
          await sleep(backoffMs(forwardingBackoff, failures), ended);
        }
      }
      return false;
    } finally {
      if (this.#obstacles.delete(held)) this.#needs.watchdog.review(this.check);
    }
  }

  #noteObstacle(held: HeldDelivery, verb: string, error: Error): void {
    if (error.message !== this.#obstacles.get(held)?.error.message) {
      const queue = this.#queue.name;
      const kept = `cannot ${verb} a message of queue ${quote(queue)}, so it stays unacknowledged`;
      const topic = `about messages that stay unacknowledged on queue ${quote(queue)}`;
      const details = { queue, key: held.origin.routingKey, attempt: held.attempt, topic };
      this.#needs.logger.error(`hopline: ${kept}. ${error.message}`, details);
    }
    this.#obstacles.set(held, { verb, error });
    this.#needs.watchdog.review(this.check);
  }

  #wait(): Wait | undefined {
    const [obstacle] = this.#obstacles.values();
    if (!obstacle) return undefined;
    const needsPerson = (obstacle.error as HoplineError).retryable === false;
    // The link tells of an outage or an alarm by itself.
    if (!needsPerson && !this.#needs.link.isUsable) return undefined;
    const why = `it cannot ${obstacle.verb} a ${obstacle.verb === "forward" ? "" : "failed "}message`;
    return { why, cause: obstacle.error, patienceMs: needsPerson ? 0 : undefined };
  }
}

/** A message, as it reads in the log. */
export function nameMessage(queue: string, key: string, id: string): string {
  return `${quote(key)}${id && ` (id ${quote(truncate(id, 100))})`} on queue ${quote(queue)}`;
}
