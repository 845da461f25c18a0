import { expect, test } from "vitest";
import { Ledger } from "../ledger.js";
import { heldAtMostMs, listingsIn } from "../listings.js";
import { failuresOf } from "../report.js";

const during = (at) => ({ service: "billing", startedAt: at - 100, at });
const listed = (at, ...events) => ({ kind: "listed", ...during(at), events });
const failed = (at, examined) => ({ kind: "listing-failed", ...during(at), examined });
const fetched = (...events) => events.map((n) => ({ kind: "parked", n, service: "billing" }));
const lost = (at) => ({ kind: "node-lost", at });

const verdict = (...entries) =>
  failuresOf({
    account: new Ledger().account(),
    stalls: [],
    listings: listingsIn(entries.flat()),
    overlaps: [],
    mishaps: [],
  });
const shortAt = (...entries) => listingsIn(entries)[0].short.map(({ at }) => at);

test("a run passes when listings grow or fail, and all that they showed is there at the end", () => {
  expect(verdict(listed(1_000), listed(2_000, 7), failed(3_000, 0), listed(4_000, 8, 7), fetched(7, 8, 9))).toEqual([]);
});

test("a run fails when a listing answers with less than an earlier one", () => {
  expect(verdict(listed(1_000, 7, 8), listed(2_000), fetched(7, 8))).toEqual([
    "1 listings of billing left out parked messages: the first, at 1970-01-01T00:00:02.000Z, showed 0 and lacked 2",
  ]);
  expect(shortAt(listed(1_000, 7, 7), listed(2_000, 7, 8))).toEqual([2_000]);
});

test("a run fails when a listed message is gone at the end, whatever was interrupted", () => {
  expect(verdict(listed(1_000, 7, 8), failed(2_000, 1), listed(3_000, 8), fetched(8))).toEqual([
    "1 listed messages gone from the dead queue of billing, such as 7",
  ]);
});

test("an interrupted listing excuses short ones, until a full one or until the broker must have let go", () => {
  const interrupted = [listed(1_000, 7), failed(2_000, 1), listed(3_000)];
  expect(listingsIn(interrupted)[0]).toMatchObject({ answered: 2, failed: 1, excused: 1, short: [] });
  expect(shortAt(...interrupted, listed(4_000, 7), listed(5_000))).toEqual([5_000]);
  expect(shortAt(...interrupted, listed(3_000 + heldAtMostMs))).toEqual([3_000 + heldAtMostMs]);
});

test("a listing that read nothing excuses nothing", () => {
  expect(shortAt(listed(1_000, 7), failed(2_000, 0), listed(3_000))).toEqual([3_000]);
  expect(shortAt(listed(1_000, 7), lost(1_950), listed(2_000), listed(3_000))).toEqual([2_000, 3_000]);
});

test("a listing that got no answer excuses one batch, even after full listings", () => {
  const all = Array.from({ length: 20 }, (_, n) => n);
  const before = [listed(1_000, ...all), { ...failed(12_000, 0), startedAt: 2_000 }, listed(13_000, ...all)];
  const late = 13_000 + heldAtMostMs;
  const after = [listed(14_000, ...all.slice(10)), listed(15_000, ...all.slice(11)), listed(late, ...all.slice(1))];
  expect(shortAt(...before, ...after)).toEqual([15_000, late]);
});

test("one that got no answer after its first batch excuses the second, which is larger", () => {
  const all = Array.from({ length: 120 }, (_, n) => n);
  const before = [listed(1_000, ...all), { ...failed(12_000, 10), startedAt: 2_000 }, listed(13_000, ...all)];
  expect(shortAt(...before, listed(14_000, ...all.slice(100)), listed(15_000, ...all.slice(101)))).toEqual([15_000]);
});

test("the loss of a node excuses short listings only if it met one under way", () => {
  expect(shortAt(listed(1_000, 7), lost(1_010), listed(3_000))).toEqual([]);
  expect(shortAt(listed(1_000, 7), lost(2_000), listed(3_000))).toEqual([3_000]);
});
