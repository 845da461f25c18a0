import {
  partitionGuardName,
  partitionName,
  replicaExchangeName,
  replicaQueueName,
} from "../../spec/partition-names.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import type { Declarations } from "./declarations.js";
import { checkDeclarable } from "./patterns.js";

/** Without an expiry, since a partition may have no consumer for a while. */
export const partitionArguments = { "x-queue-type": "quorum", "x-single-active-consumer": true };

/** What a partitioned queue has beside it. */
export class PartitionPlan {
  readonly count: number;
  readonly replicaExchange: string;
  /** The broker refuses it while the queue has another count. So it comes before all else. */
  readonly guard: Declarations;
  /** For each partition: the guard and its queue. */
  readonly each: readonly Declarations[];
  readonly all: Declarations;

  constructor(queue: string, count: number) {
    checkDeclarable("The name of a replica's queue", replicaQueueName(queue, "0".repeat(12)));
    this.count = count;
    this.replicaExchange = replicaExchangeName(queue, count);
    const guard = {
      kind: "exchange",
      name: partitionGuardName(queue),
      type: "fanout",
      arguments: { "alternate-exchange": this.replicaExchange },
    } as const;
    this.guard = [guard, { kind: "exchange", name: this.replicaExchange, type: "fanout" }];
    const queues = Array.from(
      { length: count },
      (_, partition) =>
        ({ kind: "queue", name: partitionName(queue, partition), arguments: partitionArguments }) as const,
    );
    this.each = queues.map((declaration) => [guard, declaration]);
    this.all = [...this.guard, ...queues];
  }
}

/** @param theirs The broker's count, if it is known. */
export function otherCount(queue: string, ours: number, theirs: number | undefined, cause: unknown): HoplineError {
  const has = theirs === undefined ? "another number of partitions" : `${theirs} partitions`;
  const advice = `Pass ${theirs === undefined ? "its number" : `partitions: ${theirs}`}, or see docs/partitions.md#changing-the-count`;
  const message = `Queue ${quote(queue)} has ${has}, but this service has partitions: ${ours}. ${advice}.`;
  return new HoplineError("TOPOLOGY_CONFLICT", message, { cause });
}
