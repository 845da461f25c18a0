import type { Figure, Race, Target } from "./results.js";
import type { ClientName } from "./scenarios.js";

/** One scenario's medians, as a Markdown table that also reads well in a terminal. */
export function raceReport(race: Race): string {
  const { title, name, clients, work, rounds } = race.scenario;
  const figures: [heading: string, figure: Figure, digits: number][] = [
    ["CPU µs", "cpuMicroseconds", 1],
    ["Peak MiB", "peakMiB", 0],
    ["Import ms", "importMs", 0],
  ];
  if (work === "request") figures.unshift(["p50 ms", "p50Ms", 2], ["p99 ms", "p99Ms", 2]);
  const row = (client: ClientName): string[] => {
    const rates = race.values(client);
    return [
      client,
      number(race.median(client)),
      `${number(rates[0])} to ${number(rates.at(-1))}`,
      number(race.median(client) / race.bestPeer(), 2),
      ...figures.map(([, figure, digits]) => number(race.median(client, figure), digits)),
    ];
  };
  const headings = ["Client", "Per second", "Range", "To fastest peer", ...figures.map(([heading]) => heading)];
  const retained = race.rounds.get("hopline")?.[0]?.retainedMiB?.map((mebibytes) => number(mebibytes, 1));
  const memory = retained ? `\n\nMiB retained after each tenth: ${retained.join(", ")}` : "";
  return `${title} (${name}; medians of ${rounds} rounds)\n\n${table([headings, ...clients.map(row)])}${memory}`;
}

export function targetReport(targets: readonly Target[]): string {
  const rows = targets.map(({ what, ratio, bound, isMet }) => [
    what,
    number(ratio, 2),
    bound,
    isMet ? "met" : "MISSED",
  ]);
  return table([["Target", "Ratio", "Bound", "Result"], ...rows]);
}

export function number(value = Number.NaN, digits = 0): string {
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return Number.isFinite(value) ? value.toLocaleString("en-US", options) : "";
}

export function table([headings = [], ...rows]: readonly string[][]): string {
  const widths = headings.map((heading, column) =>
    Math.max(heading.length, ...rows.map((row) => row[column]?.length ?? 0)),
  );
  const line = (cells: string[]): string =>
    `| ${cells.map((cell, column) => cell[column === 0 ? "padEnd" : "padStart"](widths[column] ?? 0)).join(" | ")} |`;
  const rule = widths.map((width, column) => (column === 0 ? "-" : ":").padStart(width, "-"));
  return [headings, rule, ...rows].map(line).join("\n");
}
