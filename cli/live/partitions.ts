import type { ExchangeInfo, QueueInfo } from "hopline/tck";
import { entryOf } from "../../spec/maps.js";
import { readPartitionName } from "../../spec/partition-names.js";

/** What a broker has of one queue's partitions. */
export interface LivePartitions {
  /** The count that replicas must have, unless its guard is gone. */
  count?: number;
  readonly queues: string[];
}

/** The partitions of a vhost, by the name of their intake. A queue that only has such a name is none. */
export function partitionsIn(
  exchanges: readonly ExchangeInfo[],
  queues: readonly QueueInfo[],
): Map<string, LivePartitions> {
  const found = new Map<string, LivePartitions>();
  for (const { name, arguments: given } of exchanges) {
    const [guard, counted] = [name, String(given["alternate-exchange"])].map(readPartitionName);
    if (guard?.kind === "guard" && counted?.kind === "replica-exchange")
      found.set(guard.queue, { count: counted.count, queues: [] });
  }
  const names = new Set(queues.map(({ name }) => name));
  for (const { name, arguments: given } of queues) {
    const read = readPartitionName(name);
    if (read?.kind !== "partition") continue;
    if (found.has(read.queue) || (names.has(read.queue) && given["x-single-active-consumer"] === true))
      entryOf(found, read.queue, (): LivePartitions => ({ queues: [] })).queues.push(name);
  }
  for (const each of found.values()) each.queues.sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
  return found;
}

/** The queue of which this one is a partition, if it is one. */
export function intakeOf(queue: string, partitions: ReadonlyMap<string, LivePartitions>): string | undefined {
  const intake = readPartitionName(queue)?.queue;
  return intake !== undefined && partitions.get(intake)?.queues.includes(queue) ? intake : undefined;
}
