import { printable } from "../text.js";

/** Mermaid's defaults for `maxTextSize` and `maxEdges`. Only the page that draws a diagram can raise them. */
export const mermaidLimits = { characters: 50_000, edges: 500 };

/** Whether Mermaid draws one of our flowcharts. Each of their edges has a line of its own. */
export function fitsMermaid(chart: string): boolean {
  const edges = chart.match(/^ *\w+ (<?[-=.]+>|~~~)/gm)?.length ?? 0;
  return chart.length <= mermaidLimits.characters && edges <= mermaidLimits.edges;
}

/**
 * Mermaid reads a label as Markdown, HTML, icons and maths, and finds directives even inside quotes. So everything is
 * written as an entity but letters, digits, and punctuation where it means nothing: `_` and `-` inside a word, and a dot
 * that makes neither a link nor a numbered list.
 */
const meaningful = /[^\p{L}\p{N}._-]|(?<![\p{L}\p{N}])[_-]|[_-](?![\p{L}\p{N}])|(?<=www)\.|(?<=^\d+)\.$/giu;

/** In a label with a tag, such as `<br>`, Mermaid finds maths and icons even among entities. A tag between breaks them up. */
const withinMathsOrIcon = /(?<=#36;)(?=#36;)|(?<=#58;)(?=fa)/g;

export function asText(text: string): string {
  return printable(text)
    .replace(meaningful, (character) => `#${character.codePointAt(0)};`)
    .replace(withinMathsOrIcon, "<wbr>");
}
