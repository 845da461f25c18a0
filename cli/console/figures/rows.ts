import { entryOf } from "../../../spec/maps.js";
import { deadQueueName, highPriorityPrefix, ladderName, readLadderName } from "../../../spec/retry-names.js";
import type { Figure, Figures, QueueRow, ServiceRow } from "../api.js";
import { expiryOf, type QueueState, sum } from "./queue-states.js";
import { rowsOf } from "./roster.js";
import type { Sample } from "./sampler.js";

/** How many messages a dead queue holds. */
export type CountParked = (deadQueue: string) => Figure;

/** The messages in one delay ladder, and where they may be going. */
export interface LadderLoad {
  readonly messages: Figure;
  readonly queues: ReadonlySet<string>;
  readonly takesEvents: boolean;
}

/** What a queue that does not exist holds. */
const absent: QueueState = { ready: 0, unacked: 0, consumers: 0, incoming: 0, outgoing: 0 };

export function queueRows({ live, roster, states }: Sample, countParked: CountParked): QueueRow[] {
  return [...roster.readers.keys()].sort().map((name) => {
    const isOrphans = live.ladders.has(name);
    const info = isOrphans ? undefined : live.queues.get(name);
    const own = (info && states.get(name)) ?? absent;
    const partitions = (live.partitions.get(name)?.queues ?? []).map((each) => states.get(each) ?? absent);
    const over = (some: readonly QueueState[], figure: keyof QueueState): Figure =>
      sum(some.map((each) => each[figure]));
    return {
      name,
      consumers: own.consumers,
      partitions: partitions.length,
      expiresMs: (info && expiryOf(info, live.version)) ?? null,
      backlog: over([own, ...partitions], "ready"),
      unacked: over([own, ...partitions], "unacked"),
      incoming: own.incoming,
      // What the intake acknowledges has only moved on.
      outgoing: over(partitions.length > 0 ? partitions : [own], "outgoing"),
      parked: countParked(isOrphans ? name : deadQueueName(name)),
    };
  });
}

export function ladderLoads({ live, states }: Sample): LadderLoad[] {
  return live.ladders.prefixes.map((prefix) => {
    const levels = [...states].filter(([name]) => {
      const read = readLadderName(name);
      return typeof read?.step === "number" && [prefix, highPriorityPrefix(prefix)].includes(read.prefix);
    });
    const exits = live.ladderExits.filter(({ source }) => source === ladderName(prefix, "out"));
    const toQueues = exits.filter(({ arguments: match }) => "hopline-to-queue" in match);
    return {
      messages: sum(levels.map(([, { ready }]) => ready)),
      queues: new Set(toQueues.map(({ destination }) => destination)),
      takesEvents: toQueues.length < exits.length,
    };
  });
}

/** In no particular order. The orphans of a ladder have a row only while there are any. */
export function serviceRows(
  sample: Sample,
  queues: readonly QueueRow[],
  ladders: readonly LadderLoad[],
): Omit<ServiceRow, "severity">[] {
  const { live, roster } = sample;
  const byRow = new Map<string, QueueRow[]>([...roster.services].map((name) => [name, []]));
  for (const queue of queues) {
    if (live.ladders.has(queue.name) && queue.parked === 0) continue;
    for (const name of rowsOf(queue.name, roster)) entryOf(byRow, name, () => []).push(queue);
  }
  return [...byRow].map(([name, own]) => {
    const names = new Set(own.map((queue) => queue.name));
    const inUse = ladders.filter((each) => each.messages !== 0 && own.some((queue) => each.queues.has(queue.name)));
    return {
      name,
      kind: roster.services.has(name) ? "service" : "queue",
      replicas: replicasOf(name, own, sample),
      ...totalOf(own),
      waiting: sum(inUse.map(({ messages }) => messages)),
      isWaitingShared: inUse.some((each) => each.takesEvents || [...each.queues].some((queue) => !names.has(queue))),
      queues: own,
    };
  });
}

export function totalOf(queues: readonly QueueRow[]): Figures {
  const over = (figure: keyof Figures): Figure => sum(queues.map((queue) => queue[figure]));
  return {
    backlog: over("backlog"),
    unacked: over("unacked"),
    incoming: over("incoming"),
    outgoing: over("outgoing"),
    parked: over("parked"),
  };
}

/** Its connections tell. Where those are unseen or have no names, the consumers of a queue that is its alone do. */
function replicasOf(service: string, queues: readonly QueueRow[], { live, roster }: Sample): Figure {
  const counts = queues.filter(({ name }) => rowsOf(name, roster).length === 1).map(({ consumers }) => consumers);
  const connected = live.replicas.get(service) ?? 0;
  const most = Math.max(connected, ...counts.map((each) => each ?? 0));
  const isUnseen = !!live.blindSpot && counts.length === 0;
  return most === 0 && (isUnseen || counts.includes(null)) ? null : most;
}
