import { count, seconds, spread, table } from "./figures.js";
import type { Account } from "./ledger.js";
import type { ListingAccount } from "./listings.js";
import type { Overlap } from "./overlaps.js";
import { type FaultKind, faultKinds } from "./schedule.js";
import { isUnreported, type Stall, stallBoundMs } from "./stalls.js";

export type Recovery = { readonly kind: FaultKind; readonly recoveryMs: number };

export type Outcome = {
  readonly seed: string;
  readonly version: string;
  readonly durationMs: number;
  readonly account: Account;
  readonly stalls: readonly Stall[];
  readonly listings: readonly ListingAccount[];
  readonly overlaps: readonly Overlap[];
  readonly recoveries: readonly Recovery[];
  /** Whatever went wrong besides what the account shows. */
  readonly mishaps: readonly string[];
};

/** Why the run failed; nothing if it passed. */
export function failuresOf({
  account,
  stalls,
  listings,
  overlaps,
  mishaps,
}: Pick<Outcome, "account" | "stalls" | "listings" | "overlaps" | "mishaps">): string[] {
  const about = (events: readonly number[], what: string): string[] =>
    events.length > 0 ? [`${count(events.length)} ${what}, such as ${events.slice(0, 5).join(", ")}`] : [];
  return [
    ...account.services.flatMap(({ service, lost, reordered }) => [
      ...about(lost, `confirmed events lost at ${service}`),
      ...about(reordered, `events handled out of order at ${service}`),
    ]),
    ...about(
      overlaps.flatMap(({ events, isExcused }) => (isExcused ? [] : [events[1]])),
      "events ran while another connected replica ran their key",
    ),
    ...about(account.hung, "publishes hung"),
    ...about(account.disowned, "events arrived after NOT_SENT"),
    ...stalls.filter(isUnreported).map(describeStall),
    ...listings.flatMap(({ service, short, vanished }) => [
      ...short
        .slice(0, 1)
        .map(
          ({ at, listed, lacking }) =>
            `${count(short.length)} listings of ${service} left out parked messages: the first, at ${timeOf(at)}, ` +
            `showed ${count(listed)} and lacked ${count(lacking)}`,
        ),
      ...about(vanished, `listed messages gone from the dead queue of ${service}`),
    ]),
    ...mishaps,
  ];
}

function describeStall({ who, from, to, readyForMs }: Stall): string {
  return `${who} stood still for ${seconds(to - from)} from ${timeOf(from)}, and said ready for ${seconds(readyForMs)} on end`;
}

/** As in the log. */
function timeOf(at: number): string {
  return new Date(at).toISOString();
}

export function render({
  seed,
  version,
  durationMs,
  account,
  stalls,
  listings,
  overlaps,
  recoveries,
}: Outcome): string {
  const publishes = table([
    ["Offered", count(account.offered)],
    ["Confirmed", count(account.confirmed)],
    ...Object.entries(account.rejected).map(([code, times]) => [`Rejected: ${code}`, count(times)]),
    ["Hung", count(account.hung.length)],
  ]);
  const deliveries = table([
    ["Service", "Handled", "Parked", "Duplicated", "Lost"],
    ...account.services.map(({ service, handled, parked, duplicated, lost }) => [
      service,
      ...[handled, parked, duplicated, lost.length].map(count),
    ]),
  ]);
  const looks = table([
    ["Listings", "Answered", "Failed", "Short, excused", "Short"],
    ...listings.map(({ service, answered, failed, excused, short }) => [
      service,
      ...[answered, failed, excused, short.length].map(count),
    ]),
  ]);
  const standstills = [
    `Stalls of over ${stallBoundMs / 1_000} s: ${stalls.length}, of which unreported: ${stalls.filter(isUnreported).length}`,
    ...stalls.map(describeStall),
  ].join("\n");
  const groups = faultKinds.map((kind) => ({ label: `${kind}`, of: recoveries.filter((each) => each.kind === kind) }));
  const faults = table([
    ["Time to recover", "Faults", "Median", "Longest"],
    ...[...groups, { label: "all", of: recoveries }]
      .filter(({ of }) => of.length > 0)
      .map(({ label, of }) =>
        spread(
          label,
          of.map(({ recoveryMs }) => recoveryMs),
        ),
      ),
  ]);
  return [
    `Seed ${seed}, RabbitMQ ${version}, ${seconds(durationMs)} of publishing`,
    publishes,
    deliveries,
    looks,
    `Runs of one key on two replicas at once: ${overlaps.length}, of which while both were connected: ${overlaps.filter(({ isExcused }) => !isExcused).length}`,
    standstills,
    faults,
  ].join("\n\n");
}
