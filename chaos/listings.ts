import type { Entry } from "./journal.js";
import { services } from "./workload.js";

/** RabbitMQ 4.3 leaves messages with a client whose node has gone for a minute, unless a policy shortens that. */
export const heldAtMostMs = 75_000;
/** How much later than the loss of a node the run may learn of it. */
const lossNoticedWithinMs = 500;
/**
 * A listing that has waited this long in vain may have subscribed on a node that is cut off. That node passes it on
 * after it has rejoined, up to a minute later, and then holds that batch for a moment. The first batch has ten messages,
 * and each later one at most ten times as many as were read before it.
 */
const unanswered = { afterMs: 5000, batchAfter: (examined: number): number => 10 * Math.max(examined, 1) };

type Listing = Extract<Entry, { kind: "listed" | "listing-failed" }>;

/** How many copies of each event. */
type Copies = Map<number, number>;

export type ListingAccount = {
  readonly service: string;
  readonly answered: number;
  readonly failed: number;
  /** Answers without messages that an interrupted listing may still have held. */
  readonly excused: number;
  /** Answers that lacked messages of an earlier one, with nothing to explain it. */
  readonly short: readonly { readonly at: number; readonly listed: number; readonly lacking: number }[];
  /** Listed at some time, and not among what was fetched from the dead queue at the end. */
  readonly vanished: readonly number[];
};

/** Nothing removes a parked message until the listings have ended, so each must show what earlier ones did. */
export function listingsIn(entries: readonly Entry[]): ListingAccount[] {
  const losses = entries.flatMap((entry) => (entry.kind === "node-lost" ? [entry.at] : []));
  return services.map(({ name: service }) => {
    const listings = entries.filter(isListing).filter((listing) => listing.service === service);
    const { known, ...tally } = follow(listings, losses);
    const fetched = entries.flatMap((entry) => (entry.kind === "parked" && entry.service === service ? [entry.n] : []));
    return { service, ...tally, vanished: lackingIn(copiesOf(fetched), known) };
  });
}

function isListing(entry: Entry): entry is Listing {
  return entry.kind === "listed" || entry.kind === "listing-failed";
}

function follow(
  listings: readonly Listing[],
  losses: readonly number[],
): Omit<ListingAccount, "service" | "vanished"> & { readonly known: Copies } {
  const known: Copies = new Map();
  const short: ListingAccount["short"][number][] = [];
  let [answered, excused, heldUntil] = [0, 0, Number.NEGATIVE_INFINITY];
  const lateBatches: { until: number; messages: number }[] = [];
  for (const listing of listings) {
    if (listing.kind === "listed") {
      answered++;
      const shown = copiesOf(listing.events);
      const lacking = lackingIn(shown, known).length;
      // A full answer proves that no earlier listing holds anything.
      if (lacking === 0) heldUntil = Number.NEGATIVE_INFINITY;
      else if (listing.startedAt <= heldUntil) excused++;
      else if (lateBatches.some(({ until, messages }) => listing.startedAt <= until && lacking <= messages)) excused++;
      else short.push({ at: listing.at, listed: listing.events.length, lacking });
      for (const [n, copies] of shown) known.set(n, Math.max(copies, known.get(n) ?? 0));
    } else if (listing.at - listing.startedAt >= unanswered.afterMs)
      lateBatches.push({ until: listing.at + heldAtMostMs, messages: unanswered.batchAfter(listing.examined) });
    if (mayStillHold(listing, losses)) heldUntil = listing.at + heldAtMostMs;
  }
  return { known, answered, failed: listings.length - answered, excused, short };
}

/** A listing holds what it reads until it puts that back, which the loss of its node can prevent at any moment. */
function mayStillHold(listing: Listing, losses: readonly number[]): boolean {
  if (listing.kind === "listing-failed" && listing.examined > 0) return true;
  if (listing.kind === "listed" && listing.events.length === 0) return false;
  return losses.some((at) => listing.startedAt <= at && at <= listing.at + lossNoticedWithinMs);
}

function copiesOf(events: readonly number[]): Copies {
  const copies: Copies = new Map();
  for (const n of events) copies.set(n, (copies.get(n) ?? 0) + 1);
  return copies;
}

function lackingIn(found: Copies, expected: Copies): number[] {
  return [...expected].filter(([n, copies]) => (found.get(n) ?? 0) < copies).map(([n]) => n);
}
