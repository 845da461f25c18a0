import type { Measurement } from "./meter.js";
import { type ClientName, type Peer, peers, type Scenario } from "./scenarios.js";

export type Figure = Exclude<keyof Measurement, "retainedMiB">;

/** A client with one socket setting. `+Nagle` is a peer without `noDelay`. */
export type Entrant = ClientName | `${Peer}+Nagle`;

/** The median of some values, and the bounds of their middle half. None is a number if there are no values. */
export interface Spread {
  readonly low: number;
  readonly median: number;
  readonly high: number;
}

export function spreadOf(values: readonly number[]): Spread {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (share: number): number => {
    const place = (sorted.length - 1) * share;
    const [below = Number.NaN, above = Number.NaN] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
    return below + (above - below) * (place % 1);
  };
  return { low: at(0.25), median: at(0.5), high: at(0.75) };
}

export function clientOf(entrant: Entrant): ClientName {
  return entrant.replace("+Nagle", "") as ClientName;
}

export function isPeer(entrant: Entrant): boolean {
  return peers.some((peer) => peer === clientOf(entrant));
}

/** Every round of one scenario. */
export class Race {
  readonly scenario: Scenario;
  /** In the order of the rounds. One that has dropped out has only the first few. */
  readonly rounds = new Map<Entrant, Measurement[]>();

  constructor(scenario: Scenario) {
    this.scenario = scenario;
  }

  add(entrant: Entrant, measurement: Measurement): void {
    this.rounds.set(entrant, [...this.#roundsOf(entrant), measurement]);
  }

  spread(entrant: Entrant, figure: Figure = "perSecond"): Spread {
    return spreadOf(this.#roundsOf(entrant).flatMap((round) => round[figure] ?? []));
  }

  /** Taken within each round, since the machine's speed drifts. */
  ratio(entrant: Entrant, other: Entrant | undefined, figure: Figure = "perSecond"): Spread {
    const others = other ? this.#roundsOf(other) : [];
    const ratios = this.#roundsOf(entrant).map((round, n) => Number(round[figure]) / Number(others[n]?.[figure]));
    return spreadOf(ratios.filter(Number.isFinite));
  }

  /** Best first: the highest rate, or the lowest of any other figure. */
  ranked(figure: Figure = "perSecond"): Entrant[] {
    const cost = (entrant: Entrant): number => this.spread(entrant, figure).median * (figure === "perSecond" ? -1 : 1);
    return [...this.rounds.keys()].sort((a, b) => cost(a) - cost(b));
  }

  /** Among those that have run every round. */
  bestPeer(figure: Figure = "perSecond"): Entrant | undefined {
    const most = Math.max(...[...this.rounds.values()].map(({ length }) => length));
    return this.ranked(figure).find((entrant) => isPeer(entrant) && this.#roundsOf(entrant).length === most);
  }

  /** The client with its better socket setting. */
  bestOf(client: ClientName, figure: Figure = "perSecond"): Entrant {
    return this.ranked(figure).find((entrant) => clientOf(entrant) === client) ?? client;
  }

  /** Who goes on after the heats: of the peers, the two fastest and the two that need the least CPU. */
  finalists(): Entrant[] {
    const leaders = (figure: Figure): Entrant[] => this.ranked(figure).filter(isPeer).slice(0, 2);
    const leading = [...leaders("perSecond"), ...leaders("cpuMicroseconds")];
    return [...this.rounds.keys()].filter((entrant) => !isPeer(entrant) || leading.includes(entrant));
  }

  #roundsOf(entrant: Entrant): Measurement[] {
    return this.rounds.get(entrant) ?? [];
  }
}
