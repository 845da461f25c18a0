import type { ParkedMessage } from "hopline";
import { quote } from "../../../spec/text.js";
import type { Deed, Run } from "./dead-queue.js";
import { type Look, look, otherReaderOf } from "./look.js";
import { isShared, Ownership, type Scope, type Target } from "./scope.js";
import { isFiltered, mayBeWhole, needsLook, type Selection, Selector } from "./selection.js";
import { type Summary, summaryOf } from "./summary.js";
import type { UnhandledCheck } from "./unhandled.js";

export interface ChangeOptions {
  readonly dryRun?: boolean;
  readonly declare?: boolean;
  readonly unhandled?: UnhandledCheck;
  /** Where there is someone to ask: before a purge, and before a redrive that has drawn a warning. */
  agree?(counts: readonly QueueCount[]): Promise<boolean>;
  /** A warning comes before the message that it concerns is sent. */
  remark(text: string): void;
  readonly signal: AbortSignal;
}

export interface QueueCount {
  readonly queue: string;
  readonly messages: number;
}

/** What became of one queue. */
export interface Changed extends Run {
  readonly queue: string;
  readonly matched: number;
  /** Whether its `total` is known. */
  readonly isCounted: boolean;
  /** In a dry run: what would have been changed. */
  readonly messages: readonly Summary[];
}

interface Step {
  readonly target: Target;
  /** What an earlier look found. No other message was agreed to, even where someone else has taken these since. */
  readonly seen?: { readonly total: number; readonly matches: readonly Summary[] };
}

/** A key that holds an id would draw a warning for each message. */
const mostWarnings = 20;

/**
 * Redrives or purges the selected messages, queue by queue. Whatever is wrong with the selection is thrown before
 * anything is changed. A queue that fails later is reported among the others.
 */
export async function change(deed: Deed, scope: Scope, given: Selection, options: ChangeOptions): Promise<Changed[]> {
  const { dryRun, declare, remark, signal } = options;
  const warnings = new Warnings(options);
  const { selection, steps } = await plan(deed, scope, given, options, warnings);
  const selector = new Selector(selection, "whole");
  const ownership = new Ownership(scope, "change");
  const results: Changed[] = [];
  let left = selection.limit;

  for (const { target, seen } of steps) {
    if (signal.aborted || left === 0) break;
    let otherReader: string | undefined;
    // Asked first, since this run will show in the statistics too.
    const prepare = async (): Promise<void> => {
      otherReader = await otherReaderOf(target, scope);
    };
    const wasSeen = seen && among(seen.matches);
    const messages: Summary[] = [];
    let matched = 0;
    const selects = (message: ParkedMessage): boolean => {
      if (!ownership.admits(target, message) || !selector.matches(message) || wasSeen?.(message) === false)
        return false;
      warnings.giveFor(message);
      if (dryRun) messages.push(summaryOf(message));
      matched++;
      return true;
    };
    // A purge that leaves nothing has nothing to copy back, and so needs no write permission.
    const takesAll = deed === "purge" && !dryRun && !seen && !isShared(target) && !isFiltered(selection);
    const run: Run =
      seen?.matches.length === 0
        ? await prepare().then(() => ({ total: seen.total, examined: seen.total, done: 0 }))
        : await target.queue.change(deed, {
            filter: takesAll ? undefined : selects,
            limit: seen?.matches.length ?? left,
            prepare,
            dryRun,
            declare,
            signal,
          });
    if (left !== undefined) left -= run.done;
    if (takesAll) matched = run.examined;
    const isCounted = !otherReader && (run.examined > 0 || !(run.failure || signal.aborted));
    const failure = run.failure ?? (otherReader ? new Error(otherReader) : undefined);
    if (!ownership.isForeign(target))
      results.push({ ...run, failure, queue: target.queue.name, matched, isCounted, messages });
  }
  // The limit or the signal may have ended it before the last queue.
  for (const { queue, isDoubtful } of scope.targets) {
    if (isDoubtful || results.some((each) => each.queue === queue.name)) continue;
    const total = signal.aborted ? undefined : await queue.count();
    const nothing = { examined: 0, matched: 0, done: 0, messages: [] };
    results.push({ ...nothing, queue: queue.name, total: total ?? 0, isCounted: total !== undefined });
  }
  if (signal.aborted || steps.some(({ seen }) => seen)) return results;
  ownership.checkName();
  for (const text of [...ownership.remarks(), ...selector.remarks(left !== 0)]) remark(text);
  return results;
}

