import { textOf } from "../../../spec/cloudevents/values.js";
import type { Headers } from "../../../spec/index.js";
import { partitionName } from "../../../spec/partition-names.js";
import { deadQueueName } from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import { reasonOf } from "../../base/error-chain.js";
import { HoplineError } from "../../base/errors.js";
import type { Log } from "../../base/logger.js";
import { toError, truncate } from "../../base/thrown.js";
import type { Publication } from "../../driver/driver.js";
import { type CopyForm, copyOf, isTooLarge, priorityHeader, sendFitting } from "../../message/copy.js";
import { afterDeath, brokerHeaders, carriedHeaders, deathsOf } from "../../message/deaths.js";
import {
  countIn,
  type Origin,
  originHeaders,
  ourHeaders,
  priorityOf,
  redriveHeaders,
} from "../../message/our-headers.js";
import type { Declarations, Prerequisites } from "../../plan/declarations.js";
import type { QueuePlan } from "../../plan/queue-plan.js";
import { type DelayNeeds, sendDelayed } from "../../publish/delay.js";
import type { PublishChannel } from "../../publish/publish-channel.js";
import type { HeldDelivery } from "./held-delivery.js";

export interface ForwarderNeeds extends DelayNeeds {
  readonly serviceName: string;
  readonly declare: boolean;
  readonly logger: Log;
}

type Way = readonly [to: Origin, prerequisites?: Prerequisites];

/** Publishes the copies of one queue's failed messages. Each method resolves on the broker's confirm. */
export class Forwarder {
  /** The dead queue and the ways through the delay ladder, as far as this queue has needed them. */
  readonly used = new Set<Declarations>();
  readonly #needs: ForwarderNeeds;
  readonly #queue: QueuePlan;

  constructor(needs: ForwarderNeeds, queue: QueuePlan) {
    this.#needs = needs;
    this.#queue = queue;
  }

  /** The message comes back to this queue alone. Resolves to `false` if our headers do not fit beside its own. */
  delay(held: HeldDelivery, afterMs: number): Promise<boolean> {
    const { delivery, origin } = held;
    const target = { kind: "queue", name: this.#queue.name } as const;
    const delay = { delayMs: afterMs, target, priority: priorityOf(delivery) };
    const sending = sendDelayed(this.#needs, delay, ({ channel, exchange, headers, prerequisites }) => {
      for (const group of prerequisites.groups) this.used.add(group);
      const bookkeeping = { ...progressOf(held), ...carriedHeaders(deathsOf(delivery.properties.headers)), ...headers };
      const copy = copyOf(delivery, { exchange, routingKey: origin.routingKey }, bookkeeping);
      return this.#send(channel, held, copy, prerequisites);
    });
    return sending.then(
      () => true,
      (thrown) => (isTooLarge(thrown) ? false : Promise.reject(thrown)),
    );
  }

  /**
   * Puts a copy at the end of the message's own queue, where the broker counts its returns from zero. It takes the
   * first way that the user has the permissions for, and tells whether there was one. Never rejects.
   */
  async renew(held: HeldDelivery): Promise<boolean> {
    const { ladder, channels, declare, logger } = this.#needs;
    const { ownExchange } = this.#queue;
    const { delivery, origin, partition } = held;
    const name = partition === undefined ? this.#queue.name : partitionName(this.#queue.name, partition);
    const { exchange, headers, prerequisites } = ladder.routingFor(0, { kind: "queue", name });
    const bookkeeping = {
      ...unchangedProgressOf(held),
      ...headers,
      ...(partition !== undefined && priorityHeader(delivery)),
    };
    const byLadder: Way = [{ exchange, routingKey: origin.routingKey }, prerequisites];
    const byDefaultExchange: Way = [{ exchange: "", routingKey: name }];
    // The ladder keeps the routing key. But where someone else has to bind the queue to it, it may lead to the orphans.
    const ways = declare ? [byLadder, byDefaultExchange] : [byDefaultExchange, byLadder];
    if (ownExchange && declare) {
      const own = { groups: [ownExchange], since: performance.now() };
      ways.push([{ exchange: name, routingKey: origin.routingKey }, own]);
    }
    // No other way leads to a partition.
    if (partition !== undefined) ways.splice(0, ways.length, byDefaultExchange);
    // On a channel of their own, since a way that is forbidden closes the channel.
    const channel = channels.named(`the end of queue ${quote(name)}`);
    for (const [to, needed] of ways) {
      try {
        await this.#send(channel, held, copyOf(delivery, to, bookkeeping), needed);
        return true;
      } catch (thrown) {
        logger.debug(`hopline: ${toError(thrown).message}`);
        if (isOutage(thrown)) break;
      }
    }
    return false;
  }

