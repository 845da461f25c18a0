import { isKeepingQueue } from "../../spec/retry-names.js";
import { quote } from "../../spec/text.js";
import { Deadline } from "../base/deadline.js";
import { HoplineError } from "../base/errors.js";
import { checkBoolean, checkName } from "../base/input.js";
import { checkOptions } from "../base/option-names.js";
import { type BrokerError, type QueueCounts, replyCodes } from "../driver/driver.js";
import { isLimit } from "../driver/reply-texts.js";
import type { BrokerSettings } from "./broker-settings.js";
import { inspectQueue, recountAsConsumer } from "./inspect-queue.js";
import type { Links } from "./link.js";
import { withOwnSession } from "./own-session.js";
import { explainFailure } from "./refusals.js";
import type { Session } from "./session.js";

/** The options of `queueCounts`. */
export interface QueueCountOptions {
  /**
   * A quorum queue without a leader reports that it is empty. So a dead queue or the orphans' queue that does is
   * checked with a brief consumer, which may be handed a message and give it back. If that gets no answer within
   * `stallTimeoutMs`, the call fails with `UNAVAILABLE`. With `false`, or without read permission, the broker's word is
   * taken. Default: `true`.
   */
  verifyEmpty?: boolean;
}

interface Question {
  readonly queue: string;
  /** Queues whose messages count as this one's. One that is missing has none. */
  readonly partitions: readonly string[];
  readonly options: QueueCountOptions;
}

/**
 * Asks on the consumers' connection if there is one, since no other may see their exclusive queues. A broker with an
 * alarm does not read the publishers'.
 *
 * @param signal Ends a connection that is made for the count.
 */
export async function countQueue(
  links: Links,
  settings: BrokerSettings,
  { queue, partitions, options }: Question,
  signal: AbortSignal,
): Promise<QueueCounts> {
  const action = `count queue ${quote(checkName("The queue", queue))}`;
  checkOptions("The options", options, ["verifyEmpty"]);
  const verifies = checkBoolean("verifyEmpty", options.verifyEmpty ?? true) && isKeepingQueue(queue);
  const inspect = async (session: Session): Promise<QueueCounts> => {
    const counts = await inspectQueue(session, queue).catch((thrown) => {
      // With no channel to spare, the count takes its turn among the declarations.
      if (isLimit(thrown) && !session.ended.aborted) return session.declarer.inspect(queue);
      throw thrown;
    });
    if (partitions.length > 0)
      return { ...counts, messages: counts.messages + (await messagesIn(session, partitions)) };
    if (!verifies || counts.messages + counts.consumers > 0) return counts;
    return recountAsConsumer(session, queue, settings.stallTimeoutMs).catch((thrown) => {
      // A user who may only count has to take the broker's word.
      if ((thrown as BrokerError).replyCode === replyCodes.accessRefused) return counts;
      throw thrown;
    });
  };
  const count = async (session: Session): Promise<QueueCounts> => {
    const counting = inspect(session).catch((thrown) => Promise.reject(explainFailure(thrown, action, false)));
    if (await new Deadline(settings.startTimeoutMs).meets(counting)) return counting;
    throw new HoplineError(
      "UNAVAILABLE",
      `Cannot ${action}: no answer in startTimeoutMs (${settings.startTimeoutMs}).`,
    );
  };
  const { consumer, publisher } = links;
  const session = consumer.session ?? (publisher.blockedBy === undefined ? publisher.session : undefined);
  return session ? count(session) : withOwnSession(settings, "observer", count, signal);
}

/** How many messages wait in these queues together. Rejects with a `BrokerError`. */
export async function messagesIn({ declarer }: Session, queues: readonly string[]): Promise<number> {
  let sum = 0;
  for (const queue of queues) {
    sum += await declarer.inspect(queue).then(
      ({ messages }) => messages,
      (thrown: BrokerError) => (thrown.replyCode === replyCodes.notFound ? 0 : Promise.reject(thrown)),
    );
  }
  return sum;
}
