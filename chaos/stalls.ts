import type { Entry } from "./journal.js";
import { publisherOf, publishers, replicaNames, services } from "./workload.js";

/** Twice the time after which hopline is to report a standstill. */
export const stallBoundMs = 20_000;

type Span = { readonly from: number; readonly to: number };

/** A time beyond the bound in which a service or a publisher had work, and did none of it. */
export type Stall = Span & {
  readonly who: string;
  /** The longest part of it in which every live replica said that it was ready. */
  readonly readyForMs: number;
};

type HealthChange = Extract<Entry, { kind: "health" }>;

/** Every stall in the journal of a run that ended at `endedAt`. */
export function stallsIn(entries: readonly Entry[], endedAt: number): Stall[] {
  const health = entries.filter((entry) => entry.kind === "health").sort((a, b) => a.at - b.at);
  const parties = [
    ...services.map(({ name }) => ({
      who: name,
      workers: replicaNames(name),
      ...workOfService(entries, name, endedAt),
    })),
    ...publishers.map(({ name }, index) => ({ who: name, workers: [name], ...workOfPublisher(entries, index) })),
  ];
  return parties.flatMap(({ who, workers, waits, progress }) => {
    const changes = health.filter(({ worker }) => workers.some((name) => name === worker));
    return standstills(waits, progress).map((span) => ({ who, ...span, readyForMs: longestReady(span, changes) }));
  });
}

/** A moment of not being ready, as while reconnecting, does not report the stall that goes on after it. */
export function isUnreported({ readyForMs }: Stall): boolean {
  return readyForMs > stallBoundMs;
}

type Work = { readonly waits: readonly Span[]; readonly progress: readonly number[] };

/** A confirmed event waits until a handler first runs for it. After that it may rightly be in a delay queue. */
function workOfService(entries: readonly Entry[], service: string, endedAt: number): Work {
  const progress: number[] = [];
  const firstRun = new Map<number, number>();
  const parked = new Set<number>();
  for (const entry of entries) {
    if (entry.kind === "parked" && entry.service === service) parked.add(entry.n);
    if ((entry.kind !== "handled" && entry.kind !== "failed") || entry.service !== service) continue;
    progress.push(entry.at);
    if (!firstRun.has(entry.n)) firstRun.set(entry.n, entry.at);
  }
  const waits = entries.flatMap((entry) => {
    if (entry.kind !== "settled" || entry.outcome !== "confirmed") return [];
    // No one knows when an event was parked that never reached a handler.
    const to = firstRun.get(entry.n) ?? (parked.has(entry.n) ? entry.at : endedAt);
    return to > entry.at ? [{ from: entry.at, to }] : [];
  });
  return { waits, progress };
}

/** A publisher has work from its first offer to its last. */
function workOfPublisher(entries: readonly Entry[], index: number): Work {
  const progress: number[] = [];
  let offering: Span | undefined;
  for (const entry of entries) {
    if ((entry.kind !== "offered" && entry.kind !== "settled") || publisherOf(entry.n) !== index) continue;
    if (entry.kind === "offered") offering = { from: offering?.from ?? entry.at, to: entry.at };
    else if (entry.outcome === "confirmed") progress.push(entry.at);
  }
  return { waits: offering ? [offering] : [], progress };
}

/** The spans beyond the bound in which something waited all the while, and there was no progress. */
function standstills(waits: readonly Span[], progress: readonly number[]): Span[] {
  const times = progress.toSorted((a, b) => a - b);
  return merged(waits)
    .filter(isBeyondBound)
    .flatMap(({ from, to }) => {
      const marks = [from, ...times.filter((at) => at > from && at < to), to];
      return marks.slice(1).map((mark, index) => ({ from: marks[index] ?? from, to: mark }));
    })
    .filter(isBeyondBound);
}

function isBeyondBound({ from, to }: Span): boolean {
  return to - from > stallBoundMs;
}

function merged(spans: readonly Span[]): Span[] {
  const union: { from: number; to: number }[] = [];
  for (const { from, to } of spans.toSorted((a, b) => a.from - b.from)) {
    const last = union.at(-1);
    if (last && from <= last.to) last.to = Math.max(last.to, to);
    else union.push({ from, to });
  }
  return union;
}

function longestReady({ from, to }: Span, changes: readonly HealthChange[]): number {
  const live = new Map<string, boolean>();
  const readySpans = changes.flatMap(({ worker, state, at }, index) => {
    if (state === "gone") live.delete(worker);
    else live.set(worker, state === "ready");
    const allReady = live.size > 0 && [...live.values()].every(Boolean);
    return allReady ? [{ from: at, to: changes[index + 1]?.at ?? to }] : [];
  });
  return Math.max(0, ...merged(readySpans).map((ready) => Math.min(ready.to, to) - Math.max(ready.from, from)));
}
