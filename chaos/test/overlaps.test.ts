import { expect, test } from "vitest";
import { Ledger } from "../ledger.js";
import { overlapsIn } from "../overlaps.js";
import { failuresOf } from "../report.js";

// Events 0 and 200 have one key.
const ran = (n, by, startedAt, at, service = "accounts") => ({ kind: "handled", n, by, startedAt, at, service });
const lost = (worker, at) => ({ kind: "disconnected", worker, at });
const verdict = (...entries) =>
  failuresOf({ account: new Ledger().account(), stalls: [], listings: [], mishaps: [], overlaps: overlapsIn(entries) });
const failure = ["1 events ran while another connected replica ran their key, such as 200"];

test("a run fails when two replicas run one key at once", () => {
  expect(verdict(ran(0, "a", 10, 50), ran(200, "b", 40, 45))).toEqual(failure);
});

test("runs that follow each other, have other keys or are another service's do not overlap", () => {
  expect(verdict(ran(0, "a", 10, 40), ran(200, "b", 40, 45), ran(1, "b", 20, 30))).toEqual([]);
  expect(verdict(ran(0, "a", 10, 50, "billing"), ran(200, "b", 40, 45, "billing"))).toEqual([]);
});

test("an overlap is excused only by a lost connection whose event was delivered again", () => {
  const [overlapping, again] = [[ran(0, "a", 10, 50), ran(200, "b", 40, 45)], ran(0, "b", 60, 61)];
  expect(verdict(...overlapping, again, lost("a", 70))).toEqual([]);
  for (const others of [
    [again],
    [lost("a", 70)],
    [again, lost("a", 5)],
    [again, lost("a", 40_000)],
    [again, lost("c", 70)],
  ])
    expect(verdict(...overlapping, ...others)).toEqual(failure);
});
