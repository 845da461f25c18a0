import { entryOf } from "../../../spec/maps.js";
import { deadQueueName } from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import { someOf } from "../../suggestion.js";
import { count } from "../../terminal.js";
import type { Declared } from "../declared.js";
import type { Obstacle } from "../readers.js";
import type { Counts, VhostState } from "../vhost.js";
import { type Drift, restart } from "./finding.js";
import { messagesIn } from "./partitions.js";

const namesShown = 3;

export function* queueDrift(declared: Declared, live: VhostState, counts: Counts): Iterable<Drift> {
  for (const { service, name: queue, isConsumed } of declared.queues.values()) {
    const { consumers } = counts.get(queue) ?? {};
    const messages = messagesIn([queue, ...(live.partitions.get(queue)?.queues ?? [])], counts);
    if (!live.queues.has(queue)) {
      const fix = isConsumed ? restart : "Start the service that consumes it.";
      yield { code: "missing-queue", service, queue, message: `queue ${quote(queue)} does not exist`, fix };
    } else if (isConsumed && consumers === 0) {
      const message = `queue ${quote(queue)} has no consumer, and holds ${count(messages, "message")}`;
      const expires = live.queues.get(queue)?.arguments["x-expires"] !== undefined;
      const fix = `Start the service${expires ? " before the queue expires with its messages" : ""}.`;
      yield { code: "no-consumer", service, queue, messages, message, fix };
    }
  }
}

export function* parkedMessages(queues: readonly { name: string; service: string }[], counts: Counts): Iterable<Drift> {
  for (const { service, name: queue } of queues) {
    const messages = counts.get(deadQueueName(queue))?.messages;
    if (!messages) continue;
    const message = `queue ${quote(queue)} has ${count(messages, "parked message")}`;
    const fix = 'See why with "hopline dead list", then redrive or purge.';
    yield { code: "parked-messages", service, queue, messages, message, fix };
  }
}

/** One finding for each obstacle, since with statistics off it is the same for every queue. */
export function* unknownCounts(uncounted: ReadonlyMap<string, Obstacle>): Iterable<Drift> {
  const byObstacle = new Map<Obstacle, string[]>();
  for (const [queue, obstacle] of uncounted) entryOf(byObstacle, obstacle, () => []).push(queue);
  for (const [{ cause, remedy }, queues] of byObstacle) {
    const message = `the messages and consumers of ${someOf(queues.sort(), namesShown)} are unknown, since ${cause}`;
    yield { code: "unknown-count", service: "", queues, message, fix: `${remedy}.` };
  }
}
