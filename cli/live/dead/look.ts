import type { ParkedMessage } from "hopline";
import { reasonOf } from "../../errors.js";
import { someOf } from "../../suggestion.js";
import { countHeld, heldByAnother } from "../held.js";
import { isShared, Ownership, type Scope, type Target } from "./scope.js";
import { isFiltered, type Selection, Selector } from "./selection.js";

/** What a look found in one queue. */
export interface Found<T> {
  readonly target: Target;
  /** How many messages it holds, selected or not, or `null` if that is unknown. */
  readonly total: number | null;
  /** Whether every one of them was looked at. */
  readonly complete: boolean;
  readonly matches: readonly T[];
  /** What kept the look from seeing all that it was asked to. */
  readonly problem?: string;
}

export interface Look<T> {
  readonly queues: readonly Found<T>[];
  /** The whole id for each one that was given. */
  readonly ids: ReadonlyMap<string, string>;
  readonly remarks: readonly string[];
}

export interface LookOptions<T> {
  /** What to keep of a match. */
  keep(message: ParkedMessage): T;
  /** Whether the selection's limit holds for each queue, or for them all. */
  readonly limitIs: "each" | "all";
  readonly purpose: "show" | "change";
  readonly signal: AbortSignal;
}

/**
 * Finds the selected messages, and leaves them all in place. A queue that fails is reported among the others, unless it
 * alone was asked for. Throws if the selection turns out to be ambiguous or misspelt.
 */
export async function look<T extends { readonly id: string }>(
  scope: Scope,
  selection: Selection,
  { keep, limitIs, purpose, signal }: LookOptions<T>,
): Promise<Look<T>> {
  const selector = new Selector(selection, "starts");
  const ownership = new Ownership(scope, purpose);
  const limitAfter = (taken: number): number | undefined =>
    selection.limit === undefined ? undefined : selection.limit - (limitIs === "all" ? taken : 0);
  const seen: Found<T>[] = [];
  let hasSeenAll = true;

  for (const target of scope.targets) {
    const { queue, counted = null, unread } = target;
    // Any later message may make the start of an id ambiguous.
    const limit = selection.id ? undefined : limitAfter(countMatches(seen));
    if (limit === 0 || signal.aborted) break;
    const matches: T[] = [];
    if (unread) {
      seen.push({ target, total: counted, complete: false, matches, problem: counted === null ? unread : undefined });
      continue;
    }
    const selects = (message: ParkedMessage): boolean => ownership.admits(target, message) && selector.matches(message);
    const filter = isShared(target) || isFiltered(selection) ? selects : undefined;
    const { total, examined, failure } = await queue.browse({ filter, limit, signal }, (each) =>
      matches.push(keep(each)),
    );
    if (failure && scope.kind === "queue") throw failure;
    if (matches.length === limit && (examined < total || limitIs === "all")) hasSeenAll = false;
    if (failure) seen.push({ target, total: total || counted, complete: false, matches, problem: reasonOf(failure) });
    else if (!ownership.isForeign(target)) seen.push({ target, total, complete: examined === total, matches });
  }
  if (signal.aborted) return { queues: [], ids: new Map(), remarks: [] };

  ownership.checkName();
  if (hasSeenAll) selector.checkReasons();
  const ids = selector.wholeIds();
  const meant = new Set(ids.values());
  const queues: Found<T>[] = [];
  for (const found of seen) {
    const wanted = selection.id ? found.matches.filter(({ id }) => meant.has(id)) : found.matches;
    const matches = wanted.slice(0, limitAfter(countMatches(queues)));
    queues.push({ ...found, matches, complete: found.complete && matches.length === wanted.length });
  }
  return {
    queues: await Promise.all(queues.map((found) => withHeld(found, scope))),
    ids,
    remarks: [...ownership.remarks(), ...selector.remarks(hasSeenAll)],
  };
}

/** What a command fails with, having shown the rest. */
export function failureIn(queues: readonly Found<unknown>[]): Error | undefined {
  const failed = queues.filter(({ problem }) => problem);
  const names = someOf(failed.map(({ target }) => target.queue.name));
  return failed[0] && new Error(`More may be parked in ${names}. ${failed[0].problem}`);
}

function countMatches(queues: readonly Found<unknown>[]): number {
  return queues.reduce((sum, { matches }) => sum + matches.length, 0);
}

/** Finding nothing is no all-clear while another run, or another tool, holds messages of the queue. */
async function withHeld<T>(found: Found<T>, scope: Scope): Promise<Found<T>> {
  const problem = found.matches.length === 0 && !found.problem && (await otherReaderOf(found.target, scope));
  return problem ? { ...found, complete: false, problem } : found;
}

/** Says so if someone else holds messages of the queue. */
export async function otherReaderOf({ heldIn }: Target, { api }: Scope): Promise<string | undefined> {
  const held = api && heldIn ? await countHeld(api, heldIn) : 0;
  return held > 0 ? heldByAnother(held) : undefined;
}
