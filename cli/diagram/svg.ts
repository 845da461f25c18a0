import type { Finding } from "hopline/spec";
import { colours } from "../../spec/diagram/kinds.js";
import type { Size } from "./columns.js";
import { fontSizes, markup, widthOf } from "./typeset.js";

/** SVG elements, and the room that they take. */
export interface Shapes extends Size {
  readonly shapes: string;
}

/** A picture of either view. Its shapes hold the styles and arrowheads that its legend uses too. */
export interface Drawing extends Shapes {
  readonly legend: Shapes;
}

export const textStyle = `svg text { font-family: ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace; font-size: ${fontSizes.key}px; fill: #0f172a; white-space: pre }`;

/** A drawing as a file of its own. */
export function svgDocument(title: string, { shapes, legend, ...size }: Drawing): string {
  const width = Math.ceil(Math.max(size.width, legend.width + 48));
  const height = Math.ceil(size.height + legend.height + 12);
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">
<title>${markup(title)}</title>
<rect width="100%" height="100%" fill="#f8fafc"/>
${shapes}
<g transform="translate(36 ${Math.ceil(size.height)})">${legend.shapes}</g>
</svg>
`;
}

export function arrowheads(): string {
  return Object.entries(colours)
    .map(
      ([kind, colour]) =>
        `<marker id="arrow-${kind}" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8" markerUnits="userSpaceOnUse" orient="auto-start-reverse"><path d="M0,0L8,4L0,8z" fill="${colour}"/></marker>`,
    )
    .join("");
}

/** A label, after a sample of the line or dot with these classes. */
interface LegendEntry {
  readonly line?: string;
  readonly dot?: string;
  readonly label: string;
}

/** The entries in a row, with the remark below them. */
export function legendOf(entries: readonly LegendEntry[], remark = ""): Shapes {
  let x = 0;
  const shapes = entries.map(({ line, dot, label }) => {
    const sample = line
      ? `<path class="link ${line}" d="M${x},12h32"/>`
      : dot && `<circle class="dot ${dot}" cx="${x + 5}" cy="12" r="4.5"/>`;
    const start = x + (line ? 38 : dot ? 15 : 0);
    x = Math.ceil(start + widthOf(label, fontSizes.key)) + 24;
    return `${sample ?? ""}<text x="${start}" y="16">${label}</text>`;
  });
  return {
    width: Math.max(x, Math.ceil(widthOf(remark, fontSizes.key))),
    height: remark ? 42 : 24,
    shapes: shapes.join("") + (remark && `<text y="35">${markup(remark)}</text>`),
  };
}

export function tooltip(lines: string[], findings: readonly Finding[]): string {
  const all = [...lines, ...findings.map(({ severity, message, fix }) => `${severity}: ${message}. ${fix}`)];
  return `<title>${all.map(markup).join("\n")}</title>`;
}

/** The class, after a space, that marks the gravest of the findings. */
export function worstOf(findings: readonly Finding[]): string {
  if (findings.length === 0) return "";
  return findings.some(({ severity }) => severity === "error") ? " error" : " warning";
}
