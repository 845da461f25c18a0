import { isKeepingQueue } from "../../spec/retry-names.js";
import { quote } from "../../spec/text.js";
import { Deadline } from "../base/deadline.js";
import { HoplineError } from "../base/errors.js";
import { checkName } from "../base/input.js";
import { type BrokerError, type QueueCounts, replyCodes } from "../driver/driver.js";
import { isLimit } from "../driver/reply-texts.js";
import type { BrokerSettings } from "./broker-settings.js";
import { inspectQueue, recountAsConsumer } from "./inspect-queue.js";
import type { Links } from "./link.js";
import { withOwnSession } from "./own-session.js";
import { explainFailure } from "./refusals.js";
import type { Session } from "./session.js";

/**
 * Asks on the consumers' connection if there is one, since no other may see their exclusive queues. A broker with an
 * alarm does not read the publishers'.
 *
 * @param signal Ends a connection that is made for the count.
 */
export async function countQueue(
  links: Links,
  settings: BrokerSettings,
  queue: string,
  signal: AbortSignal,
): Promise<QueueCounts> {
  const action = `count queue ${quote(checkName("The queue", queue))}`;
  const isKeeping = isKeepingQueue(queue);
  const inspect = async (session: Session): Promise<QueueCounts> => {
    const counts = await inspectQueue(session, queue).catch((thrown) => {
      // With no channel to spare, the count takes its turn among the declarations.
      if (isLimit(thrown) && !session.ended.aborted) return session.declarer.inspect(queue);
      throw thrown;
    });
    if (!isKeeping || counts.messages + counts.consumers > 0) return counts;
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
