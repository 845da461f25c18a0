import type { ParkedMessage } from "hopline";
import { entryOf } from "../../../spec/maps.js";

/** The messages that failed in the same way. */
export interface ErrorGroup {
  count: number;
  readonly reason: string;
  /** That of the first of them. */
  readonly error: string;
  readonly types: string[];
  /** How many had been redriven before. */
  redriven: number;
  /** When the earliest and the latest were parked, or `""`. */
  firstParkedAt: string;
  lastParkedAt: string;
}

export type Failure = Pick<ParkedMessage, "type" | "reason" | "parkedAt" | "redrives"> & { readonly error: string };

const mostTypes = 100;

/** The same for all messages that failed in one way. Ids and numbers in an error make no difference. */
export function kindOfFailure({ reason, error }: Pick<Failure, "reason" | "error">): string {
  return JSON.stringify([reason, shapeOf(error)]);
}

/** Groups messages by their kind of failure, the largest group first. */
export function summarize(
  failures: Iterable<Failure>,
  kindOf: (failure: Failure) => string = kindOfFailure,
): ErrorGroup[] {
  const groups = new Map<string, ErrorGroup>();
  for (const failure of failures) {
    const { type, reason, error, parkedAt, redrives } = failure;
    const empty = (): ErrorGroup => ({
      count: 0,
      reason,
      error,
      types: [],
      redriven: 0,
      firstParkedAt: "",
      lastParkedAt: "",
    });
    const group = entryOf(groups, kindOf(failure), empty);
    group.count++;
    if (redrives > 0) group.redriven++;
    if (type && group.types.length < mostTypes && !group.types.includes(type)) group.types.push(type);
    if (parkedAt && (!group.firstParkedAt || parkedAt < group.firstParkedAt)) group.firstParkedAt = parkedAt;
    if (parkedAt > group.lastParkedAt) group.lastParkedAt = parkedAt;
  }
  return [...groups.values()].sort((a, b) => b.count - a.count);
}

/** A status is kept, since 404 and 503 are different errors. */
function shapeOf(error: string): string {
  return error.replace(/((?:status|code|http)\W{1,3}\d+\b)|[\w-]+/gi, (word, status) =>
    status || !/\d/.test(word) ? word : "#",
  );
}
