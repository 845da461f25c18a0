import { textOf } from "../../spec/cloudevents/values.js";
import type { Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import type { Runtime } from "../connection/runtime.js";
import type { Job } from "../consume/job.js";
import type { Publication } from "../driver/driver.js";
import { HoplineError } from "../errors/errors.js";
import { toError, truncate } from "../errors/thrown.js";
import type { Needs } from "../plan/declarer.js";
import { deadQueueName, type QueuePlan } from "../plan/queue-plan.js";
import { sendDelayed } from "../publish/delay.js";
import type { Lane } from "../publish/lane.js";
import { countIn, type Origin, originHeaders, ourHeaders, priorityOf } from "./bookkeeping.js";
import { bareCopyOf, copyOf, fits, priorityHeader } from "./copy.js";

type Way = readonly [to: Origin, needs?: Needs];

/** Publishes the copies of one queue's failed messages. Each method resolves on the broker's confirm. */
export class Forwarder {
  readonly #runtime: Runtime;
  readonly #queue: QueuePlan;

  constructor(runtime: Runtime, queue: QueuePlan) {
    this.#runtime = runtime;
    this.#queue = queue;
  }

  /** The message comes back to this queue alone. Resolves to `false` if our headers do not fit beside its own. */
  delay(job: Job, afterMs: number): Promise<boolean> {
    const { delivery, origin } = job;
    const target = { kind: "queue", name: this.#queue.name } as const;
    const delay = { delayMs: afterMs, target, priority: priorityOf(delivery) };
    return sendDelayed(this.#runtime, delay, ({ lane, exchange, headers, needs }) => {
      for (const part of needs.parts) this.#queue.joined.add(part);
      const copy = copyOf(delivery, { exchange, routingKey: origin.routingKey }, { ...progressOf(job), ...headers });
      return fits(this.#send(lane, job, copy, needs));
    });
  }

  /**
   * Puts a copy at the end of the message's own queue, where the broker counts its returns from zero. It takes the
   * first way that the user has the permissions for, and tells whether there was one. Never rejects.
   */
  async renew(job: Job): Promise<boolean> {
    const runtime = this.#runtime;
    const { name, ownExchange } = this.#queue;
    const { delivery, origin, attempt, history } = job;
    const { exchange, headers, needs } = runtime.ladder.descent(0, { kind: "queue", name });
    const timeouts = Math.max(history.timeouts, countIn(delivery.properties.headers, ourHeaders.timeouts));
    const bookkeeping = {
      ...originHeaders(origin),
      ...headers,
      ...(attempt > 1 && { [ourHeaders.attempt]: attempt - 1 }),
      ...(timeouts > 0 && { [ourHeaders.timeouts]: timeouts }),
    };
    const byLadder: Way = [{ exchange, routingKey: origin.routingKey }, needs];
    const byDefaultExchange: Way = [{ exchange: "", routingKey: name }];
    // The ladder keeps the routing key. But where someone else has to bind the queue to it, it may lead to the orphans.
    const ways = runtime.settings.declare ? [byLadder, byDefaultExchange] : [byDefaultExchange, byLadder];
    if (ownExchange && runtime.settings.declare) {
      const own = { parts: [ownExchange], since: performance.now() };
      ways.push([{ exchange: name, routingKey: origin.routingKey }, own]);
    }
    // On a lane of their own, since a way that is forbidden closes the channel.
    const lane = runtime.lane(`the end of queue ${quote(name)}`);
    for (const [to, needed] of ways) {
      try {
        await this.#send(lane, job, copyOf(delivery, to, bookkeeping), needed);
        return true;
      } catch (thrown) {
        runtime.settings.logger.debug(`hopline: ${toError(thrown).message}`);
        if (isOutage(thrown)) break;
      }
    }
    return false;
  }

  /** Tells whether the message is now kept somewhere. An ephemeral queue has no dead queue. */
  async park(job: Job, reason: string, error: Error): Promise<boolean> {
    const bookkeeping = {
      ...progressOf(job),
      [ourHeaders.reason]: truncate(reason, 200),
      [ourHeaders.error]: truncate(error.message, 1000),
      [ourHeaders.parkedAt]: new Date().toISOString(),
    };
    if (await this.#deadLetter(job, bookkeeping)) return true;
    if (this.#queue.isEphemeral) return false;

    const { name, deadPart, joined } = this.#queue;
    const lane = this.#runtime.lane(`queue ${quote(deadQueueName(name))}`);
    const to = { exchange: "", routingKey: deadQueueName(name) };
    const headers = { ...bookkeeping, ...priorityHeader(job.delivery) };
    const sendTo = (since: number): Promise<void> =>
      this.#sendFitting(lane, job, to, headers, { parts: [deadPart], since });
    joined.add(deadPart);
    try {
      await sendTo(Number.NEGATIVE_INFINITY);
    } catch (thrown) {
      if ((thrown as HoplineError).code !== "UNROUTABLE") throw thrown;
      await sendTo(performance.now());
    }
    return true;
  }

  /** Publishes instead of rejecting: the broker drops a rejected message if nothing is bound to the exchange. */
  async #deadLetter(job: Job, bookkeeping: Headers): Promise<boolean> {
    const exchange = textOf(this.#queue.arguments["x-dead-letter-exchange"]);
    if (exchange === undefined) return false;
    const { origin, delivery } = job;
    const routingKey = textOf(this.#queue.arguments["x-dead-letter-routing-key"]) ?? origin.routingKey;
    const cameThatWay = origin.routingKey === routingKey || ourHeaders.parkedAt in delivery.properties.headers;
    // It would come back to this queue without end.
    if ([origin.exchange, delivery.exchange].includes(exchange) && cameThatWay) return false;
    try {
      const lane = this.#runtime.lane(`dead-letter exchange ${quote(exchange)}`);
      await this.#sendFitting(lane, job, { exchange, routingKey }, bookkeeping);
      return true;
    } catch (thrown) {
      if (isOutage(thrown)) throw thrown;
      this.#runtime.settings.logger.warn(`hopline: passing over the dead-letter exchange. ${toError(thrown).message}`);
      return false;
    }
  }

  /** A message whose own headers fill the frame keeps those, and goes with fewer of ours. */
  async #sendFitting(lane: Lane, job: Job, to: Origin, bookkeeping: Headers, needs?: Needs): Promise<void> {
    const { [ourHeaders.error]: _, ...withoutError } = bookkeeping;
    for (const headers of [bookkeeping, withoutError, originHeaders(job.origin)]) {
      if (await fits(this.#send(lane, job, copyOf(job.delivery, to, headers), needs))) return;
    }
    return this.#send(lane, job, bareCopyOf(job.delivery, to), needs);
  }

  /** Once the delivery is lost, the broker has the message again, and a copy would only duplicate it. */
  #send(lane: Lane, job: Job, publication: Publication, needs: Needs | undefined): Promise<void> {
    const { routingKey } = job.origin;
    return lane.send({ routingKey, publication, bytes: 0, needs, signal: job.attachment.ended });
  }
}

/** Whether a failure says nothing about the destination itself. */
function isOutage(thrown: unknown): boolean {
  return thrown instanceof HoplineError && ["NOT_SENT", "OUTCOME_UNKNOWN", "CLOSED"].includes(thrown.code);
}

function progressOf(job: Job): Headers {
  return { ...originHeaders(job.origin), [ourHeaders.attempt]: job.attempt };
}
