import { partitionName } from "../../../spec/partition-names.js";
import { quote } from "../../../spec/text.js";
import { someOf } from "../../suggestion.js";
import { count } from "../../terminal.js";
import type { Counts, VhostState } from "../vhost.js";
import { type Drift, restart } from "./finding.js";

/** A queue of one of the services, and how many partitions the files give it. */
type Intake = { readonly name: string; readonly service: string; readonly partitions?: number };

const namesShown = 3;

export function messagesIn(queues: readonly string[], counts: Counts): number {
  return queues.reduce((sum, queue) => sum + (counts.get(queue)?.messages ?? 0), 0);
}

export function* partitionDrift(intakes: readonly Intake[], live: VhostState, counts: Counts): Iterable<Drift> {
  for (const { service, name: queue, partitions = 0 } of intakes) {
    const { count: guarded, queues: existing = [] } = live.partitions.get(queue) ?? {};
    const wanted = Array.from({ length: partitions }, (_, partition) => partitionName(queue, partition));
    const about = (queues: string[]): Pick<Drift, "service" | "queue" | "queues" | "messages"> => {
      return { service, queue, queues, messages: messagesIn(queues, counts) };
    };
    const holding = (queues: string[]): string =>
      `${someOf(queues, namesShown)}, with ${count(messagesIn(queues, counts), "message")}`;

    if (partitions > 0 && guarded !== undefined && guarded !== partitions) {
      const message = `queue ${quote(queue)} has ${count(guarded, "partition")}, but the files say ${partitions}`;
      const fix = "A replica with that number is refused. See docs/partitions.md#changing-the-count.";
      yield { code: "wrong-partition-count", ...about(existing), message, fix };
      continue;
    }
    const left = existing.filter((name) => !wanted.includes(name));
    if (left.length > 0) {
      const message = `queue ${quote(queue)} has ${count(left.length, "partition")} left behind: ${holding(left)}`;
      const fix = `Start one replica with partitions: ${guarded ?? existing.length}, and retire them: see docs/partitions.md#turning-them-off.`;
      yield { code: "abandoned-partitions", ...about(left), message, fix };
    }
    // A queue that is missing or unread is reported as such.
    if (!live.queues.has(queue)) continue;
    const missing = wanted.filter((name) => !live.queues.has(name));
    if (missing.length > 0) {
      const message = `queue ${quote(queue)} lacks ${count(missing.length, "partition")}: ${someOf(missing, namesShown)}`;
      yield { code: "missing-queue", ...about(missing), message, fix: restart };
    }
    const unread = wanted.filter((name) => counts.get(name)?.consumers === 0);
    if (unread.length > 0 && counts.get(queue)?.consumers) {
      const message = `queue ${quote(queue)} has ${count(unread.length, "partition")} without a consumer: ${holding(unread)}`;
      const fix = "Stop any replica that reads the queue without partitions, and look at the health of the others.";
      yield { code: "no-consumer", ...about(unread), message, fix };
    }
  }
}
