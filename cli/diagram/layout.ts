import { Graph, layout as runDagre } from "@dagrejs/dagre";
import { arrange, type Frame, type Point } from "./columns.js";
import { lanesOf } from "./lanes.js";
import { type Card, cardOf, type Link, type Picture, type Row } from "./picture.js";
import { at, type End, routeLines } from "./routes.js";
import { fontSizes, widthOf } from "./typeset.js";

/** The measures of a card, in pixels. */
export const measures = { header: 30, row: 18, padding: 8, verb: 44, gap: 8, foot: 4 };

const margin = 36;
/** The links between two cards run side by side within this width. */
const laneWidth = 8;
const cardWidths = { least: 150, most: 340 };

/** Past these, dagre takes minutes. */
const layeredLimits = { cards: 300, links: 2000 };

/** Where everything goes. Cards are equally wide, so they form columns, and lines bend only between those. */
export interface Layout {
  readonly width: number;
  readonly height: number;
  readonly cardWidth: number;
  /** The top left corner of a card. */
  cornerOf(card: Card): Point;
  /** A link's line, as SVG path data. */
  pathOf(link: Link): string;
}

export function heightOf({ rows }: Card): number {
  return measures.header + (rows.length > 0 ? rows.length * measures.row + measures.foot : 0);
}

export function layOut(picture: Picture): Layout {
  const { cards, links } = picture;
  const widest = cards.reduce((most, card) => Math.max(most, widthNeeded(card)), cardWidths.least);
  const isHuge = cards.length > layeredLimits.cards || links.length > layeredLimits.links;
  return (isHuge ? inColumns : inLayers)(picture, Math.ceil(Math.min(cardWidths.most, widest)));
}

/** Cards that talk stand near each other, with no regard to which of them sends. */
function inColumns({ cards, links }: Picture, cardWidth: number): Layout {
  const sizes = cards.map((card) => ({ width: cardWidth, height: heightOf(card) }));
  const ties = links.map(({ from, to }) => ({ from: cardOf(from).index, to: cardOf(to).index, weight: 1 }));
  const columns = arrange(sizes, ties, { across: 130, down: 48 }, { width: 1600, height: 1000 });
  const endOf = (end: Row | Card): End => ({ box: cardOf(end).index, below: portBelowTop(end) });
  const paths = routeLines(
    columns,
    links.map(({ from, to }) => [endOf(from), endOf(to)]),
  );
  const pathsByLink = new Map(links.map((link, index) => [link, paths[index]]));
  return {
    width: columns.width,
    height: columns.height,
    cardWidth,
    cornerOf: ({ index }) => columns.frames[index] as Frame,
    pathOf: (link) => pathsByLink.get(link) as string,
  };
}

function portBelowTop(end: Row | Card): number {
  return "card" in end ? measures.header + (end.card.rows.indexOf(end) + 0.5) * measures.row : heightOf(end) / 2;
}

