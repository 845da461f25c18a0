import { number } from "./report.js";
import type { Race, Spread } from "./results.js";
import type { ClientName } from "./scenarios.js";

const charted = ["consume-200", "consume-20", "publish-500", "request-100", "cluster", "distant"];
const panel = { width: 470, height: 210, label: 185, bar: 205, row: 22 };

/** The headline races as bars, each client with its better socket setting, and a line for the middle half of its rounds. */
export function chart(races: readonly Race[]): string {
  const shown = charted.flatMap((name) => races.find(({ scenario }) => scenario.name === name) ?? []);
  const [width, height] = [2 * panel.width, Math.ceil(shown.length / 2) * panel.height];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="12">`,
    "<title>Messages per second: hopline beside its peers</title>",
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...shown.flatMap((race, index) => [
      `<g transform="translate(${(index % 2) * panel.width} ${Math.floor(index / 2) * panel.height})" fill="#1f2328">`,
      ...drawPanel(race),
      "</g>",
    ]),
    "</svg>\n",
  ].join("\n");
}

function drawPanel(race: Race): string[] {
  const rateOf = (name: ClientName): Spread => race.spread(race.bestOf(name));
  const clients = race.scenario.clients.toSorted((a, b) => rateOf(b).median - rateOf(a).median);
  const highest = Math.max(...clients.map((name) => rateOf(name).high));
  const x = (rate = 0): number => Math.round(panel.label + (rate / highest) * panel.bar);
  const bar = (name: ClientName, index: number): string => {
    const y = 42 + index * panel.row;
    const { low, median, high } = rateOf(name);
    const fill = name === "hopline" ? "#0969da" : name === "limit" ? "#e6eaef" : "#9aa4af";
    const weight = name === "hopline" ? "bold" : "normal";
    return [
      `<text x="${panel.label - 8}" y="${y + 12}" text-anchor="end" font-weight="${weight}">${name}</text>`,
      `<rect x="${x()}" y="${y}" width="${x(median) - x()}" height="16" fill="${fill}"/>`,
      `<path d="M${x(low)} ${y + 8}H${x(high)}" stroke="#1f2328"/>`,
      `<text x="${x(high) + 6}" y="${y + 12}" font-weight="${weight}">${number(median)}</text>`,
    ].join("");
  };
  return [
    `<text x="12" y="28" font-size="14" font-weight="bold">${race.scenario.title}, per second</text>`,
    ...clients.map(bar),
  ];
}
