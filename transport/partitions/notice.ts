/** What a replica tells the others. It steers the balance, and nothing else depends on it. */
export interface Notice {
  readonly replica: string;
  /** `away`: it takes no share, as in a long pause. `gone`: this is its last notice. */
  readonly state: "working" | "away" | "gone";
  /** The partitions to which it is subscribed. */
  readonly reads: readonly number[];
}

const largestBytes = 4096;

export function encodeNotice(notice: Notice): Uint8Array {
  return Buffer.from(JSON.stringify(notice));
}

/** Nothing for what is no notice about so many partitions. */
export function decodeNotice(body: Uint8Array, count: number): Notice | undefined {
  if (body.length > largestBytes) return undefined;
  try {
    const { replica, state, reads } = JSON.parse(Buffer.from(body).toString());
    const isPartition = (value: number): boolean => Number.isInteger(value) && value >= 0 && value < count;
    const isNotice =
      typeof replica === "string" && ["working", "away", "gone"].includes(state) && reads.every(isPartition);
    return isNotice ? { replica, state, reads } : undefined;
  } catch {
    return undefined;
  }
}
