import type { Severity } from "hopline/spec";
import type { BindingInfo } from "hopline/tck";

/** Codes are stable. Only an error is drift. */
export const driftSeverities = {
  "missing-exchange": "error",
  "wrong-exchange-kind": "error",
  "missing-queue": "error",
  "missing-binding": "error",
  "stale-binding": "error",
  "no-consumer": "error",
  "abandoned-queue": "error",
  "wrong-partition-count": "error",
  "abandoned-partitions": "error",
  "parked-messages": "error",
  "orphaned-messages": "error",
  "unknown-count": "error",
  "unread-queue": "warning",
  "foreign-binding": "warning",
  "harmful-policy": "warning",
  "slow-failover": "warning",
  "unrelayed-events": "warning",
} as const satisfies Record<string, Severity>;

/** One difference between the topologies and the broker. */
export interface Drift {
  code: keyof typeof driftSeverities;
  /** `""` for what is the whole vhost's, such as a delay ladder. */
  service: string;
  message: string;
  fix: string;
  exchange?: string;
  queue?: string;
  /** Where one cause affects many: in place of `queue`, or as its partitions. */
  queues?: string[];
  routingKey?: string;
  messages?: number;
  /** The binding that `--prune` removes for it. */
  prunable?: BindingInfo;
  /** Whether it may become prunable once the broker's statistics have caught up. */
  awaitsStatistics?: boolean;
}

export const restart = "Start the service, or run its declare().";