/** Senders stand left of their receivers. */
function inLayers({ cards, links }: Picture, cardWidth: number): Layout {
  const graph = new Graph();
  graph.setGraph({
    rankdir: "LR",
    nodesep: 24,
    edgesep: laneWidth + 4,
    ranksep: 130,
    marginx: margin,
    marginy: margin,
  });
  for (const card of cards) graph.setNode(idOf(card), { width: cardWidth, height: heightOf(card) });
  const columns = Math.max(5, Math.round(Math.sqrt(cards.length)));
  const lanes = lanesOf(links, columns);
  for (const [left, right] of lanes) graph.setEdge(idOf(left), idOf(right), {});
  runDagre(graph);
  // The usual ranker keeps lines short, and for that may stretch a chain out again. A dense picture needs its width.
  const columnsUsed = new Set(cards.map((card) => graph.node(idOf(card)).x)).size;
  if (columnsUsed > 1.5 * columns && lanes.length < 2 * cards.length) {
    runDagre(graph.setGraph({ ...graph.graph(), ranker: "longest-path" }));
  }

  const centreOf = (card: Card): Point => graph.node(idOf(card));
  const cornerOf = (card: Card): Point => ({
    x: centreOf(card).x - cardWidth / 2,
    y: centreOf(card).y - heightOf(card) / 2,
  });
  const portOf = (end: Row | Card): Point => ({
    x: centreOf(cardOf(end)).x,
    y: cornerOf(cardOf(end)).y + portBelowTop(end),
  });
  const offsets = offsetsInLanes(links, (link) => portOf(link.from).y + portOf(link.to).y);
  const laneOf = (link: Link): Point[] => {
    const [from, to] = [idOf(link.from), idOf(link.to)];
    const points: Point[] = graph.edge(from, to)?.points ?? graph.edge(to, from).points.toReversed();
    // Between its two ends, dagre gives a point in each gap and one in each column, in turn.
    const crossings = points.slice(1, -1).filter((_, index) => index % 2 === 1);
    return crossings.map(({ x, y }) => ({ x, y: y + (offsets.get(link) ?? 0) }));
  };
  const pathOf = (link: Link): string =>
    cardOf(link.from) === cardOf(link.to)
      ? loop(portOf(link.from), portOf(link.to), cardWidth)
      : route([portOf(link.from), ...laneOf(link), portOf(link.to)], cardWidth);

  const { width = 0, height = 0 } = graph.graph();
  return { width, height, cardWidth, cornerOf, pathOf };
}

/** How far each link runs from the middle of its lane. They keep the order of their ends, so that few cross. */
function offsetsInLanes(links: readonly Link[], levelOf: (link: Link) => number): Map<Link, number> {
  const lanes = new Map<string, Link[]>();
  for (const link of links.toSorted((a, b) => levelOf(a) - levelOf(b))) {
    const lane = [idOf(link.from), idOf(link.to)].sort().join();
    lanes.set(lane, [...(lanes.get(lane) ?? []), link]);
  }
  const spread = (lane: Link[]): [Link, number][] =>
    lane.map((link, place) => [link, lane.length > 1 ? (place / (lane.length - 1) - 0.5) * laneWidth : 0]);
  return new Map([...lanes.values()].flatMap(spread));
}

function idOf(end: Row | Card): string {
  return `card${cardOf(end).index}`;
}

function widthNeeded({ title, rows }: Card): number {
  const ofRow = ({ key, note }: Row): number =>
    measures.verb + widthOf(key, fontSizes.key) + (note ? measures.gap + widthOf(note, fontSizes.note) : 0);
  return (
    rows.reduce((most, row) => Math.max(most, ofRow(row)), widthOf(title, fontSizes.title)) + 2 * measures.padding + 1
  );
}

/** Straight across each column, where nothing else is at that height, and curved through each gap. */
function route(stops: Point[], cardWidth: number): string {
  const [first, ...rest] = stops as [Point, Point, ...Point[]];
  const half = (Math.sign(rest[0].x - first.x) * cardWidth) / 2;
  let last = first;
  let path = `M${at(first.x + half, first.y)}`;
  for (const stop of rest) {
    const middle = (last.x + stop.x) / 2;
    const bend = `C${at(middle, last.y)} ${at(middle - Math.sign(half) * 10, stop.y)} ${at(stop.x - half - Math.sign(half) * 10, stop.y)}`;
    path += `${bend}H${Math.round(stop === rest.at(-1) ? stop.x - half : stop.x + half)}`;
    last = stop;
  }
  return path;
}

/** From one row of a card to another, round its right side. */
function loop(from: Point, to: Point, cardWidth: number): string {
  const side = from.x + cardWidth / 2;
  return `M${at(side, from.y)}C${at(side + 32, from.y)} ${at(side + 32, to.y)} ${at(side + 8, to.y)}H${Math.round(side)}`;
}
