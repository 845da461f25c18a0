/*
 * V8 builds an async stack trace on demand, by following each promise to whoever awaits it. That tells who waits for a
 * call, and costs nothing until it is asked. The trail ends at a promise with two listeners, and at a plain callback.
 */

const marks = new WeakMap<Promise<unknown>, string>();
let marked = 0;

/**
 * The candidate that waits for the calling async function, as far as the engine can tell. That function must have been
 * resumed from an `await`.
 *
 * @param endsOf The promises in which a candidate's work ends. Nobody else may listen to them.
 */
export function findAwaiting<T>(candidates: readonly T[], endsOf: (each: T) => Promise<unknown>[]): T | undefined {
  const byMark = new Map(candidates.flatMap((each) => endsOf(each).map((end) => [markOf(end), each] as const)));
  return asyncCallers()
    .map((name) => byMark.get(name))
    .find((found) => found !== undefined);
}

/** Awaits the promise in a function with a name of its own, which then ends every trace that leads there. */
function markOf(end: Promise<unknown>): string {
  const known = marks.get(end);
  if (known) return known;
  const name = `hopline-mark-${marked++}`;
  const mark = async (): Promise<unknown> => await end;
  Object.defineProperty(mark, "name", { value: name })().catch(() => {});
  marks.set(end, name);
  return name;
}

/** Through `Reflect`, since a process may have frozen `Error`. */
function asyncCallers(): string[] {
  const { stackTraceLimit, prepareStackTrace } = Error;
  Reflect.set(Error, "stackTraceLimit", Number.POSITIVE_INFINITY);
  Reflect.set(Error, "prepareStackTrace", (_: Error, sites: NodeJS.CallSite[]) =>
    sites.map((site) => site.getFunctionName()),
  );
  try {
    const names: unknown = new Error().stack;
    return Array.isArray(names) ? names : [];
  } finally {
    Reflect.set(Error, "stackTraceLimit", stackTraceLimit);
    Reflect.set(Error, "prepareStackTrace", prepareStackTrace);
  }
}
