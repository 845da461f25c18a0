import type { Measurement } from "./meter.js";
import { type ClientName, peers, type Scenario } from "./scenarios.js";

export type Figure = Exclude<keyof Measurement, "retainedMiB">;

export function medianOf(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

/** Every round of one scenario. */
export class Race {
  readonly scenario: Scenario;
  readonly rounds = new Map<ClientName, Measurement[]>();

  constructor(scenario: Scenario) {
    this.scenario = scenario;
    for (const name of scenario.clients) this.rounds.set(name, []);
  }

  /** The figure in each round, lowest first. */
  values(name: ClientName, figure: Figure = "perSecond"): number[] {
    return (this.rounds.get(name) ?? []).flatMap((round) => round[figure] ?? []).sort((a, b) => a - b);
  }

  /** Not a number if the client did not run. */
  median(name: ClientName, figure: Figure = "perSecond"): number {
    return medianOf(this.values(name, figure));
  }

  /** The best median among the peers: the highest rate, or the lowest of any other figure. */
  bestPeer(figure: Figure = "perSecond"): number {
    const medians = peers.map((name) => this.median(name, figure)).filter(Number.isFinite);
    return medians.length === 0 ? Number.NaN : (figure === "perSecond" ? Math.max : Math.min)(...medians);
  }
}

/** A ratio within one run, and the bound that it should keep. */
export interface Target {
  readonly what: string;
  readonly ratio: number;
  readonly bound: string;
  readonly isMet: boolean;
}

/** How much more counts as flat. */
const flat = 1.2;

/** The targets whose scenarios ran. */
export function targetsOf(races: readonly Race[]): Target[] {
  const of = (name: string, read: (race: Race) => number): number => {
    const race = races.find(({ scenario }) => scenario.name === name);
    return race ? read(race) : Number.NaN;
  };
  const atLeast = (what: string, ratio: number, least: number): Target => ({
    what,
    ratio,
    bound: `>= ${least}`,
    isMet: ratio >= least,
  });
  const atMost = (what: string, ratio: number, most: number): Target => ({
    what,
    ratio,
    bound: `<= ${most}`,
    isMet: ratio <= most,
  });
  const toPeer = (name: string, least: number): Target =>
    atLeast(
      `${name}: rate to the fastest peer's`,
      of(name, (race) => race.median("hopline") / race.bestPeer()),
      least,
    );
  const toLimit = (name: string): Target =>
    atLeast(
      `${name}: rate to the limit`,
      of(name, (race) => race.median("hopline") / race.median("limit")),
      0.9,
    );
  const rate = (name: string): number => of(name, (race) => race.median("hopline"));
  const growth = (race: Race): number => {
    const retained = race.rounds.get("hopline")?.[0]?.retainedMiB ?? [];
    return (retained.at(-1) ?? Number.NaN) / (retained[0] ?? Number.NaN);
  };
  return [
    toPeer("consume-20", 1.3),
    toPeer("consume-200", 1.3),
    toPeer("slow-20", 1),
    toPeer("slow-200", 1),
    toPeer("publish-1", 1),
    toPeer("publish-500", 1),
    toLimit("publish-1"),
    toLimit("publish-500"),
    atMost(
      "request-1: p50 to the fastest peer's",
      of("request-1", (race) => race.median("hopline", "p50Ms") / race.bestPeer("p50Ms")),
      1.1,
    ),
    atMost("memory: after all messages to after a tenth", of("memory", growth), flat),
    atMost("time per message: 1,000 handlers to 10", rate("handlers-10") / rate("handlers-1000"), flat),
    atMost("time per message: 100,000 in flight to 1,000", rate("flight-1000") / rate("flight-100000"), flat),
  ].filter(({ ratio }) => Number.isFinite(ratio));
}
