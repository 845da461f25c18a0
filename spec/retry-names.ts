/* The names of what hopline declares beside gomessaging's exchanges and queues. They are wire format. */

const deadSuffix = ".dead";
const gateSuffix = ".gate";

export const defaultDelayPrefix = "hopline.delay";

/** The queue that keeps another's parked messages. */
export function deadQueueName(queue: string): string {
  return queue + deadSuffix;
}

/** The exchange that exists while the queue's consumer holds messages beyond its prefetch, behind a failing key. */
export function heldBackMarkName(queue: string): string {
  return `${queue}.held`;
}

/** The queue whose dead queue has this name, if it is such a name. */
export function ownerOfDeadQueue(name: string): string | undefined {
  return name.endsWith(deadSuffix) ? name.slice(0, -deadSuffix.length) : undefined;
}

/**
 * What a delay ladder has beside its levels: its last hop, the queue that discards, the one for events whose key was
 * replaced, and the one for lost messages. Services of the first release discard through `sink`.
 */
export type LadderEnd = "out" | "discard" | "relay" | "orphans" | "sink";

/** An exchange or queue of a delay ladder. Only the levels exist a second time, for high priorities. */
export function ladderName(prefix: string, step: number | LadderEnd): string {
  return `${prefix}.${step}`;
}

/** The exchange through which delayed events leave a ladder for this one. */
export function gateName(prefix: string, exchange: string): string {
  return `${prefix}.${exchange}${gateSuffix}`;
}

/** Whether {@link gateName} could have made this name. */
export function isGateName(prefix: string, name: string): boolean {
  return name.startsWith(`${prefix}.`) && name.endsWith(gateSuffix);
}

/** How the names of the levels for high priorities begin. */
export function highPriorityPrefix(prefix: string): string {
  return `${prefix}.high`;
}

/** What {@link ladderName} would have made this name from, if it could have. */
export function readLadderName(name: string): { prefix: string; step: number | LadderEnd } | undefined {
  const [, prefix, level, end] = /^(.*)\.(?:(\d+)|(out|discard|relay|orphans|sink))$/s.exec(name) ?? [];
  return prefix === undefined ? undefined : { prefix, step: (end as LadderEnd | undefined) ?? Number(level) };
}

/** Whether the name is that of a dead queue or of a ladder's orphans, where messages wait for an operator. */
export function isKeepingQueue(name: string): boolean {
  return ownerOfDeadQueue(name) !== undefined || readLadderName(name)?.step === "orphans";
}
