import { InvalidArgumentError } from "commander";

const units: readonly (readonly [names: RegExp, ms: number])[] = [
  [/^(?:s|secs?|seconds?)$/, 1000],
  [/^(?:m|mins?|minutes?)$/, 60_000],
  [/^(?:h|hrs?|hours?)$/, 3_600_000],
  [/^(?:d|days?)$/, 86_400_000],
  [/^(?:w|weeks?)$/, 604_800_000],
];
const timestamp = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?$/i;

/**
 * The moment that a time ago or a timestamp names. Whatever could be read in two ways is refused.
 *
 * @param minutesEast How far this machine's clock is ahead of UTC at a moment.
 */
export function readMoment(
  typed: string,
  now: number,
  minutesEast = (moment: Date): number => -moment.getTimezoneOffset(),
): Date {
  const text = typed.trim();
  const agoMs = durationOf(text.replace(/^-| ago$/g, ""));
  const moment = agoMs === undefined ? timestampOf(text, minutesEast) : new Date(now - agoMs);
  if (moment && !Number.isNaN(moment.getTime())) return moment;
  throw new InvalidArgumentError(
    "It must be a time ago, such as 30m, 2h or 3d, or a timestamp with the year first, such as 2026-12-21T14:30Z.",
  );
}

function durationOf(text: string): number | undefined {
  if (!/^(?:\d+(?:\.\d+)? ?[a-z]+ ?)+$/.test(text)) return undefined;
  const parts = [...text.matchAll(/([\d.]+) ?([a-z]+)/g)];
  const msOf = (unit = ""): number => units.find(([names]) => names.test(unit))?.[1] ?? Number.NaN;
  return parts.reduce((sum, [, amount, unit]) => sum + Number(amount) * msOf(unit), 0);
}

function timestampOf(text: string, minutesEast: (moment: Date) => number): Date | undefined {
  const [, day, time = "00:00", seconds = "", zone] = timestamp.exec(text) ?? [];
  const clock = `${day}T${time}${seconds}`;
  const inUtc = new Date(`${clock}Z`);
  // JavaScript takes 30 February for a day in March.
  if (Number.isNaN(inUtc.getTime()) || !inUtc.toISOString().startsWith(`${day}T`)) return undefined;
  if (zone)
    return /^[ZU]/i.test(zone) ? inUtc : new Date(`${clock}${zone.slice(0, 3)}:${zone.slice(3).slice(-2) || "00"}`);
  const east = minutesEast(inUtc);
  if (east === 0) return inUtc;
  const offset = (east < 0 ? "-" : "+") + new Date(Math.abs(east) * 60_000).toISOString().slice(11, 16);
  throw new InvalidArgumentError(
    `It names no time zone. Write ${clock}Z for UTC, or ${clock}${offset} for local time.`,
  );
}
