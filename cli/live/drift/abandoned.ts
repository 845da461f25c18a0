import { deadQueueName, ownerOfDeadQueue } from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import { count } from "../../terminal.js";
import type { Declared } from "../declared.js";
import { isEphemeral, readServiceQueueName, servicesSeenIn } from "../names.js";
import { intakeOf } from "../partitions.js";
import type { Counts, VhostState } from "../vhost.js";
import type { Drift } from "./finding.js";

/** A queue that no service in the files consumes, though it is named after one, or one sends to it. */
export interface LeftQueue {
  /** It may be gone, and have left its dead queue or its partitions behind. */
  readonly name: string;
  readonly service: string;
  /** What ties it to the service. */
  readonly tie:
    | { readonly kind: "name" }
    | { readonly kind: "suffix"; readonly suffix: string }
    | { readonly kind: "sending"; readonly isExternal: boolean };
}

/** Goes by names and not by bindings, since a queue keeps its messages when it is unbound. */
export function leftQueues(declared: Declared, live: VhostState): LeftQueue[] {
  const others = servicesSeenIn(live);
  const left = new Map<string, LeftQueue>();
  for (const queue of live.queues.values()) {
    const name = intakeOf(queue.name, live.partitions) ?? ownerOfDeadQueue(queue.name) ?? queue.name;
    const sent = declared.queues.get(name);
    if (sent?.isConsumed || declared.queues.get(queue.name)?.isConsumed) continue;
    // A stream keeps its messages whether or not they have been read.
    if (isEphemeral(queue) || queue.type === "stream") continue;
    const owner = namedOwnerOf(name, declared.services, others);
    if (owner) left.set(name, { name, ...owner });
    else if (sent)
      left.set(name, { name, service: sent.service, tie: { kind: "sending", isExternal: sent.isExternal } });
  }
  return [...left.values()];
}

/** The longest name wins: `web-shop-audit` is of `web-shop` rather than `web`, if there is such a service at all. */
function namedOwnerOf(
  queue: string,
  ours: ReadonlySet<string>,
  others: ReadonlySet<string>,
): Omit<LeftQueue, "name"> | undefined {
  const read = readServiceQueueName(queue);
  if (!read) return undefined;
  const { owner, mayHaveSuffix } = read;
  if (ours.has(owner)) return { service: owner, tie: { kind: "name" } };
  if (!mayHaveSuffix || others.has(owner)) return undefined;
  for (let end = owner.lastIndexOf("-"); end > 0; end = owner.lastIndexOf("-", end - 1)) {
    const service = owner.slice(0, end);
    if (ours.has(service)) return { service, tie: { kind: "suffix", suffix: owner.slice(end + 1) } };
    if (others.has(service)) break;
  }
  return undefined;
}

/** The dead queue of a queue that a service only sends to is for its reader to watch. */
export function countedFor({ name, tie }: LeftQueue): string[] {
  return tie.kind === "sending" ? [name] : [name, deadQueueName(name)];
}

/** Whether what the queue has parked is the service's. With a suffix, it is not if another is seen to read it. */
export function answersFor({ name, service, tie }: LeftQueue, live: VhostState, counts: Counts): boolean {
  if (tie.kind !== "suffix") return tie.kind === "name";
  const readers = live.readers.get(name);
  return readers ? readers.has(service) : !counts.get(name)?.consumers || live.blindSpot !== undefined;
}

export function* abandonedQueues(left: readonly LeftQueue[], live: VhostState, counts: Counts): Iterable<Drift> {
  const bound = new Set(
    live.bindings.filter((each) => each.destination_type === "queue").map((each) => each.destination),
  );
  for (const each of left) {
    const { name: queue, service, tie } = each;
    const { messages = 0, consumers } = counts.get(queue) ?? {};
    const isFilling = bound.has(queue);
    // The bindings of an empty queue that bears the service's very name are reported as stale.
    if (consumers !== 0 || (messages === 0 && !(isFilling && tie.kind === "suffix"))) continue;
    const holds = `holds ${count(messages, "message")}`;
    if (tie.kind === "sending") {
      const message = `it sends to queue ${quote(queue)}, which has no consumer here or in the files, and ${holds}`;
      const fix = "Start the service that reads it, or stop sending there and delete the queue.";
      // Another system may poll its queue, which takes no consumer.
      yield { code: tie.isExternal ? "unread-queue" : "abandoned-queue", service, queue, messages, message, fix };
      continue;
    }
    const state = `${holds}${isFilling ? ", and is still bound, so it keeps filling" : ""}`;
    const message = `queue ${quote(queue)} is not in the files and has no consumer. It ${state}`;
    yield {
      code: messages > 0 ? "abandoned-queue" : "unread-queue",
      service,
      queue,
      messages,
      message,
      fix: fixFor(each),
    };
  }
}

function fixFor({ service, tie }: LeftQueue): string {
  const remove = "or delete the queue once its messages are not needed.";
  if (tie.kind !== "suffix") return `Bring its consumer back, ${remove}`;
  const otherwise = `If it belongs to a service ${quote(`${service}-${tie.suffix}`)}, start that.`;
  return `Bring back the consumer with queueSuffix ${quote(tie.suffix)}, ${remove} ${otherwise}`;
}
