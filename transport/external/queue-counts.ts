import { quote } from "../../spec/text.js";
import type { Runtime } from "../connection/runtime.js";
import { type BrokerError, type QueueCounts, replyCodes } from "../driver/driver.js";
import { HoplineError } from "../errors/errors.js";
import { checkName } from "../errors/input.js";
import { inspectQueue, recountAsConsumer } from "../link/inspect-queue.js";
import type { Session } from "../link/session.js";
import { visit } from "../link/visit.js";
import { deadQueueName } from "../plan/queue-plan.js";
import { explainFailure } from "../plan/refusals.js";
import { Deadline } from "../timing/deadline.js";

/**
 * Asks on the consumers' connection if there is one, since no other may see their exclusive queues. A broker with an
 * alarm does not read the publishers'.
 */
export async function countQueue({ links, settings }: Runtime, queue: string): Promise<QueueCounts> {
  const action = `count queue ${quote(checkName("The queue", queue))}`;
  const isKeeping = queue.endsWith(deadQueueName("")) || queue.endsWith(".orphans");
  const inspect = async (session: Session): Promise<QueueCounts> => {
    const counts = await inspectQueue(session, queue);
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
  return session ? count(session) : visit(settings, "observer", count);
}
