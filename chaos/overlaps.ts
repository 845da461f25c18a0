import type { Entry } from "./journal.js";
import { keyOf, partitioned } from "./workload.js";

/** How long a replica may take to notice that the broker has let it go. */
const noticeWithinMs = 30_000;

type Run = { readonly n: number; readonly by: string; readonly startedAt: number; readonly at: number };

/** Two runs of one key at the same time, on two replicas of the partitioned service. */
export type Overlap = {
  readonly events: readonly [number, number];
  /** One of them ran on a connection that was already lost. */
  readonly isExcused: boolean;
};

/** A run counts as cut off only if its replica then lost its connection, and the broker gave its event to another. */
export function overlapsIn(entries: readonly Entry[]): Overlap[] {
  const losses = entries.flatMap((entry) =>
    entry.kind === "disconnected" || (entry.kind === "health" && entry.state === "gone") ? [entry] : [],
  );
  const byKey = new Map<number, Run[]>();
  for (const entry of entries) {
    if ((entry.kind !== "handled" && entry.kind !== "failed") || entry.service !== partitioned.name) continue;
    const runs = byKey.get(keyOf(entry.n, entry.service)) ?? [];
    byKey.set(keyOf(entry.n, entry.service), runs);
    runs.push(entry);
  }
  return [...byKey.values()].flatMap((runs) => {
    const wasCutOff = (run: Run): boolean =>
      runs.some(({ n, by }) => n === run.n && by !== run.by) &&
      losses.some(({ worker, at }) => worker === run.by && at >= run.startedAt && at <= run.at + noticeWithinMs);
    let open: Run[] = [];
    return runs
      .toSorted((a, b) => a.startedAt - b.startedAt)
      .flatMap((run) => {
        open = [...open.filter(({ at }) => at > run.startedAt), run];
        return open
          .filter(({ by, startedAt }) => by !== run.by && startedAt < run.at)
          .map((other): Overlap => ({ events: [other.n, run.n], isExcused: wasCutOff(other) || wasCutOff(run) }));
      });
  });
}
