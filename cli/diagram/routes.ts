import { entryOf } from "../../spec/maps.js";
import type { Columns, Frame } from "./columns.js";

/** One end of a line: a box, and how far below its top the line meets it, where that matters. */
export interface End {
  readonly box: number;
  readonly below?: number;
}

/** A stretch of height that lines share: the side of a box, or the gap between two boxes of a column. */
interface Passage {
  readonly top: number;
  readonly bottom: number;
  /** The most room between two of its lines. */
  readonly pitch: number;
  readonly stops: Stop[];
}

/** Where a line crosses a column, from `enters` to `leaves`. At a line's ends the two are the same. */
interface Stop {
  readonly enters: number;
  readonly leaves: number;
  y: number;
  /** The height of the stops before and after it, by which the lines of a passage are sorted so that few cross. */
  pull: number;
}

/** SVG path data for each line. A line crosses a column only between its boxes, side by side with others. */
export function routeLines(layout: Columns, lines: readonly (readonly [End, End])[]): string[] {
  const { frames, columns, gutter, height } = layout;
  const frameOf = (box: number): Frame => frames[box] as Frame;
  const places = new Map(columns.flatMap((boxes, column) => boxes.map((box, row) => [box, { column, row }] as const)));
  const gaps = columns.map((boxes) =>
    [...boxes, undefined].map((box, row): Passage => {
      const above = row > 0 ? frameOf(boxes[row - 1] as number) : { y: 0, height: 0 };
      return { top: above.y + above.height, bottom: box === undefined ? height : frameOf(box).y, pitch: 7, stops: [] };
    }),
  );
  // A loop stays within its half of the gutter, which is all the room beside the outer columns.
  const reach = (gutter / 2 - lead) * 1.2;
  const sides = new Map<string, Passage>();

  const stopIn = (passage: Passage, enters: number, leaves: number): Stop => {
    passage.stops.push({ enters, leaves, y: middleOf(passage), pull: 0 });
    return passage.stops.at(-1) as Stop;
  };
  const stopAt = ({ box, below }: End, onRight: boolean): Stop => {
    const { x, y, width, height } = frameOf(box);
    const side = onRight ? x + width : x;
    if (below !== undefined) return { enters: side, leaves: side, y: y + below, pull: 0 };
    const passage = entryOf(sides, `${box} ${onRight}`, () => ({ top: y, bottom: y + height, pitch: 18, stops: [] }));
    return stopIn(passage, side, side);
  };

  const drawings = lines.map(([from, to]): (() => string) => {
    const [start, end] = [from, to].map(({ box }) => places.get(box)) as [Place, Place];
    const step = Math.sign(end.column - start.column);
    if (step === 0 && Math.abs(start.row - end.row) === 1 && from.below === undefined && to.below === undefined) {
      return () => upright(frameOf(from.box), frameOf(to.box));
    }
    // The first column has nothing on its left, so its loops go there.
    const loopsRight = start.column > 0;
    const [first, last] = [stopAt(from, step ? step > 0 : loopsRight), stopAt(to, step ? step < 0 : loopsRight)];
    const stops = [first];
    for (let column = start.column + step; column !== end.column; column += step) {
      const { y } = stops.at(-1) as Stop;
      const aim = y + (last.y - y) / (Math.abs(end.column - column) + 1);
      const gap = nearest(gaps[column] as Passage[], aim);
      const { x, width } = frameOf(columns[column]?.[0] as number);
      stops.push(step > 0 ? stopIn(gap, x, x + width) : stopIn(gap, x + width, x));
    }
    stops.push(last);
    for (const [index, stop] of stops.entries()) {
      stop.pull = (stops[index - 1] ?? stop).y + (stops[index + 1] ?? stop).y;
    }
    return step ? () => across(stops) : () => loop(first, last, loopsRight ? reach : -reach);
  });
  for (const passage of [...gaps.flat(), ...sides.values()]) spread(passage);
  return drawings.map((draw) => draw());
}

interface Place {
  readonly column: number;
  readonly row: number;
}

function middleOf({ top, bottom }: Passage): number {
  return (top + bottom) / 2;
}

function nearest(passages: readonly Passage[], y: number): Passage {
  return passages.reduce((one, other) => (Math.abs(middleOf(other) - y) < Math.abs(middleOf(one) - y) ? other : one));
}

function spread(passage: Passage): void {
  const { top, bottom, stops } = passage;
  const pitch = Math.min(passage.pitch, Math.max(0, bottom - top - 6) / stops.length);
  for (const [place, stop] of stops.sort((a, b) => a.pull - b.pull).entries()) {
    stop.y = middleOf(passage) + (place - (stops.length - 1) / 2) * pitch;
  }
}

/** An arrowhead needs this much straight line. */
const lead = 7;

function across([first, ...rest]: readonly Stop[]): string {
  let last = first as Stop;
  const sign = Math.sign((rest[0] as Stop).enters - last.leaves);
  let path = `M${at(last.leaves, last.y)}`;
  for (const stop of rest) {
    const [begins, ends] = [last.leaves + sign * lead, stop.enters - sign * lead];
    const middle = (begins + ends) / 2;
    path += `H${begins}C${at(middle, last.y)} ${at(middle, stop.y)} ${at(ends, stop.y)}H${stop.leaves}`;
    last = stop;
  }
  return path;
}

/** Between two points above each other. The further apart they are, the nearer it bulges to `reach`. */
export function loop(from: Pick<Stop, "leaves" | "y">, to: Pick<Stop, "y">, reach: number): string {
  const distance = Math.abs(to.y - from.y);
  const begins = from.leaves + Math.sign(reach) * lead;
  const bulge = begins + (reach * distance) / (distance + 2 * Math.abs(reach));
  return `M${at(from.leaves, from.y)}H${begins}C${at(bulge, from.y)} ${at(bulge, to.y)} ${at(begins, to.y)}H${from.leaves}`;
}

/** Between two boxes of which one stands right above the other. */
function upright(from: Frame, to: Frame): string {
  const [begins, ends] = from.y < to.y ? [from.y + from.height, to.y] : [from.y, to.y + to.height];
  return `M${at(from.x + from.width / 2, begins)}V${ends}`;
}

export function at(x: number, y: number): string {
  return `${Math.round(x)},${Math.round(y)}`;
}
