import type { ParkedMessage, ParkedOptions } from "hopline";
import { deadQueueName, defaultDelayPrefix, ladderName, ownerOfDeadQueue } from "../../spec/retry-names.js";
import { type Broker, blameCall } from "./broker.js";
import { hasHighLimit, isDeclaredForKeeping, survivesBrowsing } from "./keeping.js";
import { Progress } from "./progress.js";
import { countQueues, readVhost } from "./vhost.js";

/** Which messages a `dead` command is about: those with any of the values in each list that is given. */
export interface Selection {
  id?: string[];
  type?: string[];
  reason?: string[];
  limit?: number;
}

/** How a run through a dead queue went. */
export interface Outcome {
  /** How many messages the queue held at the start. It is 0 if the run ended before it had examined any. */
  readonly total: number;
  readonly examined: number;
  readonly matched: number;
  /** How many were redriven or purged. */
  readonly done: number;
  /** Why it ended early. What was done until then stands. */
  readonly failure?: unknown;
}

const managementPatienceMs = 3000;
const fields = ["id", "type", "reason"] as const;

/** Whether any message is left out, other than by the limit. */
export function isFiltered(selection: Selection): boolean {
  return fields.some((field) => selection[field]);
}

/** A queue that a survey found messages in. */
export interface Surveyed {
  readonly queue: DeadQueue;
  readonly messages: number;
  /** Whether looking at its messages cannot use up their delivery limit. */
  readonly isSafeToBrowse: boolean;
}

/** The dead queues and orphans of a vhost, apart from the empty ones. */
export async function survey(broker: Broker): Promise<Surveyed[]> {
  const live = await readVhost(broker);
  const found = new Map<string, DeadQueue>();
  const isHigh = (name: string): boolean => {
    const info = live.queues.get(name);
    return info !== undefined && hasHighLimit(info, live.version);
  };
  for (const queue of live.queues.values()) {
    const owner = ownerOfDeadQueue(queue.name);
    if (owner && (isDeclaredForKeeping(queue) || live.queues.has(owner)))
      found.set(queue.name, new DeadQueue(broker, owner, isHigh(queue.name)));
  }
  for (const prefix of live.ladders.prefixes) {
    const orphans = ladderName(prefix, "orphans");
    found.set(orphans, new DeadQueue(broker, orphans, isHigh(orphans), prefix));
  }
  const names = [...found.keys()].sort();
  const counts = await countQueues(broker, live, names);
  return names.flatMap((name) => {
    const messages = counts.get(name)?.messages ?? 0;
    const [queue, info] = [found.get(name), live.queues.get(name)];
    return queue && info && messages > 0
      ? { queue, messages, isSafeToBrowse: survivesBrowsing(info, live.version) }
      : [];
  });
}

/** The dead queue that a command names. Only the management API can tell that giving its messages back is safe. */
export async function openDeadQueue(broker: Broker, name: string, assumeHighLimit = false): Promise<DeadQueue> {
  const ask = async (): Promise<boolean> => {
    const api = await broker.management(managementPatienceMs);
    const orphans = ladderName(broker.delayPrefix ?? defaultDelayPrefix, "orphans");
    const isKeeping = ownerOfDeadQueue(name) !== undefined || name === orphans;
    const info = (await api.queue(deadQueueName(name))) ?? (isKeeping ? await api.queue(name) : undefined);
    return info !== undefined && hasHighLimit(info, await api.version());
  };
  return new DeadQueue(broker, name, assumeHighLimit || (broker.hasManagementUrl && (await ask().catch(() => false))));
}

/** The parked messages of one queue, or the orphans of one delay ladder. */
export class DeadQueue {
  readonly name: string;
  readonly #broker: Broker;
  readonly #assumeHighLimit: boolean;
  readonly #delayPrefix: string | undefined;

  constructor(
    broker: Broker,
    name: string,
    assumeHighLimit: boolean,
    delayPrefix: string | undefined = broker.delayPrefix,
  ) {
    this.#assumeHighLimit = assumeHighLimit;
    this.name = name;
    this.#broker = broker;
    this.#delayPrefix = delayPrefix;
  }

  /** Shows each selected message to `see`, and leaves them all in place. */
  async browse(selection: Selection, see: (message: ParkedMessage) => void, signal: AbortSignal): Promise<Outcome> {
    const { listParked } = await import("hopline");
    const { limit } = selection;
    const outcome = await this.#walk(selection, async ({ filter, ...options }) => {
      // Without a filter, the broker sends no more than the limit.
      if (limit !== undefined && !isFiltered(selection))
        return void (await listParked({ ...options, limit, signal })).filter(filter).forEach(see);
      // Without a limit it lists none, so that the bodies of a large queue are not all in memory at once.
      const glance = (message: ParkedMessage): boolean => {
        if (!filter(message)) return false;
        see(message);
        return limit !== undefined;
      };
      await listParked({ ...options, filter: glance, limit, signal });
    });
    if (outcome.failure) throw outcome.failure;
    return outcome;
  }

  async redrive(selection: Selection, declare: boolean, signal: AbortSignal): Promise<Outcome> {
    const { redriveParked } = await import("hopline");
    return this.#walk(selection, (options) => redriveParked({ ...options, limit: selection.limit, declare, signal }));
  }

  async purge(selection: Selection, signal: AbortSignal): Promise<Outcome> {
    const { purgeParked } = await import("hopline");
    return this.#walk(selection, (options) => purgeParked({ ...options, limit: selection.limit, signal }));
  }

  async #walk(
    selection: Selection,
    walk: (options: ParkedOptions & { filter(message: ParkedMessage): boolean }) => Promise<number | undefined>,
  ): Promise<Outcome> {
    const { url } = this.#broker;
    const progress = new Progress();
    let matched = 0;
    const filter = (message: ParkedMessage): boolean => {
      const matches = fields.every((field) => selection[field]?.includes(message[field]) ?? true);
      if (matches) matched++;
      return matches;
    };
    try {
      const onProgress = progress.update.bind(progress);
      const done = await walk({
        url,
        queue: this.name,
        delayPrefix: this.#delayPrefix,
        assumeHighLimit: this.#assumeHighLimit,
        filter,
        onProgress,
      });
      return { ...progress.latest, matched, done: done ?? 0 };
    } catch (failure) {
      return progress.latest.done === 0 ? blameCall(failure) : { ...progress.latest, matched, failure };
    } finally {
      progress.clear();
    }
  }
}
