/* For the server and the page alike, so it imports nothing. */

const units = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
  ["second", 1000],
] as const;

/** A number and its noun, such as "1 message" or "20,000 messages". */
export function amount(number: number, noun: string): string {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/** In the largest unit of which there are about two or more, such as "5 days" or "90 seconds". */
export function duration(ms: number): string {
  const [unit, size] = units.find(([, each]) => ms >= 1.95 * each) ?? units[3];
  return amount(Math.round(ms / size), unit);
}
