import { quote } from "../../spec/text.js";
import { Deadline } from "../base/deadline.js";
import { HoplineError } from "../base/errors.js";
import type { Channel, QueueCounts } from "../driver/driver.js";
import { requeuesForFree } from "../driver/version.js";
import { cancelAndWait } from "./drain.js";
import type { Session } from "./session.js";

const lowestPriority = -(2 ** 31);

/** Counts a queue on a channel of its own, because asking for a queue that is missing closes it. */
export function inspectQueue(session: Session, queue: string): Promise<QueueCounts> {
  return onOwnChannel(session, (channel) => channel.inspect(queue));
}

/**
 * Counts a queue that has just reported no messages and no consumers, as a quorum queue also does without a leader. Only
 * a leader registers a consumer, so this is for queues that a brief consumer does not disturb.
 */
export async function recountAsConsumer(session: Session, queue: string, patienceMs: number): Promise<QueueCounts> {
  const counting = asConsumer(session, queue, (channel) => channel.inspect(queue)).then(({ result, taken }) => {
    if (result.consumers === 0) throw noAnswer(queue, patienceMs);
    return { messages: result.messages + taken, consumers: result.consumers - 1 };
  });
  if (await new Deadline(patienceMs).meets(counting)) return counting;
  throw noAnswer(queue, patienceMs);
}

/**
 * Resolves once a majority of a quorum queue's nodes has answered. It has a channel of its own, because on a node that
 * is cut off that channel outlives its connection by a minute, with any consumer that it has.
 */
export async function pingQueue(session: Session, queue: string): Promise<void> {
  await asConsumer(session, queue, async () => {});
}

/** The error for a queue that cannot be read, and must not pass for empty. */
export function noAnswer(queue: string, patienceMs: number): HoplineError {
  const why = "It may have no leader, or this node may be cut off from its peers. Try again, or on another node";
  const message = `Queue ${quote(queue)} did not answer within ${patienceMs} ms, so what it holds is unknown. ${why}.`;
  return new HoplineError("UNAVAILABLE", message);
}

/**
 * Subscribes behind every other consumer for as long as the work takes, and gives back the one message that it may get.
 * The broker answers a new consumer before the queue has it, but reads nothing more on that channel until then.
 */
function asConsumer<T>(
  session: Session,
  queue: string,
  work: (channel: Channel) => Promise<T>,
): Promise<{ result: T; taken: number }> {
  return onOwnChannel(session, async (channel) => {
    let taken = 0;
    await channel.consume(queue, 1, () => taken++, lowestPriority);
    const result = await work(channel);
    await cancelAndWait(channel);
    if (taken > 0 && requeuesForFree(session.connection.version)) channel.requeueAll();
    return { result, taken };
  });
}

async function onOwnChannel<T>({ connection }: Session, work: (channel: Channel) => Promise<T>): Promise<T> {
  const channel = await connection.openChannel({ confirms: false, onLost: () => {} });
  try {
    return await work(channel);
  } finally {
    await channel.close();
  }
}
