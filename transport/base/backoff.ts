/** How waits grow between attempts to reach the broker. */
export interface Backoff {
  readonly initialMs: number;
  readonly maxMs: number;
}

/**
 * The wait after so many failures in a row: between half and all of a ceiling that grows by half each time.
 * The slow growth keeps the wait after an outage a small part of that outage; the jitter keeps a fleet out of step.
 */
export function backoffMs({ initialMs, maxMs }: Backoff, failures: number, random = Math.random()): number {
  return Math.round(Math.min(maxMs, initialMs * 1.5 ** failures) * (0.5 + random / 2));
}
