import { partitionGuardName, partitionName } from "../../spec/partition-names.js";
import { heldBackMarkName } from "../../spec/retry-names.js";
import { quote } from "../../spec/text.js";
import { sleep } from "../base/clock.js";
import { HoplineError } from "../base/errors.js";
import type { QueueCounts } from "../driver/driver.js";
import { pingQueue } from "../link/inspect-queue.js";
import type { Session } from "../link/session.js";
import type { PartitionPlan } from "../plan/partition-plan.js";

/** What retiring needs of the last replica. */
export interface LastReplica {
  /** The consumers' connection. Retiring fails if it ends. */
  readonly session: Session;
  readonly signal: AbortSignal;
  /** The other replicas that it hears. */
  others(): readonly string[];
  /** Whether it forwards nothing, reads every partition, and holds no message of one. */
  isIdle(): boolean;
  flushBatches(): void;
  leavePartitions(): Promise<void>;
}

const lookEveryMs = 50;
/** Long enough to stop hearing a replica that has died, and for a queue to drop a consumer that has left. */
const patienceMs = 5000;

/**
 * Works off the partitions and deletes them. The caller holds the intake and forwards nothing meanwhile, so a replica that
 * starts now stands by. RabbitMQ cannot delete a quorum queue only if it is empty, hence the counts.
 */
export async function retire(queue: string, plan: PartitionPlan, replica: LastReplica): Promise<void> {
  const { session, signal } = replica;
  const names = plan.each.map((_, partition) => partitionName(queue, partition));
  const count = (): Promise<QueueCounts[]> => Promise.all(names.map((name) => session.declarer.inspect(name)));
  const refuse = (why: string): HoplineError =>
    new HoplineError("UNAVAILABLE", `The partitions of queue ${quote(queue)} are not retired: ${why}.`);
  const until = async (
    isMet: () => boolean | Promise<boolean>,
    limitMs = Number.POSITIVE_INFINITY,
  ): Promise<boolean> => {
    for (const end = performance.now() + limitMs; performance.now() < end; await sleep(lookEveryMs, signal)) {
      signal.throwIfAborted();
      if (session.ended.aborted) throw refuse("the connection was lost. Try again");
      if (await isMet()) return true;
    }
    return false;
  };
  const checkAlone = async (): Promise<void> => {
    if (await until(() => replica.others().length === 0, patienceMs)) return;
    throw refuse(`other replicas are running (${replica.others().map(quote).join(", ")}). Stop them first`);
  };

  await until(async () => {
    await checkAlone();
    replica.flushBatches();
    return replica.isIdle() && (await count()).every(({ messages }) => messages === 0) && replica.isIdle();
  });
  await replica.leavePartitions();
  if (
    !(await until(
      async () => (await count()).every(({ messages, consumers }) => messages + consumers === 0),
      patienceMs,
    ))
  ) {
    throw refuse("a partition still has a consumer or a message. Stop every other replica, and try again");
  }
  // A queue without a leader reports no messages either, but answers no consumer.
  for (const name of names) await pingQueue(session, name);
  if ((await count()).some(({ messages }) => messages > 0))
    throw refuse("a message has arrived in a partition. Try again");
  signal.throwIfAborted();

  const channel = await session.connection.openChannel({ confirms: false, onLost: () => {} });
  for (const name of names.toReversed()) await channel.delete("queue", name);
  for (const name of names) await channel.delete("exchange", heldBackMarkName(name));
  // The guard goes last. Until then, a replica with the old count can start and finish this.
  for (const name of [plan.replicaExchange, partitionGuardName(queue)]) await channel.delete("exchange", name);
  await channel.close();
}
