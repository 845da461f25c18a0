import type { BatchOutcome } from "./batch-call.js";

/** What running a batch needs to know of its members, and to do with them. */
export interface SplitNeeds<Member> {
  call(part: readonly Member[]): Promise<BatchOutcome>;
  /** Its `orderBy` key, as any value that is the same for that key. */
  keyOf(member: Member): unknown;
  /** Whether it may be run once more. */
  mayGoOn(member: Member): boolean;
  end(member: Member, error?: Error): void;
  /** It is for a later batch, and has used no attempt. */
  putBack(member: Member): void;
}

/**
 * Runs a batch until each member has succeeded, has failed by itself, or is put back. It works from the front, so that
 * order is kept. A part that throws is halved, and the width doubles only after a success: while everything fails, each
 * member costs one call.
 */
export async function runSplitting<Member>(members: readonly Member[], needs: SplitNeeds<Member>): Promise<void> {
  const failedKeys = new Set<unknown>();
  let rest = members;
  for (let width = rest.length; rest.length > 0; ) {
    const part = rest.slice(0, width);
    const { failures, error } = await needs.call(part);
    const again: Member[] = [];
    part.forEach((member, place) => {
      const key = needs.keyOf(member);
      const failure = failures.get(place) ?? (part.length === 1 ? error : undefined);
      if (failure && key !== undefined) failedKeys.add(key);
      if (failure) needs.end(member, failure);
      else if (failedKeys.has(key)) needs.putBack(member);
      else if (error) again.push(member);
      else needs.end(member);
    });
    if (!error) width *= 2;
    else if (failures.size === 0) width = Math.ceil(part.length / 2);
    rest = [...again, ...rest.slice(part.length)].filter((member) => {
      const key = needs.keyOf(member);
      if (!failedKeys.has(key) && needs.mayGoOn(member)) return true;
      if (key !== undefined) failedKeys.add(key);
      needs.putBack(member);
      return false;
    });
  }
}
