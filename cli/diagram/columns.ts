export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface Size {
  readonly width: number;
  readonly height: number;
}

export interface Frame extends Point, Size {}

/** The least room between two columns, and between two boxes of one column. */
export interface Spacing {
  readonly across: number;
  readonly down: number;
}

/** Boxes in columns, with room above and below each for lines to pass. */
export interface Columns extends Size {
  /** Each box's place, by its index. */
  readonly frames: readonly Frame[];
  /** Each column's boxes, from the top. */
  readonly columns: readonly (readonly number[])[];
  readonly gutter: number;
}

/** Two boxes that should stand near each other, by their indexes. */
export interface Tie {
  readonly from: number;
  readonly to: number;
  readonly weight: number;
}

/** How far the boxes must shrink to fit on the screen, in the columns that suit them best. Above 1, there is room. */
export function scaleOf(sizes: readonly Size[], spacing: Spacing, screen: Size): number {
  return bestStacks(sizes, spacing, screen).scale;
}

/** Fills the screen, or a larger area of its shape. Takes time in step with the boxes and ties, and is repeatable. */
export function arrange(sizes: readonly Size[], ties: readonly Tie[], spacing: Spacing, screen: Size): Columns {
  const neighbours = sizes.map((): Neighbour[] => []);
  for (const { from, to, weight } of ties) {
    neighbours[from]?.push([to, weight]);
    neighbours[to]?.push([from, weight]);
  }
  const { scale, width, height, ...best } = bestStacks(sizes, spacing, screen);
  const stacks = busiestInTheMiddle(best.stacks, neighbours);
  shortenTies(stacks, sizes, neighbours);
  const room = { width: screen.width / Math.min(scale, 1), height: screen.height / Math.min(scale, 1) };
  const gutter = Math.min(spacing.across + (room.width - width) / stacks.length, 200);
  const longest = stacks.reduce((most, { boxes }) => Math.max(most, boxes.length), 0);
  const fullHeight = Math.min(room.height, height + 60 * longest);

  const frames: Frame[] = [];
  let x = gutter / 2;
  for (const stack of stacks) {
    const heights = stack.boxes.map((box) => (sizes[box] as Size).height);
    const gap = (fullHeight - heights.reduce((sum, each) => sum + each, 0)) / heights.length;
    let y = gap / 2;
    for (const box of stack.boxes) {
      const { height } = sizes[box] as Size;
      frames[box] = { x: Math.round(x), y: Math.round(y), width: stack.width, height };
      y += height + gap;
    }
    x += stack.width + gutter;
  }
  return { width: x - gutter / 2, height: fullHeight, frames, columns: stacks.map(({ boxes }) => boxes), gutter };
}

type Neighbour = [box: number, weight: number];

interface Stack {
  readonly boxes: number[];
  width: number;
  height: number;
}

function bestStacks(sizes: readonly Size[], spacing: Spacing, screen: Size): Size & { stacks: Stack[]; scale: number } {
  const largestFirst = [...sizes.entries()].sort(([, a], [, b]) => b.width - a.width || b.height - a.height);
  const stackIn = (count: number): ReturnType<typeof bestStacks> => {
    const stacks = Array.from({ length: count }, (): Stack => ({ boxes: [], width: 0, height: 0 }));
    for (const [box, { width, height }] of largestFirst) {
      const lowest = stacks.reduce((one, other) => (other.height < one.height ? other : one));
      lowest.boxes.push(box);
      lowest.width = Math.max(lowest.width, width);
      lowest.height += height + spacing.down;
    }
    const width = stacks.reduce((sum, stack) => sum + stack.width + spacing.across, 0);
    const height = Math.max(0, ...stacks.map((stack) => stack.height));
    return { stacks, width, height, scale: Math.min(screen.width / width, screen.height / height) };
  };
  let best = stackIn(Math.min(1, sizes.length));
  for (let count = 2; count <= sizes.length; count++) {
    const next = stackIn(count);
    if (screen.width / next.width < best.scale) break;
    if (next.scale >= best.scale) best = next;
  }
  return best;
}

/** A box of an odd size may find none to change places with, so it should start near where it belongs. */
function busiestInTheMiddle(stacks: readonly Stack[], neighbours: readonly Neighbour[][]): Stack[] {
  const tiesOf = ({ boxes }: Stack): number => boxes.reduce((sum, box) => sum + (neighbours[box]?.length ?? 0), 0);
  const sorted = stacks.toSorted((a, b) => tiesOf(a) - tiesOf(b));
  return [...sorted.filter((_, index) => index % 2 === 0), ...sorted.filter((_, index) => index % 2 === 1).reverse()];
}

/** Swaps boxes at random and keeps what shortens the ties. At first it also keeps some worse swaps, to leave dead ends. */
function shortenTies(stacks: readonly Stack[], sizes: readonly Size[], neighbours: readonly Neighbour[][]): void {
  const tallest = Math.max(0, ...stacks.map(({ height }) => height));
  const places: (Point & { stack: Stack; row: number })[] = [];
  for (const [x, stack] of stacks.entries()) {
    for (const [row, box] of stack.boxes.entries()) {
      places[box] = { x, y: (0.7 * stacks.length * (row + 0.5)) / stack.boxes.length, stack, row };
    }
  }
  const placeOf = (box: number): (typeof places)[number] => places[box] as (typeof places)[number];
  const lengthAt = (box: number): number => {
    const { x, y } = placeOf(box);
    let length = 0;
    for (const [other, weight] of neighbours[box] ?? []) {
      length += weight * Math.hypot(placeOf(other).x - x, placeOf(other).y - y);
    }
    return length;
  };
  const swap = (one: number, other: number): void => {
    const [a, b] = [placeOf(one), placeOf(other)];
    const growth = (sizes[other] as Size).height - (sizes[one] as Size).height;
    a.stack.height += growth;
    b.stack.height -= growth;
    [places[one], places[other], a.stack.boxes[a.row], b.stack.boxes[b.row]] = [b, a, other, one];
  };

  let seed = 1;
  const random = (): number => {
    seed = (seed * 48271) % 2147483647;
    return seed / 2147483647;
  };
  const steps = Math.min(600 * sizes.length, 150_000, (4e6 * sizes.length) / (neighbours.flat().length + 1));
  for (let step = 0; step < steps; step++) {
    const [one, other] = [Math.floor(random() * sizes.length), Math.floor(random() * sizes.length)];
    if (sizes[one]?.width !== sizes[other]?.width) continue;
    const before = lengthAt(one) + lengthAt(other);
    swap(one, other);
    const fits = Math.max(placeOf(one).stack.height, placeOf(other).stack.height) <= tallest;
    const tolerance = -2 * (1 - step / steps) ** 2 * Math.log(random());
    if (!fits || lengthAt(one) + lengthAt(other) - before >= tolerance) swap(one, other);
  }
}
