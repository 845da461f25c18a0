import type { TrialName } from "./worker.js";

/** The other contenders are compared with the first. */
export interface Pair {
  readonly unit: string;
  readonly rounds: number;
  readonly warmUp: number;
  readonly contenders: readonly { readonly label: string; readonly trial: TrialName; readonly count: number }[];
}

/** The outbox and the inbox. */
export const postgresPairs: readonly Pair[] = [
  {
    unit: "Per second",
    rounds: 15,
    warmUp: 30_000,
    contenders: [
      { label: "Publishing directly, 500 in flight", trial: "direct", count: 30_000 },
      { label: "The relay", trial: "relay", count: 30_000 },
    ],
  },
  {
    unit: "Per second",
    rounds: 31,
    warmUp: 10_000,
    contenders: [
      { label: "A transaction written by hand", trial: "byHand", count: 4000 },
      { label: "The inbox", trial: "inbox", count: 4000 },
    ],
  },
  {
    unit: "Per second",
    rounds: 3,
    warmUp: 50_000,
    contenders: [
      { label: "A short backlog", trial: "backlog", count: 100_000 },
      { label: "A backlog ten times as long", trial: "backlog", count: 1_000_000 },
    ],
  },
  {
    unit: "Median ms",
    rounds: 1,
    warmUp: 1,
    contenders: [
      { label: "Commit to handler", trial: "ownRelay", count: 61 },
      { label: "With the relay in another connection", trial: "otherRelay", count: 61 },
    ],
  },
];

/** Partitions and batches. */
export const scalingPairs: readonly Pair[] = [
  {
    unit: "Per second",
    rounds: 5,
    warmUp: 500,
    contenders: [
      { label: "One replica, a handler of 10 ms, five at once", trial: "oneReplica", count: 4000 },
      { label: "Four replicas", trial: "fourReplicas", count: 16_000 },
    ],
  },
  {
    unit: "Per second",
    rounds: 7,
    warmUp: 5000,
    contenders: [
      { label: "A quick handler under orderBy, 1,000 keys", trial: "ordered", count: 30_000 },
      { label: "With 16 partitions", trial: "partitioned", count: 30_000 },
      { label: "With 16 partitions, and one key", trial: "oneKey", count: 2000 },
    ],
  },
  {
    unit: "Median µs",
    rounds: 5,
    warmUp: 500,
    contenders: [
      { label: "Publish to handler", trial: "orderedLatency", count: 300 },
      { label: "With 16 partitions", trial: "partitionedLatency", count: 300 },
    ],
  },
  {
    unit: "Per second",
    rounds: 7,
    warmUp: 10_000,
    contenders: [
      { label: "An insert for each message", trial: "insertEach", count: 10_000 },
      { label: "inBatches, of 500", trial: "insertBatches", count: 50_000 },
    ],
  },
  {
    unit: "Per second",
    rounds: 7,
    warmUp: 5000,
    contenders: [
      { label: "inbox.once", trial: "inboxEach", count: 5000 },
      { label: "inbox.inBatches, of 500", trial: "inboxBatches", count: 40_000 },
    ],
  },
];
