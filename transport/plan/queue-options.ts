import type { Headers } from "../../spec/index.js";
import { mostPartitions } from "../../spec/partition-names.js";
import { checkBoolean, checkInteger, checkObject, checkShortString, invalid } from "../base/input.js";
import { checkOptions } from "../base/option-names.js";

/**
 * A queue's arguments. RabbitMQ fixes them when it creates the queue, so a later change is a `TOPOLOGY_CONFLICT`. Every
 * replica must give the same, whatever its language.
 */
export interface QueueOptions {
  /**
   * A classic queue does not count deliveries, so a message that kills its consumer is never parked.
   * Default: `"quorum"`.
   */
  type?: "quorum" | "classic";
  /**
   * One replica consumes, and the others stand by. With `false` all consume, in no order among them. Default: `true`,
   * but left out by `addQueueConsumer`.
   */
  singleActiveConsumer?: boolean;
  /**
   * The broker deletes the queue with its messages after so long without a consumer, up to ten years. Publishing does
   * not renew it, and a paused consumer does not count. `false` keeps it. Default: five days, a second if ephemeral,
   * and never with `addQueueConsumer`.
   */
  expiresMs?: number | false;
  /**
   * Any arguments, over the others. One set to `undefined` is left out altogether. An `x-delivery-limit` below 20 parks
   * a message that crashes its consumer sooner. Default: none.
   */
  arguments?: Headers;
}

/** The options that the handlers of one queue share. Two that disagree are an error. */
export interface SharedQueueOptions {
  /**
   * How many unacknowledged messages the consumer may hold, from 1 to 65,535, of each partition if it has any. By
   * default the broker takes a message back after 30 minutes, waiting included, so keep prefetch ÷ concurrency × the
   * longest run below that. Default: the connection's `prefetchLimit`, or two batches if that is more.
   */
  prefetch?: number;
  /**
   * Spreads the `orderBy` keys over so many quorum queues, from 1 to 256, which the replicas share out. Choose about
   * four for each replica, and set `concurrency`, since the prefetch counts for each. It takes a single active
   * consumer, and is not for requests or ephemeral queues.
   *
   * To change or remove it, call `retirePartitions()` first. Another count fails `start()`, and a replica without the
   * option strands what the partitions hold. Default: none.
   */
  partitions?: number;
  /**
   * How many messages may wait behind failing `orderBy` keys beside the prefetch, up to 10,000 and 64 MiB. Past that,
   * other keys wait too. Once the key is mended they must all be handled within the broker's consumer timeout, so lower
   * it for slow handlers. 0 turns it off.
   *
   * It takes RabbitMQ 4, a prefetch above 1, a quorum queue with a single active consumer that this service declares,
   * and configure permission on the exchange `<queue>.held`. Default: 1,000.
   */
  maxHeldBack?: number;
  /**
   * Parked messages are published to this exchange, which hopline does not declare. They go to `<queue>.dead` if it is
   * missing, takes them nowhere, or would bring them straight back. `listParked` sees only those. It becomes a queue
   * argument, and so cannot change once the queue exists. Default: none.
   */
  deadLetterExchange?: string;
  /** Their routing key there. It needs a `deadLetterExchange`, and is a queue argument too. Default: their own. */
  deadLetterRoutingKey?: string;
  /** The queue's arguments. Default: gomessaging's. */
  queue?: QueueOptions;
}

const queueOptions = ["type", "singleActiveConsumer", "expiresMs", "arguments"] as const;

/** What may wait behind failing keys, beside `maxHeldBack`. */
export const mostHeldBackBytes = 64 * 2 ** 20;

/** The choices that are no queue arguments. */
export const ownChoices: readonly string[] = ["prefetch", "partitions", "maxHeldBack"];

/** What registrations asked for: {@link ownChoices}, and queue arguments by name. `undefined` leaves an argument out. */
export type Choices = Map<string, unknown>;

/** Ten years. RabbitMQ closes the channel over a longer TTL, of a queue or of a message. */
export const longestExpiryMs = 315_360_000_000;

/** AMQP reads 0 as no limit, and quorum queues as 2,000, so it is refused. */
export function checkPrefetch(what: string, value: unknown): number {
  return checkInteger(what, value, 1, 65_535);
}

export function choicesIn(options: SharedQueueOptions): Choices {
  const { prefetch, partitions, maxHeldBack, deadLetterExchange, deadLetterRoutingKey } = options;
  const queue: QueueOptions = checkOptions("queue", options.queue ?? {}, queueOptions);
  const { type, singleActiveConsumer, expiresMs } = queue;
  const choices: Choices = new Map();
  if (prefetch !== undefined) choices.set("prefetch", checkPrefetch("prefetch", prefetch));
  if (partitions !== undefined) choices.set("partitions", checkInteger("partitions", partitions, 1, mostPartitions));
  if (maxHeldBack !== undefined) choices.set("maxHeldBack", checkInteger("maxHeldBack", maxHeldBack, 0, 10_000));
  if (deadLetterExchange !== undefined) {
    choices.set("x-dead-letter-exchange", checkShortString("deadLetterExchange", deadLetterExchange));
  }
  if (deadLetterRoutingKey !== undefined) {
    choices.set("x-dead-letter-routing-key", checkShortString("deadLetterRoutingKey", deadLetterRoutingKey));
  }
  if (type !== undefined) {
    if (type !== "quorum" && type !== "classic") throw invalid("queue.type", '"quorum" or "classic"', type);
    choices.set("x-queue-type", type);
  }
  if (singleActiveConsumer !== undefined) {
    choices.set("x-single-active-consumer", checkBoolean("queue.singleActiveConsumer", singleActiveConsumer));
  }
  if (expiresMs !== undefined) {
    choices.set(
      "x-expires",
      expiresMs === false ? undefined : checkInteger("queue.expiresMs", expiresMs, 1, longestExpiryMs),
    );
  }
  for (const [name, value] of Object.entries(checkObject("queue.arguments", queue.arguments ?? {}))) {
    choices.set(name, value);
  }
  return choices;
}
