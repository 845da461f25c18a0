import {
  DefaultEventExchangeName,
  serviceEventQueueName,
  serviceRequestQueueName,
  topicExchangeName,
} from "hopline/spec";
import { readPartitionName } from "../../../spec/partition-names.js";
import { ephemeralSuffix, isNamedAfter, readServiceQueueName } from "../names.js";

/** A queue that is a service's, or by its name may be. */
export interface ServiceQueue {
  readonly queue: string;
  readonly isDoubtful: boolean;
  readonly isContested?: true;
}

/** Whom a queue is named after, unless it is ephemeral or part of another, and so parks nothing. */
export function namesakeOf(queue: string): ReturnType<typeof readServiceQueueName> {
  const named = readServiceQueueName(queue);
  const endsInUuid = ephemeralSuffix.exec(queue)?.[1] !== undefined;
  const isPart = ["partition", "replica-queue"].includes(readPartitionName(queue)?.kind ?? "");
  return isPart || (named?.mayHaveSuffix && endsInUuid) ? undefined : named;
}

/** The queues whose names follow from the service's alone. */
export function predictableQueuesOf(service: string): string[] {
  return [
    serviceEventQueueName(topicExchangeName(DefaultEventExchangeName), service),
    serviceRequestQueueName(service),
  ];
}

/**
 * A service's queues among all, the certain ones first.
 *
 * @param readers The services that are seen to consume each queue.
 */
export function queuesOf(
  service: string,
  queues: readonly string[],
  readers: ReadonlyMap<string, ReadonlySet<string>> = new Map(),
): ServiceQueue[] {
  return queues
    .flatMap((queue): ServiceQueue[] => {
      const { owner = "", mayHaveSuffix } = namesakeOf(queue) ?? {};
      if (!(mayHaveSuffix ? isNamedAfter(owner, service) : owner === service)) return [];
      const isAmbiguous = mayHaveSuffix && owner.includes("-");
      if (!isAmbiguous || readers.get(queue)?.has(service)) return [{ queue, isDoubtful: false }];
      if (readers.has(queue)) return [];
      return [owner === service ? { queue, isDoubtful: false, isContested: true } : { queue, isDoubtful: true }];
    })
    .sort((a, b) => Number(a.isDoubtful) - Number(b.isDoubtful) || (a.queue < b.queue ? -1 : 1));
}
