import { mostPartitions, partitionName } from "../../spec/partition-names.js";
import type { HoplineError } from "../base/errors.js";
import { type BrokerError, replyCodes } from "../driver/driver.js";
import type { Session } from "../link/session.js";
import { otherCount } from "../plan/partition-plan.js";

/** If a failure to join the other replicas is that of a wrong count: the error that names both. Else the failure itself. */
export async function explainCount(
  session: Session,
  queue: string,
  ours: number,
  failure: HoplineError,
): Promise<HoplineError> {
  if (failure.code !== "TOPOLOGY_CONFLICT" && failure.code !== "TOPOLOGY_MISSING") return failure;
  const theirs = await countPartitions(session, queue).catch(() => 0);
  return theirs === 0 || theirs === ours ? failure : otherCount(queue, ours, theirs, failure.cause);
}

/** The broker's refusal is cut at 255 bytes, often before its own value. So the last partition is searched for. */
async function countPartitions({ declarer }: Session, queue: string): Promise<number> {
  let [atLeast, atMost] = [0, mostPartitions];
  while (atLeast < atMost) {
    const count = Math.ceil((atLeast + atMost) / 2);
    try {
      await declarer.inspect(partitionName(queue, count - 1));
      atLeast = count;
    } catch (thrown) {
      if ((thrown as BrokerError).replyCode !== replyCodes.notFound) throw thrown;
      atMost = count - 1;
    }
  }
  return atLeast;
}
