import type { QueueCounts } from "hopline";
import type { ManagementApi } from "hopline/tck";
import { deadQueueName, isKeepingQueue, ladderName } from "../../spec/retry-names.js";
import { quote } from "../../spec/text.js";
import type { Declared } from "./declared.js";
import { abandonedQueues, answersFor, countedFor, leftQueues } from "./drift/abandoned.js";
import { extraBindings, formerOwnerOf, missingBindings } from "./drift/bindings.js";
import { type Drift, restart } from "./drift/finding.js";
import { orphans, unrelayedEvents } from "./drift/ladders.js";
import { partitionDrift } from "./drift/partitions.js";
import { harmfulPolicies, slowFailovers } from "./drift/policies.js";
import { parkedMessages, queueDrift, unknownCounts } from "./drift/queues.js";
import { countHeld, heldIn } from "./held.js";
import type { Obstacle } from "./readers.js";
import type { Counts, VhostState } from "./vhost.js";

/** The queues whose counts {@link findDrift} needs. */
export function queuesToCount(declared: Declared, live: VhostState): string[] {
  const left = leftQueues(declared, live);
  const unbindable = live.bindings.filter((each) => formerOwnerOf(each, declared, live));
  return [
    ...declared.consumedQueues.flatMap(({ name }) => [name, deadQueueName(name)]),
    ...left.flatMap(countedFor),
    ...[...declared.consumedQueues, ...left].flatMap(({ name }) => live.partitions.get(name)?.queues ?? []),
    ...unbindable.map(({ destination }) => destination),
    ...live.ladders.prefixes.flatMap((prefix) => [ladderName(prefix, "orphans"), ladderName(prefix, "relay")]),
  ];
}

/** A count leaves out the messages that a reader of a dead queue or of the orphans holds. */
export async function withHeldMessages(api: ManagementApi, live: VhostState, counts: Counts): Promise<Counts> {
  const whole = new Map(counts);
  const addHeld = async ([queue, counted]: [string, QueueCounts]): Promise<void> => {
    if (isKeepingQueue(queue) && counted.messages === 0 && heldIn(live.queues.get(queue)))
      whole.set(queue, { ...counted, messages: await countHeld(api, queue) });
  };
  await Promise.all([...counts].map(addHeld));
  return whole;
}

/** Compares what the services declare with what the broker has. It says nothing of what belongs to other services. */
export function findDrift(
  declared: Declared,
  live: VhostState,
  counts: Counts,
  uncounted: ReadonlyMap<string, Obstacle> = new Map(),
): Drift[] {
  const left = leftQueues(declared, live);
  const own = [...declared.consumedQueues, ...left.filter((each) => answersFor(each, live, counts))];
  return [
    ...exchangeDrift(declared, live),
    ...queueDrift(declared, live, counts),
    ...abandonedQueues(left, live, counts),
    ...partitionDrift(own, live, counts),
    ...parkedMessages(own, counts),
    ...missingBindings(declared, live),
    ...extraBindings(declared, live, counts),
    ...orphans(live, counts),
    ...unknownCounts(uncounted),
    ...unrelayedEvents(live, counts),
    ...harmfulPolicies(declared, live),
    ...slowFailovers(declared, live),
  ];
}

function* exchangeDrift(declared: Declared, live: VhostState): Iterable<Drift> {
  for (const { service, name: exchange, type } of declared.exchanges.values()) {
    const actual = live.exchanges.get(exchange)?.type;
    if (actual === undefined) {
      const message = `exchange ${quote(exchange)} does not exist`;
      yield { code: "missing-exchange", service, exchange, message, fix: restart };
    } else if (type !== undefined && type !== actual) {
      const message = `exchange ${quote(exchange)} is of kind ${actual}, not ${type}`;
      const fix = "Delete the exchange, and start the services that use it again.";
      yield { code: "wrong-exchange-kind", service, exchange, message, fix };
    }
  }
}
