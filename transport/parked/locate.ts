import { readPartitionName } from "../../spec/partition-names.js";
import { deadQueueName, ownerOfDeadQueue } from "../../spec/retry-names.js";
import { printable, quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { shortStringBytes } from "../base/input.js";
import { type BrokerError, replyCodes } from "../driver/driver.js";
import { inspectQueue } from "../link/inspect-queue.js";
import type { Session } from "../link/session.js";

export interface DeadQueue {
  readonly name: string;
  /** The queue whose failed messages it holds. The orphans have none. */
  readonly owner: string | undefined;
  /** How many messages it reports, if it exists. Without a leader, that is 0. */
  readonly messages: number | undefined;
}

/**
 * Finds the dead queue that a name stands for. It appears on first use, so its absence means that nothing is parked.
 * If its owner is absent too, the name is wrong.
 */
export async function locate(session: Session, queue: string, orphans: string): Promise<DeadQueue> {
  const count = (name: string): Promise<number | undefined> => countIfPresent(session, name);
  if (queue === orphans) return { name: queue, owner: undefined, messages: await count(queue) };
  const owner = ownerOfDeadQueue(queue) ?? queue;
  for (const candidate of new Set([queue, owner])) {
    const messages = await count(deadQueueName(candidate));
    if (messages !== undefined) return { name: deadQueueName(candidate), owner: candidate, messages };
  }
  const part = readPartitionName(owner);
  if (part?.kind === "partition" && (await count(part.queue)) !== undefined) {
    const where = `Its failed messages are parked with those of queue ${quote(part.queue)}: name that one.`;
    throw new HoplineError("INVALID_OPTION", `Queue ${quote(owner)} is a partition. ${where}`);
  }
  if ((await count(owner)) !== undefined) return { name: deadQueueName(owner), owner, messages: undefined };
  throw new HoplineError(
    "TOPOLOGY_MISSING",
    `Neither queue ${quote(owner)} nor its dead queue exists. Check the name and the vhost.`,
  );
}

/** How many messages a queue reports, or nothing if there is no such queue. */
export async function countIfPresent(session: Session, name: string): Promise<number | undefined> {
  if (Buffer.byteLength(name) > shortStringBytes) return undefined;
  try {
    return (await inspectQueue(session, name)).messages;
  } catch (thrown) {
    const { replyCode, message } = thrown as BrokerError;
    if (replyCode !== replyCodes.notFound) throw thrown;
    if (message.includes("NOT_FOUND - no queue ")) return undefined;
    // The broker gives the same code for a classic queue whose node is down.
    const what = `Queue ${quote(name)} is out of reach, so what it holds is unknown: ${printable(message)}.`;
    throw new HoplineError("UNAVAILABLE", `${what} Try again once it is back.`, { cause: thrown });
  }
}
