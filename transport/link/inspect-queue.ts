import { quote } from "../../spec/text.js";
import type { Channel, QueueCounts } from "../driver/driver.js";
import { requeuesForFree } from "../driver/version.js";
import { HoplineError } from "../errors/errors.js";
import { Deadline } from "../timing/deadline.js";
import type { Session } from "./session.js";

/** Counts a queue on a channel of its own, because asking for a queue that is missing closes it. */
export function inspectQueue(session: Session, queue: string): Promise<QueueCounts> {
  return onOwnChannel(session, (channel) => channel.inspect(queue));
}

/**
 * Counts a queue that has just reported no messages and no consumers, as a quorum queue also does without a leader. Only
 * a leader registers a consumer, so this is for queues that a consumer's brief visit does not disturb.
 */
export async function recountAsConsumer(session: Session, queue: string, patienceMs: number): Promise<QueueCounts> {
  const counting = onOwnChannel(session, async (channel) => {
    let taken = 0;
    await channel.consume(queue, 1, () => taken++);
    const { messages, consumers } = await channel.inspect(queue);
    await channel.cancel();
    await channel.roundTrip();
    if (requeuesForFree(session.connection.version)) channel.requeueAll();
    if (consumers === 0) throw noAnswer(queue, patienceMs);
    return { messages: messages + taken, consumers: consumers - 1 };
  });
  if (await new Deadline(patienceMs).meets(counting)) return counting;
  throw noAnswer(queue, patienceMs);
}

/** The error for a queue that cannot be read, and must not pass for empty. */
export function noAnswer(queue: string, patienceMs: number): HoplineError {
  const why = "It may have no leader, or this node may be cut off from its peers. Try again, or on another node";
  const message = `Queue ${quote(queue)} did not answer within ${patienceMs} ms, so what it holds is unknown. ${why}.`;
  return new HoplineError("UNAVAILABLE", message);
}

async function onOwnChannel<T>({ connection }: Session, work: (channel: Channel) => Promise<T>): Promise<T> {
  const channel = await connection.openChannel({ confirms: false, onLost: () => {} });
  try {
    return await work(channel);
  } finally {
    await channel.close();
  }
}
