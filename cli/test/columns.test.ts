import fc from "fast-check";
import { expect, it } from "vitest";
import { arrange } from "../diagram/columns.js";
import { routeLines } from "../diagram/routes.js";

const spacing = { across: 30, down: 12 };
const screen = { width: 1100, height: 800 };

/** Points all along a path, from its start to its end. */
function pointsOf(path) {
  const points = [];
  for (const [, command, numbers] of path.matchAll(/([MHVC])([^MHVC]+)/g)) {
    const [a, b, c, d, e, f] = numbers.split(/[ ,]/).map(Number);
    const [x, y] = points.at(-1) ?? [a, b];
    const [xs, ys] = {
      M: [
        [a, a, a, a],
        [b, b, b, b],
      ],
      H: [
        [x, x, a, a],
        [y, y, y, y],
      ],
      V: [
        [x, x, x, x],
        [y, y, a, a],
      ],
      C: [
        [x, a, c, e],
        [y, b, d, f],
      ],
    }[command];
    for (let step = 0; step <= 8; step++) {
      const [t, u] = [step / 8, 1 - step / 8];
      points.push([xs, ys].map(([p, q, r, s]) => u ** 3 * p + 3 * u * t * (u * q + t * r) + t ** 3 * s));
    }
  }
  return points;
}

const covers = ({ x, y, width, height }, [across, down], margin) =>
  across >= x - margin && across <= x + width + margin && down >= y - margin && down <= y + height + margin;

it("lets no boxes overlap, and leads each line from its box to its box, inside the picture and through no box", () => {
  const size = fc.record({ width: fc.constantFrom(80, 80, 200), height: fc.integer({ min: 18, max: 300 }) });
  const sizes = fc.array(size, { minLength: 2, maxLength: 30, size: "max" });
  const property = fc.property(sizes, fc.array(fc.tuple(fc.nat(), fc.nat()), { size: "medium" }), (all, pairs) => {
    const ties = pairs
      .map(([from, to]) => ({ from: from % all.length, to: to % all.length, weight: 1 }))
      .filter(({ from, to }) => from !== to);
    const layout = arrange(all, ties, spacing, screen);
    const { frames } = layout;
    for (const frame of frames) expect(frames.filter((other) => covers(other, [frame.x, frame.y], 0))).toEqual([frame]);

    const paths = routeLines(
      layout,
      ties.map(({ from, to }) => [{ box: from }, { box: to }]),
    );
    for (const [index, { from, to }] of ties.entries()) {
      const points = pointsOf(paths[index]);
      expect([covers(frames[from], points[0], 1), covers(frames[to], points.at(-1), 1)]).toEqual([true, true]);
      const isAstray = (point) =>
        !covers({ ...layout, x: 0, y: 0 }, point, 0) || frames.some((frame) => covers(frame, point, -1));
      expect(points.filter(isAstray)).toEqual([]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

it("puts boxes that are tied near each other", () => {
  const sizes = Array.from({ length: 24 }, () => ({ width: 150, height: 150 }));
  const ties = Array.from({ length: 12 }, (_, from) => ({ from, to: 23 - from, weight: 1 }));
  const { frames } = arrange(sizes, ties, spacing, screen);
  const distances = ties.map(({ from, to }) =>
    Math.hypot(frames[from].x - frames[to].x, frames[from].y - frames[to].y),
  );
  expect(Math.max(...distances)).toBeLessThan(300);
});
