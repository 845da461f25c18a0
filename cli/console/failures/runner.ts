import type { QueueInfo } from "hopline/tck";
import { ownerOfDeadQueue } from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import type { Broker } from "../../live/broker.js";
import type { DeadQueue, Run, RunObserver, RunOptions } from "../../live/dead/dead-queue.js";
import { turnQueueName } from "../../live/dead/turn.js";
import { countHeld, heldByAnother, heldIn, statisticsAgeMs } from "../../live/held.js";
import { survivesBrowsing } from "../../live/keeping.js";
import { countQueues, type VhostState } from "../../live/vhost.js";
import type { RunProgress } from "../api.js";
import { quickCount } from "../figures/queue-states.js";
import type { Sample } from "../figures/sampler.js";

export type ReportProgress = (progress: RunProgress) => void;

/** Makes the run, with options that it has to pass on. */
type Work = (queue: DeadQueue, options: RunOptions) => Promise<Run>;

const reportEveryMs = 100;

/** Lets a run into a dead queue only where it can do no harm, and while no one else is in it. */
export class Runner {
  readonly #broker: Broker;
  readonly #stopping: AbortSignal;
  /** A user who may not declare a turn still has several tabs. One run at a time also bounds the memory. */
  #last: Promise<unknown> = Promise.resolve();
  /** When a run last left each queue. */
  readonly #leftAt = new Map<string, number>();

  /** @param stopping Ends the runs under way. Nothing else does, since a run that is cut short may change the order. */
  constructor(broker: Broker, stopping: AbortSignal) {
    this.#broker = broker;
    this.#stopping = stopping;
  }

  /** Does the work once that of all earlier calls has ended. */
  inOrder<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  /**
   * Call it within {@link inOrder}. It never rejects: a run that is refused has a `failure`.
   *
   * @param cancel Gives the run up, unless it has begun.
   */
  async run(
    deadQueue: string,
    { live, deadQueues }: Sample,
    report: ReportProgress,
    work: Work,
    cancel?: AbortSignal,
  ): Promise<Run> {
    const nothing = { total: 0, examined: 0, done: 0 };
    const owner = ownerOfDeadQueue(deadQueue) ?? deadQueue;
    const info = live.queues.get(deadQueue);
    const queue = info && deadQueues.get(info);
    if (!queue) return nothing;
    if (!survivesBrowsing(info, live.version)) {
      const way = `Use "hopline dead list", which copies the queue, with the name ${quote(owner)}.`;
      return { ...nothing, failure: new Error(`Its delivery limit is low, so a look could cost a message. ${way}`) };
    }
    const observer = observerFor(owner, report);
    const prepare = async (): Promise<void> => {
      if (!cancel?.aborted) await this.#checkUnread(info, live, () => observer.waits(owner));
      cancel?.throwIfAborted();
    };
    const run = await work(queue, { signal: this.#stopping, stopWaiting: cancel, observer, prepare });
    if (run.examined > 0) this.#leftAt.set(deadQueue, Date.now());
    return run;
  }

  /** Throws if a program that takes no turns is at the queue. */
  async #checkUnread(info: QueueInfo, live: VhostState, onWait: () => void): Promise<void> {
    const { name } = info;
    // The statistics may still show a run of our own, or that of a command whose turn has ended since.
    const isExplained =
      Date.now() - (this.#leftAt.get(name) ?? 0) < statisticsAgeMs || live.queues.has(turnQueueName(name));
    if (heldIn(info) && !isExplained) {
      onWait();
      const held = await countHeld(await this.#broker.management(), name);
      if (held > 0) throw new Error(heldByAnother(held));
    }
    const counts = await countQueues(this.#broker, live, [name], () => {}, quickCount);
    const { consumers, isFromStatistics } = counts.get(name) ?? {};
    if (consumers && !isFromStatistics)
      throw new Error("Another program is reading it. Try again once that has ended.");
  }
}

function observerFor(queue: string, report: ReportProgress): RunObserver {
  let dueAt = 0;
  return {
    waits: () => report({ queue, isWaiting: true, total: 0, examined: 0, done: 0 }),
    update(progress): void {
      if (performance.now() < dueAt) return;
      dueAt = performance.now() + reportEveryMs;
      report({ queue, isWaiting: false, ...progress });
    },
  };
}
