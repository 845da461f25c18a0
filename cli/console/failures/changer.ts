import { once } from "node:events";
import type { ParkedMessage } from "hopline";
import { entryOf } from "../../../spec/maps.js";
import { ownerOfDeadQueue } from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import type { DeadQueue, Run, RunOptions } from "../../live/dead/dead-queue.js";
import { readUnhandled } from "../../live/dead/unhandled.js";
import type { Deed, Outcome, Plan } from "../api.js";
import type { Sample } from "../figures/sampler.js";
import { explain } from "../http/call.js";
import { amount } from "../wording.js";
import type { Entry } from "./entry.js";
import { fingerprintIn, fingerprintOf } from "./fingerprint.js";
import type { ReaderNeeds } from "./reader.js";
import type { ReportProgress } from "./runner.js";

const mostWarnings = 10;

/** Redrives and purges messages that a reading has listed, and no others. */
export class Changer {
  readonly #needs: ReaderNeeds;
  readonly #declares: boolean;

  constructor(needs: ReaderNeeds, declares: boolean) {
    this.#needs = needs;
    this.#declares = declares;
  }

  /** What a person is asked to confirm. */
  async plan(deed: Deed, entries: readonly Entry[]): Promise<Plan> {
    const queues = [...byDeadQueue(entries)].map(([name, some]) => ({
      queue: ownerOfDeadQueue(name) ?? name,
      count: some.length,
    }));
    const warnings = new Set<string>();
    if (deed === "redrive" && entries.length > 0) {
      const { broker } = this.#needs;
      const names = queues.map(({ queue }) => queue);
      const check = await readUnhandled(broker, names, await broker.management(), (text) => warnings.add(text));
      for (const entry of entries) {
        if (warnings.size >= mostWarnings) break;
        for (const warning of check(entry)) warnings.add(warning);
      }
    }
    return { keys: entries.map(({ key }) => key), queues, warnings: [...warnings] };
  }

  /** @param cancel No further message is taken once it aborts. The run still goes to its end, which keeps the order. */
  change(deed: Deed, keys: readonly string[], cancel: AbortSignal, report: ReportProgress): Promise<Outcome> {
    const { sampler, runner, readings } = this.#needs;
    let hasBegun = false;
    const cancelled: Outcome = { done: 0, gone: 0, problems: [], wasCancelled: true };
    const changing = runner.inOrder(async () => {
      hasBegun = true;
      if (cancel.aborted) return cancelled;
      const wanted = new Set(keys);
      const entries = [...wanted].flatMap((key) => readings.find(key) ?? []);
      const sample = await sampler.take();
      let [done, gone] = [0, wanted.size - entries.length];
      const problems: string[] = [];
      for (const [deadQueue, chosen] of byDeadQueue(entries)) {
        if (cancel.aborted) break;
        const before = done;
        const reportAll: ReportProgress = (progress) => report({ ...progress, done: before + progress.done });
        const result = await this.#changeIn(deadQueue, sample, { deed, chosen, cancel }, reportAll);
        done += result.done;
        gone += result.gone;
        if (result.problem)
          problems.push(`Queue ${quote(ownerOfDeadQueue(deadQueue) ?? deadQueue)}: ${result.problem}`);
      }
      return { done, gone, problems, wasCancelled: cancel.aborted && done + gone < wanted.size };
    });
    return Promise.race([changing, once(cancel, "abort").then(() => (hasBegun ? changing : cancelled))]);
  }

  async #changeIn(
    deadQueue: string,
    sample: Sample,
    { deed, chosen, cancel }: { deed: Deed; chosen: readonly Entry[]; cancel: AbortSignal },
    report: ReportProgress,
  ): Promise<{ done: number; gone: number; problem?: string }> {
    const { runner, readings } = this.#needs;
    const left = new Set(chosen.map(({ key }) => key));
    // Twins stand in the queue as they do in the list, so the second of them there is the second here.
    const twins = new Map(chosen.map(({ key }): [string, string[]] => [fingerprintIn(key), []]));
    for (const key of readings.of(deadQueue)?.entries.keys() ?? []) twins.get(fingerprintIn(key))?.push(key);
    const taken: string[] = [];
    const filter = (message: ParkedMessage): boolean => {
      const key = cancel.aborted ? undefined : twins.get(fingerprintOf(deadQueue, message))?.shift();
      return key !== undefined && left.delete(key) && taken.push(key) > 0;
    };
    const own = { filter, limit: chosen.length, declare: this.#declares };
    const work = (queue: DeadQueue, options: RunOptions): Promise<Run> => queue.change(deed, { ...options, ...own });
    const { done, total, examined, failure } = await runner.run(deadQueue, sample, report, work, cancel);

    if (failure !== undefined && failure === cancel.reason) return { done: 0, gone: 0 };
    if (failure !== undefined || done < taken.length) {
      // Which of them have left is not known, so the queue has to be read again.
      if (done > 0) readings.forget(deadQueue);
      const stayed = `${amount(taken.length - done, "message")} stayed, since their own queue is still gone.`;
      const problem = failure === undefined ? stayed : explain(failure).replace("declare: false", "--no-declare");
      return { done, gone: 0, problem };
    }
    const missing = cancel.aborted || examined < total ? [] : [...left];
    // If another program holds the missing ones, the run's count has left them out.
    readings.remove(deadQueue, [...taken, ...missing], missing.length > 0 ? null : total - done);
    return { done, gone: missing.length };
  }
}

function byDeadQueue(entries: readonly Entry[]): Map<string, Entry[]> {
  const found = new Map<string, Entry[]>();
  for (const entry of entries) entryOf(found, entry.deadQueue, () => []).push(entry);
  return found;
}