  /** Tells whether the message is now kept somewhere. An ephemeral queue has no dead queue. */
  async park(held: HeldDelivery, reason: string, error: Error): Promise<boolean> {
    const bookkeeping = {
      ...progressOf(held),
      [ourHeaders.reason]: truncate(reason, 200),
      [ourHeaders.error]: reasonOf(error),
      [ourHeaders.parkedAt]: new Date().toISOString(),
      [ourHeaders.parkedBy]: this.#needs.serviceName,
    };
    if (await this.#deadLetter(held, bookkeeping, error)) return true;
    if (this.#queue.isEphemeral) return false;

    const { name, deadQueue } = this.#queue;
    const channel = this.#needs.channels.named(`queue ${quote(deadQueueName(name))}`);
    const to = { exchange: "", routingKey: deadQueueName(name) };
    const headers = { ...bookkeeping, ...priorityHeader(held.delivery) };
    const sendTo = (since: number): Promise<void> =>
      this.#sendFitting(channel, held, to, headers, { groups: [deadQueue], since });
    this.used.add(deadQueue);
    try {
      await sendTo(Number.NEGATIVE_INFINITY);
    } catch (thrown) {
      if ((thrown as HoplineError).code !== "UNROUTABLE") throw thrown;
      await sendTo(performance.now());
    }
    return true;
  }

  /** Publishes instead of rejecting: the broker drops a rejected message if nothing is bound to the exchange. */
  async #deadLetter(held: HeldDelivery, bookkeeping: Headers, error: Error): Promise<boolean> {
    const exchange = textOf(this.#queue.arguments["x-dead-letter-exchange"]);
    if (exchange === undefined) return false;
    const { origin, delivery } = held;
    const routingKey = textOf(this.#queue.arguments["x-dead-letter-routing-key"]) ?? origin.routingKey;
    const earlier = deathsOf(delivery.properties.headers);
    // One that has waited in another queue since is in a loop that its handler ends, if it ever gets to one.
    const isInLoop = earlier[0]?.reason === "expired" && !isOurRefusal(error);
    const hasBounced = ourHeaders.parkedAt in delivery.properties.headers && !isInLoop;
    const cameThatWay = origin.routingKey === routingKey || hasBounced;
    // It would come back to this queue without end.
    if ([origin.exchange, delivery.exchange].includes(exchange) && cameThatWay) return false;
    const deaths = afterDeath(earlier, {
      queue: this.#queue.name,
      reason: "rejected",
      exchange: origin.exchange,
      "routing-keys": [origin.routingKey],
      time: Math.floor(Date.now() / 1000),
    });
    const history = { ...carriedHeaders(deaths), ...brokerHeaders(deaths) };
    try {
      const channel = this.#needs.channels.named(`dead-letter exchange ${quote(exchange)}`);
      await this.#sendFitting(channel, held, { exchange, routingKey }, { ...bookkeeping, ...history });
      return true;
    } catch (thrown) {
      if (isOutage(thrown)) throw thrown;
      this.#needs.logger.warn(`hopline: passing over the dead-letter exchange. ${toError(thrown).message}`);
      return false;
    }
  }

  /** The error's text is the first thing to go where the headers do not fit. */
  #sendFitting(
    channel: PublishChannel,
    held: HeldDelivery,
    to: Origin,
    bookkeeping: Headers,
    prerequisites?: Prerequisites,
  ): Promise<void> {
    const { [ourHeaders.error]: _, ...withoutError } = bookkeeping;
    const formOf = (headers: Headers): CopyForm => [to, headers];
    const forms = [formOf(bookkeeping), formOf(withoutError), formOf(originHeaders(held.origin))] as const;
    return sendFitting(held.delivery, forms, (copy) => this.#send(channel, held, copy, prerequisites));
  }

  /** Once the delivery is lost, the broker has the message again, and a copy would only duplicate it. */
  #send(
    channel: PublishChannel,
    held: HeldDelivery,
    publication: Publication,
    prerequisites: Prerequisites | undefined,
  ): Promise<void> {
    const { routingKey } = held.origin;
    return channel.send({ routingKey, publication, bytes: 0, prerequisites, signal: held.ended });
  }
}

/** Whether a failure says nothing about the destination itself. */
function isOutage(thrown: unknown): boolean {
  return thrown instanceof HoplineError && ["NOT_SENT", "OUTCOME_UNKNOWN", "CLOSED"].includes(thrown.code);
}

/** Whether the failure is hopline's finding, and not the handler's choice. */
function isOurRefusal(error: Error): boolean {
  return error instanceof HoplineError && error.code !== "PERMANENT" && error.code !== "RETRY";
}

function progressOf(held: HeldDelivery): Headers {
  return {
    ...originHeaders(held.origin),
    ...held.madeUp,
    ...redriveHeaders(held.delivery),
    [ourHeaders.attempt]: held.attempt,
  };
}

/** The bookkeeping of a copy that only moves a message, and uses none of its attempts. */
export function unchangedProgressOf({ delivery, origin, attempt, history, madeUp }: HeldDelivery): Headers {
  const { headers } = delivery.properties;
  const timeouts = Math.max(history.timeouts, countIn(headers, ourHeaders.timeouts));
  return {
    ...originHeaders(origin),
    ...madeUp,
    ...redriveHeaders(delivery),
    ...carriedHeaders(deathsOf(headers)),
    ...(attempt > 1 && { [ourHeaders.attempt]: attempt - 1 }),
    ...(timeouts > 0 && { [ourHeaders.timeouts]: timeouts }),
  };
}
