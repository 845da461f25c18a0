import type { Entrant, Figure, Race, Spread } from "./results.js";

/** One scenario's medians and ratios, as Markdown tables that also read well in a terminal. */
export function raceReport(race: Race): string {
  const { title, name, work } = race.scenario;
  const figures: [heading: string, figure: Figure, digits: number][] = [
    ["CPU µs", "cpuMicroseconds", 1],
    ["Peak MiB", "peakMiB", 0],
    ["Import ms", "importMs", 0],
  ];
  if (work === "request") figures.unshift(["p50 ms", "p50Ms", 2], ["p99 ms", "p99Ms", 2]);
  const rows = race
    .ranked()
    .map((entrant) => [
      entrant,
      number(race.rounds.get(entrant)?.length),
      ...cellsOf(race.spread(entrant)),
      ...figures.map(([, figure, digits]) => number(race.spread(entrant, figure).median, digits)),
    ]);
  const headings = ["Client", "Rounds", "Per second", "Middle half", ...figures.map(([heading]) => heading)];
  const ratios = ratioRows(race);
  const retained = race.rounds.get("hopline")?.[0]?.retainedMiB?.map((mebibytes) => number(mebibytes, 1));
  return [
    `${title} (${name})`,
    table([headings, ...rows]),
    ...(ratios.length > 0 ? [table([["Ratio within a round", "Median", "Middle half"], ...ratios])] : []),
    ...(retained ? [`MiB retained after each tenth: ${retained.join(", ")}`] : []),
  ].join("\n\n");
}

/** Those whose two sides have both run. */
function ratioRows(race: Race): string[][] {
  type Comparison = [what: string, figure: Figure, entrant: Entrant, other: Entrant | undefined];
  const features = race.scenario.clients.filter((name) => name.startsWith("hopline+"));
  const comparisons: Comparison[] = [
    ["Rate", "perSecond", "hopline", race.bestPeer()],
    ["Rate", "perSecond", "hopline", "limit"],
    ["CPU", "cpuMicroseconds", "hopline", race.bestPeer("cpuMicroseconds")],
    ["Peak memory", "peakMiB", "hopline", race.bestOf("amqplib", "peakMiB")],
    ["Import time", "importMs", "hopline", race.scenario.isYoung ? race.bestOf("amqplib", "importMs") : undefined],
    ...features.map((feature): Comparison => ["CPU", "cpuMicroseconds", feature, "hopline"]),
    ["CPU", "cpuMicroseconds", "hopline+tracing", "hopline+sdk"],
  ];
  return comparisons.flatMap(([what, figure, entrant, other]) => {
    const ratio = race.ratio(entrant, other, figure);
    return Number.isFinite(ratio.median) ? [[`${what}: ${entrant} to ${other}`, ...cellsOf(ratio, 2)]] : [];
  });
}

function cellsOf({ low, median, high }: Spread, digits = 0): string[] {
  return [number(median, digits), `${number(low, digits)} to ${number(high, digits)}`];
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
