import { Contestant } from "./contestant.js";
import type { Measurement } from "./meter.js";
import { clientOf, type Entrant, isPeer, Race } from "./results.js";
import type { Peer, Scenario } from "./scenarios.js";
import { type BrokerUrls, runTrial } from "./trial.js";

/** The rounds that everyone runs. The rest of the time goes to those that the ratios are about. */
const heats = 3;

type Team = [client: Contestant, responder?: Contestant];

/** Each round begins with another client, so that whatever else the machine does falls on all alike. */
export async function runRace(urls: BrokerUrls, scenario: Scenario, nodeOptions: readonly string[]): Promise<Race> {
  const race = new Race(scenario);
  const teams = new Map<Entrant, Team>();
  const dismiss = async (...entrants: Entrant[]): Promise<void> => {
    await Promise.all(entrants.flatMap((entrant) => teams.get(entrant) ?? []).map((each) => each?.dismiss()));
    for (const entrant of entrants) teams.delete(entrant);
  };
  const run = async (entrant: Entrant, changes?: Partial<Scenario>): Promise<Measurement> => {
    const name = clientOf(entrant);
    const start = (): Promise<Contestant> => new Contestant(name, nodeOptions).loaded();
    const team = teams.get(entrant) ?? [await start(), scenario.work === "request" ? await start() : undefined];
    teams.set(entrant, team);
    return runTrial(urls, { ...scenario, noDelay: entrant === name, ...changes }, ...team);
  };
  /** Where Nagle's algorithm meets TCP's delayed acknowledgement, each step waits 40 ms, and a round takes minutes. */
  const stalls = async (withNagle: Entrant): Promise<boolean> => {
    const count = Math.max(20, Math.ceil(scenario.count / 20));
    const usual = await run(withNagle, { count, noDelay: true });
    const { perSecond } = await run(withNagle, { count });
    await dismiss(withNagle);
    return perSecond < usual.perSecond / 3;
  };
  try {
    let entrants: Entrant[] = [];
    for (const name of scenario.clients) {
      const withNagle: Entrant = `${name as Peer}+Nagle`;
      entrants.push(name);
      if (isPeer(name) && !(await stalls(withNagle))) entrants.push(withNagle);
    }
    for (const warmUp of warmUpsFor(scenario)) for (const entrant of entrants) await run(entrant, warmUp);
    for (let round = 0; round < scenario.rounds; round++) {
      if (round === heats) entrants = race.finalists();
      const first = round % entrants.length;
      for (const entrant of [...entrants.slice(first), ...entrants.slice(0, first)]) {
        if (scenario.isYoung) await dismiss(entrant);
        race.add(entrant, await run(entrant));
      }
    }
    return race;
  } finally {
    await dismiss(...teams.keys());
  }
}

/** One at a time is too slow for a whole warm-up. It takes other branches, though, so it gets a short one of its own. */
function warmUpsFor({ warmUp, inFlight }: Scenario): Partial<Scenario>[] {
  if (warmUp === 0) return [];
  const inBulk = { count: warmUp, inFlight: Math.max(inFlight, 100) };
  return inFlight > 1 ? [inBulk] : [inBulk, { count: Math.ceil(warmUp / 4) }];
}
