import type { JSX } from "preact";
import { clockText, figureText } from "../format.js";
import type { Trend } from "../trend.js";

const [width, height] = [100, 24];
/** So that the first few moments do not fill the whole width. */
const leastSpanMs = 30_000;

/** One series since the page was opened, from zero to its peak. It has a gap where the figure was unknown. */
export function Sparkline({ trend, series }: { trend: Trend; series: string }): JSX.Element {
  const [from = 0, to = 0] = [trend[0]?.at, trend.at(-1)?.at];
  const peak = Math.max(0, ...trend.map(({ figures }) => figures.get(series) ?? 0));
  const stretches: [x: string, y: string][][] = [[]];
  for (const { at, figures } of trend) {
    const figure = figures.get(series);
    const x = width - (width * (to - at)) / Math.max(to - from, leastSpanMs);
    if (figure === undefined) stretches.push([]);
    else stretches.at(-1)?.push([x.toFixed(1), (height - 1 - ((height - 3) * figure) / (peak || 1)).toFixed(1)]);
  }
  const drawn = stretches.filter((points) => points.length > 0);
  const line = drawn.map((points) => `M${points.join("L")}h0`).join("");
  const area = drawn.map((points) => `M${points[0]?.[0]},${height}L${points.join("L")}V${height}z`).join("");
  return (
    <svg
      class={peak > 0 ? "sparkline" : "sparkline flat"}
      viewBox={`0 0 ${width} ${height}`}
      preserveAspectRatio="none"
      role="img"
    >
      <title>{drawn.length > 0 ? `Since ${clockText(from)}, at most ${figureText(peak)}` : "No figures yet"}</title>
      <path class="area" d={area} />
      <path class="line" d={line} />
    </svg>
  );
}
