import { appendFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { median } from "../figures.js";
import { Journal } from "../journal.js";
import { graceMs, Ledger } from "../ledger.js";
import { failuresOf } from "../report.js";
import { faultKinds, schedule, shortRunFaults } from "../schedule.js";

const offered = (n, at = 1) => ({ kind: "offered", n, at });
const published = (n, outcome = "confirmed", at = 2) => [offered(n), { kind: "settled", n, at, outcome }];
const handled = (n, service) => ({ kind: "handled", n, service, by: `${service}-1` });
const ordered = (n) => [handled(n, "shipping"), handled(n, "accounts")];
const everywhere = (n) => [handled(n, "billing"), ...ordered(n)];

function ledgerOf(...entries) {
  const ledger = new Ledger();
  for (const entry of entries.flat()) ledger.record(entry);
  return ledger;
}

const verdict = (...entries) =>
  failuresOf({ account: ledgerOf(...entries).account(), stalls: [], listings: [], overlaps: [], mishaps: [] });

describe("a run", () => {
  test("passes with duplicates, parked events and publishes that failed in time", () => {
    const parked = { kind: "parked", n: 1, service: "billing" };
    const doubtful = [...published(2, "OUTCOME_UNKNOWN"), handled(2, "billing"), ...published(3, "NOT_SENT")];
    expect(verdict(published(0), everywhere(0), everywhere(0), published(1), parked, ordered(1), doubtful)).toEqual([]);
  });

  test("fails when one service misses one event", () => {
    expect(verdict(published(7), handled(7, "billing"), handled(7, "accounts"))).toEqual([
      "1 confirmed events lost at shipping, such as 7",
    ]);
  });

  test("fails when a publish never settles, or settles long after its own deadline", () => {
    const late = 2_002 + graceMs;
    expect(verdict(offered(4), published(0, "NOT_SENT", late), published(1, "NOT_SENT", late))).toEqual([
      "2 publishes hung, such as 4, 1",
    ]);
  });

  test("fails when an event arrives that was reported as not sent", () => {
    expect(verdict(published(0, "NOT_SENT"), handled(0, "billing"))).toEqual([
      "1 events arrived after NOT_SENT, such as 0",
    ]);
  });

  test("fails when an event is overtaken within its key, where order was asked for", () => {
    const events = [0, 1, 200].flatMap((n) => published(n));
    expect(verdict(events, [1, 0, 200, 0].flatMap(everywhere))).toEqual([]);
    expect(verdict(events, [200, 1, 0].flatMap(everywhere))).toEqual([
      "1 events handled out of order at shipping, such as 0",
      "1 events handled out of order at accounts, such as 0",
    ]);
  });

  test.each([
    ["shipping", "every publisher reach it", (n) => n % 2 === 1],
    ["accounts", "every key reach it", (n) => n % 50 === 49],
  ])("has recovered at %s only when fresh events of %s", (service, _, isLate) => {
    const fresh = Array.from({ length: 200 }, (_, n) => n);
    const arrivals = fresh.flatMap(everywhere).filter((entry) => entry.service !== service || !isLate(entry.n));
    const ledger = ledgerOf(
      fresh.map((n) => offered(n, 10)),
      offered(399, 1),
      everywhere(399),
      arrivals,
    );
    expect(ledger.flowsSince(5)).toBe(false);
    ledger.record(handled(199, service));
    expect(ledger.flowsSince(5)).toBe(true);
  });
});

test("each confirmed event counts once, as handled, parked or lost", () => {
  const history = fc.record({ confirmed: fc.boolean(), handled: fc.nat(2), parked: fc.nat(2) });
  const property = fc.property(fc.array(history), (events) => {
    const entries = events.flatMap((event, n) => [
      ...published(n, event.confirmed ? "confirmed" : "OUTCOME_UNKNOWN"),
      ...Array(event.handled).fill(handled(n, "billing")),
      ...Array(event.parked).fill({ kind: "parked", n, service: "billing" }),
    ]);
    const { confirmed, services } = ledgerOf(entries).account();
    const [billing] = services;
    expect(billing.handled + billing.parked + billing.lost.length).toBe(confirmed);
    expect(billing.lost).toEqual(events.flatMap((e, n) => (e.confirmed && e.handled + e.parked === 0 ? [n] : [])));
    expect(billing.duplicated).toBe(events.filter((e) => e.confirmed && e.handled + e.parked > 1).length);
  });
  fc.assert(property, { seed: 1 });
});

test("a seed decides the faults, and one round of them holds every kind", () => {
  const property = fc.property(fc.string(), fc.nat(40), (seed, count) => {
    expect(schedule(seed, count)).toEqual(schedule(seed, 40).slice(0, count));
    expect(schedule(seed, 12)).not.toEqual(schedule(`${seed}!`, 12));
    expect(new Set(schedule(seed, faultKinds.length).map(({ kind }) => kind))).toEqual(new Set(faultKinds));
  });
  fc.assert(property, { seed: 1, numRuns: 25 });
});

test("a short run meets a node that stays down, one that is cut off, a rolling restart, and a replica that hangs", () => {
  expect(schedule("any", shortRunFaults).map(({ kind }) => kind)).toEqual(
    expect.arrayContaining(["consumer-node-down", "cut-off-consumer-node", "rolling-restart", "replica-hangs"]),
  );
});

test("the journal yields each entry once, and only when it is whole", () => {
  const folder = mkdtempSync(join(tmpdir(), "hopline-journal-"));
  const journal = new Journal(join(folder, "journal"));
  onTestFinished(() => {
    journal.close();
    rmSync(folder, { recursive: true });
  });
  const entries = Array.from({ length: 40_000 }, (_, n) => offered(n));
  for (const entry of entries) journal.write(entry);
  appendFileSync(join(folder, "journal"), '{"kind":"offered",');
  expect([...journal.read()]).toEqual(entries);
  appendFileSync(join(folder, "journal"), '"n":-1,"at":1}\n');
  expect([...journal.read()]).toEqual([offered(-1)]);
});

test("the median is the middle value, or halfway between the middle two", () => {
  expect([median([10, 1, 2]), median([10, 1, 2, 4])]).toEqual([2, 3]);
});
