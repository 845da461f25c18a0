/* What differs between the versions of RabbitMQ. A broker that names no version counts as the oldest. */

/**
 * Whether a quorum queue tells a requeue from a failure. From 4.3, `basic.nack` and the consumer timeout raise only
 * `x-acquired-count`, while a channel that ends raises `x-delivery-count` too. Before, each counts towards the limit.
 */
export function requeuesForFree(version: string | undefined): boolean {
  return isAtLeast(version, 4, 3);
}

/** Whether a quorum queue waits for the consumers of a node that it has lost, by default for a minute. */
export function waitsForLostConsumers(version: string | undefined): boolean {
  return isAtLeast(version, 4, 3);
}

/** Whether a quorum queue's next single active consumer is the one with the highest priority, and not the oldest. */
export function ranksStandbys(version: string | undefined): boolean {
  return isAtLeast(version, 4, 0);
}

/** Whether a message with a high priority goes to the head of a quorum queue, and keeps those behind from expiring. */
export function expiresByPriority(version: string | undefined): boolean {
  return isAtLeast(version, 4, 0) && !isAtLeast(version, 4, 3);
}

/** Whether a channel refuses all that follows for a quorum queue, if its first message there met an election. */
export function refusesAfterElection(version: string | undefined): boolean {
  return !isAtLeast(version, 3, 13);
}

/** Whether `x-delivery-limit: -1`, which is no limit on RabbitMQ 4, is known to count as one that is passed already. */
export function misreadsNegativeLimit(version: string | undefined): boolean {
  return version?.startsWith("3.") ?? false;
}

function isAtLeast(version: string | undefined, major: number, minor: number): boolean {
  const [first = 0, second = 0] = (version ?? "").split(".").map((part) => Number.parseInt(part, 10));
  return first > major || (first === major && second >= minor);
}
