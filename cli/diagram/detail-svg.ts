import { colours, kinds } from "../../spec/diagram/kinds.js";
import { heightOf, type Layout, measures } from "./layout.js";
import { type Card, findingsOf, type Link, type Picture, type Row } from "./picture.js";
import { arrowheads, type Drawing, legendOf, textStyle, tooltip, worstOf } from "./svg.js";
import { fontSizes, markup, shortened, widthOf } from "./typeset.js";

const styles = `
${textStyle}
.box { fill: #fff; stroke: #64748b }
.head rect { fill: #1e293b }
.focus .head rect { fill: #1d4ed8 }
.junction .head rect, .crowd .head rect { fill: #64748b }
.head.error rect { fill: #b91c1c }
.head text { font-size: ${fontSizes.title}px; font-weight: bold; fill: #fff }
.row rect { fill: transparent }
.row.warning rect { fill: #fef3c7 }
.row.error rect { fill: #fed7d7 }
.row .verb, .row .note { font-size: ${fontSizes.note}px }
.row .note { fill: #475569; text-anchor: end }
.badge circle { stroke: #fff; fill: #a16207 }
.badge.error circle { fill: #dc2626 }
.badge text { fill: #fff; font-weight: bold; text-anchor: middle }
.link { fill: none; stroke-width: 1.5; opacity: 0.8 }
.link.response { stroke-dasharray: 2 3 }
.link.possible { stroke-dasharray: 7 4 }
${kinds.map((kind) => `.link.${kind} { stroke: ${colours[kind]}; marker-end: url(#arrow-${kind}) } .${kind} .verb { fill: ${colours[kind]} }`).join("\n")}
`;

/** Draws each card with all its rows. These name their kind in a verb, for those who cannot tell the colours apart. */
export function detailDrawing(picture: Picture, layout: Layout): Drawing {
  const shapes = [
    `<defs><style>${styles}</style>${arrowheads()}</defs>`,
    ...picture.links.map((link) => drawLink(link, layout)),
    ...picture.cards.map((card) => drawCard(card, layout)),
  ].join("\n");
  const lines = kinds.map((kind) => ({ line: kind, label: kind }));
  const legend = legendOf([...lines, { line: "event possible", label: "keys not declared" }]);
  return { width: layout.width, height: layout.height, shapes, legend };
}

function drawLink(link: Link, layout: Layout): string {
  const ends = (["from", "to"] as const).map(
    (end) => ` data-${"card" in link[end] ? end : "junction"}="${link[end].index}"`,
  );
  return `<path class="link ${link.kind}${link.possible ? " possible" : ""}" data-flow="${link.flow}"${ends.join("")} d="${layout.pathOf(link)}"/>`;
}

function drawCard(card: Card, { cardWidth: width, cornerOf }: Layout): string {
  const { x, y } = cornerOf(card);
  const { header, padding } = measures;
  const name = card.title || "(unnamed)";
  const largest = Math.floor(Math.min(fontSizes.farTitle, (width - 2 * padding) / widthOf(name, 1)));
  const title = `<text x="${padding}" y="21" style="--largest: ${Math.max(largest, fontSizes.title)}px">${markup(shortened(name, fontSizes.title, width - 2 * padding))}</text>`;
  const findings = findingsOf(card);
  const badge = `<g class="badge${worstOf(findings)}" transform="translate(${width - 2} 2)"><circle r="10"/><text y="4">${Math.min(findings.length, 99)}</text></g>`;
  return [
    `<g class="card ${card.role}" data-card="${card.index}" transform="translate(${Math.round(x)} ${Math.round(y)})">`,
    `<rect class="box" width="${width}" height="${heightOf(card)}" rx="3"/>`,
    `<g class="head${worstOf(card.findings)}">${tooltip([name, ...(card.members ?? [])], card.findings)}<rect width="${width}" height="${header}" rx="3"/>${title}</g>`,
    ...card.rows.map((row, position) => drawRow(row, header + position * measures.row, width)),
    `${findings.length > 0 ? badge : ""}</g>`,
  ].join("\n");
}

function drawRow(row: Row, y: number, width: number): string {
  const { padding, verb, gap } = measures;
  const room = width - 2 * padding - verb;
  const note =
    row.note && shortened(row.note, fontSizes.note, Math.max(room / 3, room - gap - widthOf(row.key, fontSizes.key)));
  const key = shortened(row.key, fontSizes.key, note ? room - gap - widthOf(note, fontSizes.note) + 0.5 : room);
  return [
    `<g class="row ${row.kind}${worstOf(row.findings)}" data-row="${row.index}" transform="translate(0 ${y})">`,
    tooltip([`${row.verb} ${row.key}`, row.detail], row.findings),
    `<rect x="1" width="${width - 2}" height="${measures.row}"/>`,
    `<text class="verb" x="${padding}" y="13">${row.verb}</text>`,
    `<text class="key" x="${padding + verb}" y="13">${markup(key)}</text>`,
    note && `<text class="note" x="${width - padding}" y="13">${markup(note)}</text>`,
    "</g>",
  ].join("");
}
