import {
  DefaultEventExchangeName,
  serviceEventQueueName,
  serviceRequestQueueName,
  topicExchangeName,
} from "hopline/spec";
import { ephemeralSuffix, isNamedAfter, readServiceQueueName } from "../names.js";

/** A queue that is a service's, or by its name may be. */
export interface ServiceQueue {
  readonly queue: string;
  readonly isDoubtful: boolean;
}

/** Whom a queue is named after, unless it is ephemeral and so parks nothing. */
export function namesakeOf(queue: string): ReturnType<typeof readServiceQueueName> {
  const named = readServiceQueueName(queue);
  const endsInUuid = ephemeralSuffix.exec(queue)?.[1] !== undefined;
  return named?.mayHaveSuffix && endsInUuid ? undefined : named;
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
  const named = queues.flatMap((queue) => {
    const namesake = namesakeOf(queue);
    return namesake && isNamedAfter(namesake.owner, service) ? { queue, ...namesake } : [];
  });
  const known = [
    ...named.filter((each) => !each.mayHaveSuffix).map((each) => each.owner),
    ...[...readers.values()].flatMap((each) => [...each]),
  ];
  const longer = [...new Set(known)].filter((other) => other !== service && isNamedAfter(other, service));
  return named
    .flatMap(({ queue, owner }): ServiceQueue[] => {
      if (owner === service || readers.get(queue)?.has(service)) return [{ queue, isDoubtful: false }];
      return longer.some((other) => isNamedAfter(owner, other)) ? [] : [{ queue, isDoubtful: true }];
    })
    .sort((a, b) => Number(a.isDoubtful) - Number(b.isDoubtful) || (a.queue < b.queue ? -1 : 1));
}
