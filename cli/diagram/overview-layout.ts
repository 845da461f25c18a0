import type { Box, Bundle, Member, Overview } from "../../spec/diagram/overview.js";
import { arrange, type Frame, type Size, type Spacing, scaleOf } from "./columns.js";
import { loop, routeLines } from "./routes.js";
import { widthOf } from "./typeset.js";

/** The measures of an overview, in pixels. */
export interface Density {
  readonly font: number;
  readonly header: number;
  /** A service in a group, and the gap below it. */
  readonly row: number;
  readonly gap: number;
  /** A service on its own. */
  readonly alone: number;
  readonly padding: number;
  /** The room on a group's right for the lines among its services. With none, they are left out. */
  readonly arcs: number;
  /** Whether the services in a group go without its prefix. */
  readonly short: boolean;
  /** A longer name loses its middle. */
  readonly characters: number;
  /** The least width of a service, and the room that it keeps beside its name. */
  readonly least: number;
  readonly aside: number;
  readonly spacing: Spacing;
}

const roomy: Density = {
  font: 14,
  header: 30,
  row: 22,
  gap: 4,
  alone: 30,
  padding: 8,
  arcs: 26,
  short: false,
  characters: 32,
  least: 0,
  aside: 0,
  spacing: { across: 70, down: 44 },
};

const forNames: Density[] = [
  roomy,
  { ...roomy, font: 13, header: 26, row: 19, gap: 3, alone: 26, short: true, spacing: { across: 56, down: 30 } },
  {
    font: 12,
    header: 19,
    row: 15,
    gap: 1,
    alone: 18,
    padding: 4,
    arcs: 0,
    short: true,
    characters: 24,
    least: 0,
    aside: 0,
    spacing: { across: 30, down: 12 },
  },
];

/** What a window of 1440 by 900 leaves, beside the page's panel and above the legend. */
const screen: Size = { width: 1100, height: 800 };
/** A group with more services than this puts them side by side. */
const maxRows = 30;

export interface OverviewLayout extends Size {
  readonly density: Density;
  frameOf(part: Box | Member): Frame;
  /** The lines that are drawn, with their SVG path data. */
  readonly lines: readonly { bundle: Bundle<Box>; path: string }[];
  readonly arcs: readonly { bundle: Bundle<Member>; path: string }[];
}

/** @param densities The first that fits on the screen is taken, or else the last. */
export function layOutOverview({ boxes, bundles, inner }: Overview, densities = forNames): OverviewLayout {
  const fits = (each: Density): boolean => scaleOf(sizesOf(boxes, each), each.spacing, screen) >= 0.95;
  const density = densities.find(fits) ?? (densities.at(-1) as Density);
  // More lines than this hide each other.
  const drawn = bundles.slice(0, Math.max(120, boxes.length));
  const ties = drawn.map(({ from, to, flows }) => ({ from: from.index, to: to.index, weight: Math.sqrt(flows.size) }));
  const columns = arrange(sizesOf(boxes, density), ties, density.spacing, screen);
  const paths = routeLines(
    columns,
    ties.map(({ from, to }) => [{ box: from }, { box: to }]),
  );

  const frames = new Map<Box | Member, Frame>();
  for (const box of boxes) {
    const frame = columns.frames[box.index] as Frame;
    frames.set(box, frame);
    for (const [place, member] of box.members.entries()) {
      frames.set(member, box.role === "group" ? frameWithin(box, frame, place, density) : frame);
    }
  }
  const frameOf = (part: Box | Member): Frame => frames.get(part) as Frame;
  const portOf = (member: Member): { leaves: number; y: number } => {
    const { x, y, width, height } = frameOf(member);
    return { leaves: x + width, y: y + height / 2 };
  };
  return {
    width: columns.width,
    height: columns.height,
    density,
    frameOf,
    lines: drawn.map((bundle, index) => ({ bundle, path: paths[index] as string })),
    arcs: inner
      .filter(({ from }) => arcRoomOf(from.box, density) > 0)
      .map((bundle) => {
        const reach = arcRoomOf(bundle.from.box, density) * 1.2;
        return { bundle, path: loop(portOf(bundle.from), portOf(bundle.to), reach) };
      }),
  };
}

export function labelOf({ name, short }: Member, density: Density): string {
  return (density.short ? short : name) || "(unnamed)";
}

/** What follows the name of a service whose wildcards have no lines. */
export function noteOf({ hears }: Member): string {
  return hears.size > 0 ? ` ←${hears.size}` : "";
}

function shapeOf({ members }: Box): { across: number; rows: number } {
  const across = Math.ceil(members.length / maxRows);
  return { across, rows: Math.ceil(members.length / across) };
}

function arcRoomOf(box: Box, { arcs }: Density): number {
  const { across, rows } = shapeOf(box);
  return across > 1 ? 0 : Math.round(arcs * Math.max(1, rows / 6));
}

/** Boxes with one list of services are equally wide, so that any two can change places. */
function sizesOf(boxes: readonly Box[], density: Density): Size[] {
  const { font, header, row, gap, alone, padding, characters, least, aside } = density;
  const room = (text: string, note = ""): number =>
    Math.min(widthOf(text, font), widthOf("x".repeat(characters), font)) + widthOf(note, font) + 2 * padding + 1;
  const sizes = boxes.map((box): Size => {
    const widest = box.members.reduce(
      (most, each) => Math.max(most, room(labelOf(each, density), noteOf(each)) + aside),
      least,
    );
    const title = room(box.name || "(unnamed)");
    if (box.role !== "group") return { width: Math.max(title, widest), height: alone };
    const { across, rows } = shapeOf(box);
    const width = across * (widest + padding) + padding + arcRoomOf(box, density);
    return { width: Math.max(title, width), height: header + rows * (row + gap) - gap + padding };
  });
  const isNarrow = (index: number): boolean => shapeOf(boxes[index] as Box).across <= 1;
  const common = sizes.reduce((most, { width }, index) => (isNarrow(index) ? Math.max(most, width) : most), 0);
  return sizes.map(({ width, height }, index) => ({ width: Math.ceil(isNarrow(index) ? common : width), height }));
}

function frameWithin(group: Box, { x, y, width }: Frame, place: number, density: Density): Frame {
  const { header, row, gap, padding } = density;
  const { across, rows } = shapeOf(group);
  const pitch = Math.floor((width - padding - arcRoomOf(group, density)) / across);
  return {
    x: x + padding + Math.floor(place / rows) * pitch,
    y: y + header + (place % rows) * (row + gap),
    width: pitch - padding,
    height: row,
  };
}
