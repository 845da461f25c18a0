import type { ParkedMessage } from "hopline";
import { ownerOfDeadQueue } from "../../../spec/retry-names.js";
import type { Broker } from "../../live/broker.js";
import { turnQueueName } from "../../live/dead/turn.js";
import { heldIn } from "../../live/held.js";
import { countQueues } from "../../live/vhost.js";
import { quickCount } from "../figures/queue-states.js";
import { rowsOf } from "../figures/roster.js";
import type { Sample, Sampler } from "../figures/sampler.js";
import { explain, shown } from "../http/call.js";
import { Refusal } from "../http/refusal.js";
import { type Entry, entryMaker } from "./entry.js";
import { fingerprintIn, fingerprintOf, twinKey } from "./fingerprint.js";
import type { Readings } from "./readings.js";
import type { ReportProgress, Runner } from "./runner.js";

export interface ReaderNeeds {
  readonly broker: Broker;
  readonly sampler: Sampler;
  readonly runner: Runner;
  readonly readings: Readings;
}

/** How many messages are listed, oldest first. Each queue gets `atLeast`, however many the others have taken. */
const listed = { ofOneQueue: 25_000, inAll: 50_000, atLeast: 200 };
/** Someone is likely to open the first messages of each group, so half of the room for contents is theirs. */
const firstOfGroup = 50;
const largestOffered = 256 * 2 ** 10;

/** Reads dead queues, when a person asks for that. */
export class Reader {
  readonly #needs: ReaderNeeds;

  constructor(needs: ReaderNeeds) {
    this.#needs = needs;
  }

  /** @param names The dead queues to read. Default: all. */
  read(names: readonly string[] | undefined, report: ReportProgress): Promise<void> {
    const { sampler, runner, readings } = this.#needs;
    const askedAt = Date.now();
    return runner.inOrder(async () => {
      const sample = await sampler.take();
      const wanted = [...sample.deadQueues.keys()]
        .map(({ name }) => name)
        .filter((name) => !names || names.includes(shown(name)));
      const empty = await this.#emptyAmong(wanted, sample);
      for (const name of wanted) {
        const last = readings.of(name);
        // Another tab has had it read meanwhile.
        if (last && !last.problem && last.readAt > askedAt) continue;
        await this.#read(name, sample, empty.has(name), report);
      }
    });
  }

  /** Reads a message for whose content there was no room. */
  fetch({ key, deadQueue }: Entry, report: ReportProgress): Promise<void> {
    const { sampler, runner, readings } = this.#needs;
    const filter = (message: ParkedMessage): boolean => fingerprintOf(deadQueue, message) === fingerprintIn(key);
    return runner.inOrder(async () => {
      const { done, failure } = await runner.run(deadQueue, await sampler.take(), report, (queue, options) =>
        queue.browse({ ...options, filter, limit: 1 }, (message) => readings.contents.keep(key, message)),
      );
      if (failure) throw failure;
      if (done > 0) return;
      readings.remove(deadQueue, [key], null);
      throw new Refusal(404, "This message was not found. It has left the queue, or another program holds it.");
    });
  }

  /** Counting is far cheaper than a run, and most dead queues are empty. The statistics would miss the latest failures. */
  async #emptyAmong(names: readonly string[], { live }: Sample): Promise<Set<string>> {
    const isHeld = (name: string): boolean => !!heldIn(live.queues.get(name)) || live.queues.has(turnQueueName(name));
    const counts = await countQueues(this.#needs.broker, live, names, () => {}, quickCount);
    const isIdle = (name: string): boolean => counts.get(name)?.messages === 0 && counts.get(name)?.consumers === 0;
    return new Set(names.filter((name) => isIdle(name) && !isHeld(name)));
  }

  async #read(deadQueue: string, sample: Sample, isEmpty: boolean, report: ReportProgress): Promise<void> {
    const { runner, readings } = this.#needs;
    const rows = rowsOf(ownerOfDeadQueue(deadQueue) ?? deadQueue, sample.roster).map(shown);
    if (isEmpty)
      return readings.put({ deadQueue, rows, readAt: Date.now(), total: 0, isCut: false, entries: new Map() });

    const others = readings.all.filter((each) => each.deadQueue !== deadQueue);
    const room = listed.inAll - others.reduce((sum, { entries }) => sum + entries.size, 0);
    const limit = Math.max(listed.atLeast, Math.min(listed.ofOneQueue, room));
    const last = readings.of(deadQueue);
    const found = new Map<string, Entry>();
    const [describe, groups] = [entryMaker(deadQueue, rows), new Map<string, number>()];
    const twins = new Map<string, number>();
    const see = (message: ParkedMessage): void => {
      const fingerprint = fingerprintOf(deadQueue, message);
      const key = found.has(fingerprint) ? twinKey(fingerprint, tally(twins, fingerprint) + 1) : fingerprint;
      const entry = last?.entries.get(key) ?? describe(message, key);
      found.set(entry.key, entry);
      const share = tally(groups, entry.group) < firstOfGroup ? 1 : 0.5;
      if (message.body.length <= largestOffered) readings.contents.offer(entry.key, message, share);
    };
    const { total, failure } = await runner.run(deadQueue, sample, report, (queue, options) =>
      queue.browse({ ...options, limit }, see),
    );
    const problem = failure === undefined ? undefined : explain(failure);
    // What was listed before is of more use than nothing.
    if (problem && last && found.size === 0) return readings.put({ ...last, total: null, problem });
    const isCut = found.size === limit && total > limit;
    readings.put({
      deadQueue,
      rows,
      readAt: Date.now(),
      total: problem ? null : total,
      isCut,
      problem,
      entries: found,
    });
  }
}

/** Counts one more, and gives how many came before. */
function tally(counts: Map<string, number>, name: string): number {
  const before = counts.get(name) ?? 0;
  counts.set(name, before + 1);
  return before;
}
