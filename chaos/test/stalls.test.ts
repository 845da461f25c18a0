import { expect, test } from "vitest";
import { Ledger } from "../ledger.js";
import { failuresOf } from "../report.js";
import { isUnreported, stallsIn } from "../stalls.js";

// Times are in seconds here.
const health = (worker, state, at) => ({ kind: "health", worker, state, at: at * 1_000 });
const offered = (n, at) => ({ kind: "offered", n, at: at * 1_000 });
const settled = (n, at, outcome = "confirmed") => ({ kind: "settled", n, outcome, at: at * 1_000 });
const ran = (n, at, service = "billing", kind = "handled") => ({ kind, n, service, by: "any", at: at * 1_000 });
/** An event that is confirmed, and that the other services handle at once. */
const waiting = (n, at) => [settled(n, at), ran(n, at, "shipping"), ran(n, at, "accounts")];
const allReady = ["billing-1", "billing-2", "patient", "hasty"].map((worker) => health(worker, "ready", 0));
const aMinute = [...waiting(0, 10), ran(0, 70)];

const stallsOf = (...entries) => stallsIn([...allReady, ...entries.flat()], 100_000);
const verdicts = (...entries) =>
  stallsOf(...entries).map((stall) => [stall.who, stall.from / 1_000, stall.to / 1_000, isUnreported(stall)]);

test("a run fails when a service stands still while its replicas say ready", () => {
  const outcome = { account: new Ledger().account(), listings: [], overlaps: [], mishaps: [] };
  expect(failuresOf({ ...outcome, stalls: stallsOf(aMinute) })).toEqual([
    "billing stood still for 60.00 s from 1970-01-01T00:00:10.000Z, and said ready for 60.00 s on end",
  ]);
  expect(failuresOf({ ...outcome, stalls: stallsOf(aMinute, health("billing-2", "unready", 21)) })).toEqual([]);
});

test("a stall is not reported by a moment's reconnecting, by saying so late, or by another service", () => {
  const unreported = [["billing", 10, 70, true]];
  expect(verdicts(aMinute, health("billing-1", "unready", 10), health("billing-1", "ready", 11))).toEqual(unreported);
  expect(verdicts(aMinute, health("billing-1", "unready", 31))).toEqual(unreported);
  expect(verdicts(aMinute, health("shipping-1", "unready", 11))).toEqual(unreported);
});

test("only live replicas count", () => {
  const firstDies = [health("billing-1", "unready", 5), health("billing-1", "gone", 6)];
  expect(verdicts(aMinute, firstDies)).toEqual([["billing", 10, 70, true]]);
  expect(verdicts(aMinute, firstDies, health("billing-2", "gone", 7))).toEqual([["billing", 10, 70, false]]);
});

test("an empty queue, a slow backlog, a wait within the bound and a delayed retry are no stalls", () => {
  expect(verdicts(waiting(0, 1), ran(0, 2), waiting(2, 90), ran(2, 91))).toEqual([]);
  expect(verdicts(waiting(0, 1), waiting(2, 1), waiting(4, 1), ran(0, 20), ran(2, 39), ran(4, 58))).toEqual([]);
  expect(verdicts(waiting(0, 10), ran(0, 30))).toEqual([]);
  expect(verdicts(waiting(0, 1), ran(0, 2, "billing", "failed"), ran(0, 90))).toEqual([]);
});

test("neither an unconfirmed event nor a parked one is waited for", () => {
  const parked = { kind: "parked", n: 2, service: "billing" };
  expect(verdicts(settled(0, 1, "OUTCOME_UNKNOWN"), waiting(2, 1), parked)).toEqual([]);
});

test("a stall begins at the last progress, and may last to the end of the run", () => {
  expect(verdicts(waiting(0, 1), waiting(2, 1), ran(0, 15))).toEqual([["billing", 15, 100, true]]);
});

test("a publisher stalls when nothing that it offers is confirmed", () => {
  const refused = [offered(1, 0), settled(1, 2, "NOT_SENT"), offered(3, 30), settled(3, 32, "NOT_SENT")];
  expect(verdicts(refused)).toEqual([["hasty", 0, 30, true]]);
  expect(verdicts(refused, health("hasty", "unready", 10))).toEqual([["hasty", 0, 30, false]]);
  expect(verdicts(refused, waiting(5, 15), ran(5, 15))).toEqual([]);
});
