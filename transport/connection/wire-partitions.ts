import { quote } from "../../spec/text.js";
import { Deadline } from "../base/deadline.js";
import type { Attacher } from "../consume/attacher.js";
import { Processor, type ProcessorNeeds } from "../consume/processor.js";
import { messagesIn } from "../link/queue-counts.js";
import type { Check } from "../link/watchdog.js";
import { Intake } from "../partitions/intake.js";
import { PartitionedAttacher, type PartitionedNeeds } from "../partitions/partitioned-attacher.js";
import type { PartitionPlan } from "../plan/partition-plan.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { PublishChannels } from "../publish/publish-channels.js";
import { PartitionGauges } from "../telemetry/partition-gauges.js";
import type { Settings } from "./settings.js";
import { type Attaching, wireAttacher } from "./wire-attacher.js";
import type { Foundation } from "./wire-foundation.js";

/** What the queue's consumer would use without partitions. */
export interface Unpartitioned {
  readonly attaching: Attaching;
  readonly processing: ProcessorNeeds;
  readonly channels: Pick<PublishChannels, "named">;
}

/** A collection of metrics waits no longer for the broker. */
const depthPatienceMs = 2000;

/** Builds the intake of a partitioned queue, and gives the queue's own processor to its partitions. */
export function wirePartitions(
  settings: Settings,
  foundation: Foundation,
  { attaching, processing, channels }: Unpartitioned,
  queue: QueuePlan,
  plan: PartitionPlan,
): { readonly attacher: PartitionedAttacher; readonly checks: readonly Check[] } {
  const { broker, logger } = settings;
  const { links, changes } = foundation;
  const channel = channels.named(`the partitions of queue ${quote(queue.name)}`);
  const runner = new Intake({ ...processing, channel }, queue.name, plan);
  // A message counts as received in its partition.
  const intake = new Processor({ ...processing, runner, recorder: undefined, isIntake: true }, queue);
  const checks: Check[] = [];
  const attach = (own: Attaching, to: QueuePlan): Attacher => {
    const wired = wireAttacher(settings, foundation, own, to);
    checks.push(...wired.checks);
    return wired.attacher;
  };
  const depth = async (): Promise<number | undefined> => {
    const { session } = links.consumer;
    const counting = session && messagesIn(session, queue.parts).catch(() => undefined);
    return counting && (await new Deadline(depthPatienceMs).meets(counting)) ? counting : undefined;
  };
  const gauges = new PartitionGauges({ partitions: () => attacher.partitions, depth }, queue.name);
  const needs: PartitionedNeeds = {
    desired: attaching.desired,
    attachIntake: (hooks) => attach({ ...attaching, ...hooks, processor: intake }, queue),
    attachPartition: (partition, hooks) =>
      attach({ ...attaching, ...hooks, forwarding: [] }, queue.planOfPartition(partition)),
    flushBatches: (of) => attaching.processor.flushBatches(of),
    links,
    declare: broker.declare,
    needsRounds: broker.addresses[0].protocol !== "memory",
    onRound: (isActive) => (isActive ? gauges.register() : gauges.unregister()),
    changes,
    logger,
  };
  const attacher: PartitionedAttacher = new PartitionedAttacher(needs, queue.name, plan);
  return { attacher, checks };
}
