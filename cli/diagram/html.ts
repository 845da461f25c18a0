import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Finding } from "hopline/spec";
import type { Overview } from "../../spec/diagram/overview.js";
import { printable } from "../../spec/text.js";
import type { Picture, Row } from "./picture.js";
import type { Drawing } from "./svg.js";
import { markup } from "./typeset.js";
import { pageStyles } from "./viewer/styles.js";

/** A picture as one page that needs no network. Its policy lets no script run but the viewer. */
export function htmlPage(picture: Picture, { shapes, legend }: Drawing, overview?: Overview): string {
  const script = viewerScript();
  const data = { ...dataOf(picture), overview: overview && overviewDataOf(overview, picture) };
  const policy = `default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${createHash("sha256").update(script).digest("base64")}'`;
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${markup(picture.title)}</title>
<style>${pageStyles}</style>
</head>
<body>
<main>
<svg id="canvas" tabindex="0" role="img" aria-label="Diagram. Arrow keys pan, plus and minus zoom."><g id="drawing">
${shapes}
</g></svg>
<nav>
<button id="zoom-in" aria-label="Zoom in">+</button>
<button id="zoom-out" aria-label="Zoom out">−</button>
<button id="fit">Fit</button>
</nav>
<svg id="legend" width="${legend.width}" height="${legend.height}">${legend.shapes}</svg>
</main>
<aside>
<h1>${markup(picture.title)}</h1>
<input id="search" type="search" placeholder="Search services and keys (/)" aria-label="Search services and keys" autocomplete="off">
<div id="panel" aria-live="polite"></div>
</aside>
<script id="data" type="application/json">${JSON.stringify(data, asText).replaceAll("<", "\\u003c")}</script>
<script type="module">${script}</script>
</body>
</html>
`;
}

/** A browser turns CRLF into LF before it hashes a script, and Git on Windows may have done the reverse. */
function viewerScript(): string {
  return readFileSync(new URL("viewer/viewer.js", import.meta.url), "utf8").replaceAll("\r\n", "\n");
}

function dataOf({ cards, rows, flows }: Picture): object {
  const indexes = (list: readonly Row[]): number[] => list.map(({ index }) => index);
  const brief = (findings: readonly Finding[]): object[] =>
    findings.map(({ severity, code, message, fix }) => ({ severity, code, message, fix }));
  return {
    cards: cards.map(({ title, role, members, rows, findings }) => ({
      title,
      role,
      members,
      rows: indexes(rows),
      findings: brief(findings),
    })),
    rows: rows.map(({ card, kind, answers, verb, key, detail, findings }) => ({
      card: card.index,
      sends: answers ? "response" : kind,
      verb,
      key,
      detail,
      findings: brief(findings),
    })),
    flows: flows.map(({ from, to }) => ({ from: indexes(from), to: indexes(to) })),
  };
}

function overviewDataOf({ boxes, bundles }: Overview, { cards }: Picture): object {
  const services = new Map(cards.filter(({ role }) => role !== "junction").map(({ title, index }) => [title, index]));
  return {
    boxes: boxes.map(({ name, members }) => ({ name, cards: members.map((member) => services.get(member.name)) })),
    bundles: bundles.map(({ from, to, twoWay, flows }) => ({
      from: from.index,
      to: to.index,
      twoWay,
      flows: [...flows],
    })),
  };
}

function asText(_name: string, value: unknown): unknown {
  return typeof value === "string" ? printable(value) : value;
}