/** Looks first only where a person is to be asked, or the selection depends on what is there. */
async function plan(
  deed: Deed,
  scope: Scope,
  selection: Selection,
  { agree, dryRun, remark, signal }: ChangeOptions,
  warnings: Warnings,
): Promise<{ selection: Selection; steps: Step[] }> {
  const ask = dryRun ? undefined : agree;
  if (!ask && !needsLook(selection)) return { selection, steps: scope.targets.map((target) => ({ target })) };
  const { queues, ids, remarks } = await look(scope, selection, {
    keep: summaryOf,
    limitIs: "all",
    purpose: "change",
    signal,
  });
  const failed = queues.find(({ problem }) => problem);
  if (failed)
    throw new Error(
      `Nothing was changed, since ${quote(failed.target.queue.name)} was not read in full. ${failed.problem}`,
    );
  if (!agree) refuseOtherIds(ids);
  for (const [start, id] of ids) if (start !== id) remark(`${quote(start)} stands for ${quote(id)}.`);
  for (const text of remarks) remark(text);
  for (const { matches } of queues) for (const message of matches) warnings.giveFor(message);

  const counts = queues
    .map(({ target, matches }) => ({ queue: target.queue.name, messages: matches.length }))
    .filter(({ messages }) => messages > 0);
  if (ask && counts.length > 0 && (deed === "purge" || warnings.areAny) && !(await ask(counts)))
    throw new Error(`Nothing was ${deed === "purge" ? "deleted" : "redriven"}.`);
  return {
    selection: { ...selection, id: selection.id && [...ids.values()] },
    steps: queues.map(({ target, total, matches }) => ({
      target,
      seen: { total: total ?? 0, matches },
    })),
  };
}

/** Tells whether a message is one of these, and then counts that one as taken. */
function among(summaries: readonly Summary[]): (message: ParkedMessage) => boolean {
  const left = new Map<string, number>();
  for (const text of summaries.map((each) => JSON.stringify(each))) left.set(text, (left.get(text) ?? 0) + 1);
  return (message) => {
    const text = JSON.stringify(summaryOf(message));
    const copies = left.get(text) ?? 0;
    if (copies > 0) left.set(text, copies - 1);
    return copies > 0;
  };
}

/** Where no one is asked. Or a script that takes `order-1` twice would take `order-12` the second time. */
function refuseOtherIds(ids: Look<unknown>["ids"]): void {
  for (const [start, id] of ids) {
    if (start !== id && mayBeWhole(start, id))
      throw new Error(`No message has the id ${quote(start)}. If you mean ${quote(id)}, give its whole id.`);
  }
}

/** Gives each warning about a redrive once. */
class Warnings {
  readonly #options: Pick<ChangeOptions, "remark" | "unhandled">;
  readonly #given = new Set<string>();

  constructor(options: Pick<ChangeOptions, "remark" | "unhandled">) {
    this.#options = options;
  }

  get areAny(): boolean {
    return this.#given.size > 0;
  }

  giveFor(message: Parameters<UnhandledCheck>[0]): void {
    if (this.#given.size >= mostWarnings) return;
    for (const warning of this.#options.unhandled?.(message) ?? []) {
      if (!this.#given.has(warning)) this.#options.remark(`Warning: ${warning}`);
      this.#given.add(warning);
    }
  }
}
