/* The names of what a partitioned queue has beside it. They are wire format. */

/** The most partitions that a queue can have. */
export const mostPartitions = 256;

/** The queue that holds one partition. They count from 0. */
export function partitionName(queue: string, partition: number): string {
  return `${queue}.part.${partition}`;
}

/** The exchange whose `alternate-exchange` names the count. RabbitMQ compares that argument, so it refuses another. */
export function partitionGuardName(queue: string): string {
  return `${queue}.part`;
}

/** The exchange through which the replicas tell each other which partitions they read. */
export function replicaExchangeName(queue: string, count: number): string {
  return `${queue}.part.of-${count}`;
}

/** The exclusive queue on which one replica hears that. */
export function replicaQueueName(queue: string, id: string): string {
  return `${queue}.part.replica-${id}`;
}

/** A name that one of the functions above could have made. */
export type PartitionName = { readonly queue: string } & (
  | { readonly kind: "partition"; readonly partition: number }
  | { readonly kind: "replica-exchange"; readonly count: number }
  | { readonly kind: "guard" | "replica-queue" }
);

export function readPartitionName(name: string): PartitionName | undefined {
  const [, queue, partition, count, id] =
    /^(.+)\.part(?:\.(?:(0|[1-9]\d{0,2})|of-([1-9]\d{0,2})|replica-([0-9a-f]{12})))?$/s.exec(name) ?? [];
  if (queue === undefined) return undefined;
  if (partition) return { queue, kind: "partition", partition: Number(partition) };
  if (count) return { queue, kind: "replica-exchange", count: Number(count) };
  return { queue, kind: id ? "replica-queue" : "guard" };
}
