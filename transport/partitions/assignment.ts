import { createHash } from "node:crypto";

/** The partition of an `orderBy` key. This is wire format: replicas of every release must agree. */
export function partitionOf(key: string, count: number): number {
  return hashOf(key) % count;
}

/**
 * The replica that should read each partition. Their shares differ by one at most. Each partition prefers the same
 * replicas whoever else is there, so few move when one joins or leaves.
 */
export function assign(count: number, replicas: readonly string[]): (string | undefined)[] {
  const owners = Array.from<string | undefined>({ length: count });
  const loads = new Map<string, number>();
  const share = Math.floor(count / replicas.length);
  let spare = count % replicas.length;
  const choices = replicas
    .toSorted()
    .flatMap((replica) =>
      owners.map((_, partition) => ({ replica, partition, rank: hashOf(`${partition} ${replica}`) })),
    );
  for (const { replica, partition } of choices.sort((a, b) => a.rank - b.rank)) {
    const load = loads.get(replica) ?? 0;
    if (owners[partition] !== undefined || load > share || (load === share && spare === 0)) continue;
    if (load === share) spare--;
    owners[partition] = replica;
    loads.set(replica, load + 1);
  }
  return owners;
}

function hashOf(text: string): number {
  return createHash("sha256").update(text).digest().readUInt32BE(0);
}
