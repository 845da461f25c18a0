import { seeded, shuffled } from "./random.js";

const plainKinds = ["kill-leader", "kill-consumer", "cut-link", "stall-link", "memory-alarm", "lose-replies"] as const;
const lastingKinds = ["consumer-node-down", "cut-off-consumer-node", "rolling-restart"] as const;
const replicaKinds = ["replica-joins", "replica-leaves", "replica-hangs", "replica-dies"] as const;
const furtherKinds = [
  "kill-node",
  "restart-node",
  "kill-cluster",
  "deploy-consumer",
  "half-cut",
  "flap-link",
  "node-down",
  "cut-off-node",
] as const;

export const faultKinds = [...plainKinds, ...lastingKinds, ...replicaKinds, ...furtherKinds] as const;

/** As many faults as it takes to meet each kind of the first three decks once. */
export const shortRunFaults = plainKinds.length + lastingKinds.length + replicaKinds.length;

export type FaultKind = (typeof faultKinds)[number];

export type Fault<Kind = FaultKind> = {
  readonly kind: Kind;
  /** From 0 to 1: picks the node, service or process that the fault strikes. */
  readonly aim: number;
  /** How long a fault that can be lifted lasts. */
  readonly holdMs: number;
  /** The quiet time before it. */
  readonly leadMs: number;
};

/** A short run meets the first three decks, and a long one all kinds equally often. */
export function schedule(seed: string, count: number, only?: readonly FaultKind[]): Fault[] {
  return deal<FaultKind>(seed, count, only?.length ? [only] : [plainKinds, lastingKinds, replicaKinds, furtherKinds]);
}

/** Deals kinds like cards: each deck is shuffled and used up in turn. */
export function deal<Kind>(seed: string, count: number, decks: readonly (readonly Kind[])[]): Fault<Kind>[] {
  const random = seeded(seed, "faults");
  const kinds: Kind[] = [];
  while (kinds.length < count) kinds.push(...decks.flatMap((deck) => shuffled(deck, random)));
  const dice = seeded(seed, "details");
  return kinds.slice(0, count).map((kind) => ({
    kind,
    aim: dice(),
    holdMs: Math.round(300 + dice() * 2_700),
    leadMs: Math.round(dice() * 500),
  }));
}
