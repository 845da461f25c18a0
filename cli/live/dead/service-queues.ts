import {
  DefaultEventExchangeName,
  serviceEventQueueName,
  serviceRequestQueueName,
  serviceResponseQueueName,
  topicExchangeName,
} from "hopline/spec";
import { isNamedAfter } from "../names.js";

/** A queue that is a service's, or by its name may be. */
export interface ServiceQueue {
  readonly queue: string;
  readonly isDoubtful: boolean;
}

const streamInfix = serviceEventQueueName(topicExchangeName(""), "");
const responseInfix = serviceResponseQueueName("", "");
const requestEnding = serviceRequestQueueName("");
/** Such a queue parks nothing. */
const ephemeralEnding = /-[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;

/** Whom a queue is named after. Only on a stream can that end in a `queueSuffix`. */
export function namesakeOf(queue: string): { readonly name: string; readonly isExact: boolean } | undefined {
  if (queue.endsWith(requestEnding)) return { name: queue.slice(0, -requestEnding.length), isExact: true };
  const infix = [responseInfix, streamInfix].find((each) => queue.includes(each));
  if (!infix || ephemeralEnding.test(queue)) return undefined;
  return { name: queue.slice(queue.indexOf(infix) + infix.length), isExact: infix === responseInfix };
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
    return namesake && isNamedAfter(namesake.name, service) ? { queue, ...namesake } : [];
  });
  const known = [
    ...named.filter((each) => each.isExact).map((each) => each.name),
    ...[...readers.values()].flatMap((each) => [...each]),
  ];
  const longer = [...new Set(known)].filter((other) => other !== service && isNamedAfter(other, service));
  return named
    .flatMap(({ queue, name }): ServiceQueue[] => {
      if (name === service || readers.get(queue)?.has(service)) return [{ queue, isDoubtful: false }];
      return longer.some((other) => isNamedAfter(name, other)) ? [] : [{ queue, isDoubtful: true }];
    })
    .sort((a, b) => Number(a.isDoubtful) - Number(b.isDoubtful) || (a.queue < b.queue ? -1 : 1));
}
