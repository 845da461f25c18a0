import { colours, partitionsNote } from "../../spec/diagram/kinds.js";
import {
  type Box,
  type Bundle,
  leftOut,
  type Member,
  type Overview,
  thicknessOf,
} from "../../spec/diagram/overview.js";
import { count } from "../terminal.js";
import type { Frame } from "./columns.js";
import { labelOf, noteOf, type OverviewLayout } from "./overview-layout.js";
import { type Card, findingsOf, type Picture } from "./picture.js";
import { arrowheads, type Drawing, legendOf, textStyle, tooltip, worstOf } from "./svg.js";
import { markup, shortened, widthOf } from "./typeset.js";

const styles = `
${textStyle}
.group > rect { fill: #e8eef6; stroke: #94a3b8 }
.overview .group > text { font-weight: bold; fill: #1e293b }
.card rect { fill: #fff; stroke: #cbd5e1 }
.card.service rect { stroke: #64748b }
.card.focus rect { fill: #1d4ed8; stroke: #1d4ed8 }
.junction > rect { fill: #64748b }
.overview .focus text, .overview .junction > text { font-weight: bold; fill: #fff }
.overview .hears { font-weight: bold; fill: ${colours.event} }
.dot { stroke: #fff; fill: #eab308 }
.dot.error { fill: #dc2626 }
.link { fill: none; stroke-width: 1.5 }
.bundle .link { opacity: 0.55 }
.bundle .reach { fill: none; stroke: transparent; stroke-width: 9 }
.link.arc { stroke-width: 1; opacity: 0.55 }
.link.possible { stroke-dasharray: 7 4 }
${Object.entries(colours)
  .map(
    ([kind, colour]) =>
      `.link.${kind} { stroke: ${colour}; marker-end: url(#arrow-${kind}) } .link.${kind}.both { marker-start: url(#arrow-${kind}) }`,
  )
  .join("\n")}
`;

/** Draws an overview. The picture of the same topologies lends it their findings. */
export function overviewDrawing(overview: Overview, layout: OverviewLayout, picture: Picture): Drawing {
  const cards = new Map(picture.cards.filter(({ role }) => role !== "junction").map((card) => [card.title, card]));
  const drawMember = (member: Member): string => drawService(member, cards.get(member.name) as Card, layout);
  const { lines, arcs, density } = layout;
  const shapes = [
    `<defs><style>${styles}.overview text { font-size: ${density.font}px }</style>${arrowheads()}</defs>`,
    '<g class="overview">',
    // The heaviest come last, and so lie on top.
    ...lines.map(({ bundle, path }, index) => drawBundle(bundle, path, index)).reverse(),
    ...overview.boxes.filter(({ role }) => role === "group" || role === "junction").map((box) => drawBox(box, layout)),
    ...arcs.map(({ bundle, path }) => `<path class="${lookOf(bundle)} arc" d="${path}"/>`),
    ...overview.boxes.flatMap(({ members }) => members.map(drawMember)),
    "</g>",
  ].join("\n");

  const drawn = [...lines, ...arcs].map(({ bundle }) => bundle);
  const findings = [...cards.values()].flatMap(findingsOf);
  const members = overview.boxes.flatMap((box) => box.members);
  const omitted = leftOut(overview, { bundles: lines.length, inner: arcs.length });
  const remarks = [
    overview.boxes.some(({ role }) => role === "group") && "A line to a group stands for any of its services.",
    omitted.length > 0 && `Not drawn: ${omitted.join(", and ")}.`,
  ];
  const legend = legendOf(
    [
      ...Object.keys(colours)
        .filter((kind) => drawn.some((bundle) => bundle.kind === kind))
        .map((kind) => ({ line: kind, label: kind })),
      ...(drawn.some(({ possible }) => possible) ? [{ line: "event possible", label: "keys not declared" }] : []),
      ...["error", "warning"]
        .filter((severity) => findings.some((finding) => finding.severity === severity))
        .map((severity) => ({ dot: severity, label: severity })),
      ...(members.some(({ hears }) => hears.size > 0) ? [{ label: "←n hears n services by wildcard" }] : []),
    ],
    remarks.filter(Boolean).join(" "),
  );
  return { width: layout.width, height: layout.height, shapes, legend };
}

function lookOf({ kind, twoWay, possible }: Bundle<unknown>): string {
  return `link ${kind}${twoWay ? " both" : ""}${possible ? " possible" : ""}`;
}

function drawBundle(bundle: Bundle<Box>, path: string, index: number): string {
  const { from, to, twoWay, flows } = bundle;
  return [
    `<g class="bundle" data-bundle="${index}">`,
    tooltip([`${from.name} ${twoWay ? "↔" : "→"} ${to.name}: ${count(flows.size, "flow")}`], []),
    `<path class="reach" d="${path}"/><path class="${lookOf(bundle)}" style="stroke-width: ${thicknessOf(bundle)}" d="${path}"/></g>`,
  ].join("");
}

function drawBox(box: Box, { frameOf, density }: OverviewLayout): string {
  const { font, padding, header } = density;
  const frame = frameOf(box);
  const isGroup = box.role === "group";
  const name = box.name || "(unnamed)";
  return [
    `<g class="${box.role}" data-box="${box.index}" transform="translate(${frame.x} ${frame.y})">`,
    tooltip([isGroup ? `${name}: ${count(box.members.length, "service")}` : name], []),
    rectangle(frame, isGroup ? padding : frame.height / 2),
    text(markup(shortened(name, font, frame.width - 2 * padding)), padding, isGroup ? header : frame.height, font),
    "</g>",
  ].join("");
}

function drawService(member: Member, card: Card, { frameOf, density }: OverviewLayout): string {
  const { font, padding } = density;
  const frame = frameOf(member);
  const note = noteOf(member);
  const label = shortened(labelOf(member, density), font, frame.width - 2 * padding - widthOf(note, font));
  const findings = findingsOf(card);
  const role = member.box.role === "group" ? "member" : member.box.role;
  return [
    `<g class="card ${role}" data-card="${card.index}" transform="translate(${frame.x} ${frame.y})">`,
    tooltip([member.name || "(unnamed)", partitionsNote(member.partitions)].filter(Boolean), findings),
    rectangle(frame, padding / 2),
    text(markup(label) + (note && `<tspan class="hears">${note}</tspan>`), padding, frame.height, font),
    findings.length > 0
      ? `<circle class="dot${worstOf(findings)}" cx="${frame.width - 2}" cy="3" r="${font * 0.3}"/>`
      : "",
    "</g>",
  ].join("");
}

function rectangle({ width, height }: Frame, radius: number): string {
  return `<rect width="${width}" height="${height}" rx="${radius}"/>`;
}

/** Markup on one line, in the middle of a height. */
function text(content: string, x: number, height: number, font: number): string {
  return `<text x="${x}" y="${Math.round(height / 2 + font * 0.35)}">${content}</text>`;
}
