import { startBroker, startPostgres } from "hopline/tck";
import { Contestant } from "../contestant.js";
import { number, table } from "../report.js";
import { spreadOf } from "../results.js";
import type { Pair } from "./pairs.js";
import type { Servers } from "./stage.js";
import type { Outcome, Round, TrialName } from "./worker.js";

/** Compares ways to do one job, on a throwaway broker and database. */
export async function benchPairs(
  pairs: readonly Pair[],
  { scale, rounds }: { scale: number; rounds?: number },
): Promise<void> {
  const [broker, postgres] = await Promise.all([startBroker(), startPostgres()]);
  try {
    console.log(`RabbitMQ ${broker.version}, Node.js ${process.version}`);
    for (const usual of pairs) {
      const contenders = usual.contenders.map((each) => ({ ...each, count: Math.ceil(each.count * scale) }));
      const pair = { ...usual, contenders, rounds: rounds ?? usual.rounds, warmUp: Math.ceil(usual.warmUp * scale) };
      console.log(`\n${reportOf(pair, await runPair({ amqpUrl: broker.amqpUrl, databaseUrl: postgres.url }, pair))}`);
    }
  } finally {
    await Promise.all([broker.stop(), postgres.stop()]);
  }
}

/** Each contender has a process of its own. They take turns at going first. */
async function runPair(servers: Servers, { contenders, rounds, warmUp }: Pair): Promise<Outcome[][]> {
  const program = new URL("worker.js", import.meta.url);
  const entrants = contenders.map((each) => ({
    ...each,
    process: new Contestant<TrialName, Round>(each.trial, [], program),
    outcomes: [] as Outcome[],
  }));
  try {
    for (const { process, trial } of entrants) await (await process.loaded()).ask({ ...servers, trial, count: warmUp });
    for (let round = 0; round < rounds; round++) {
      for (const { process, trial, count, outcomes } of round % 2 ? entrants.toReversed() : entrants) {
        outcomes.push(await process.ask<Outcome>({ ...servers, trial, count }));
      }
    }
    return entrants.map(({ outcomes }) => outcomes);
  } finally {
    await Promise.all(entrants.map(({ process }) => process.dismiss()));
  }
}

/** A ratio is taken within each round, since the machine's speed drifts. */
function reportOf({ contenders, unit }: Pair, outcomes: readonly Outcome[][]): string {
  const rows = contenders.map(({ label, count }, n) => {
    const own = outcomes[n] ?? [];
    const ratios = own.map(({ figure }, round) => figure / (outcomes[0]?.[round]?.figure ?? Number.NaN));
    const range = `${number(Math.min(...ratios), 2)} to ${number(Math.max(...ratios), 2)}`;
    const compared = n === 0 ? ["", ""] : [number(spreadOf(ratios).median, 2), range];
    return [
      label,
      number(count),
      number(spreadOf(own.map(({ figure }) => figure)).median),
      ...compared,
      number(own.at(-1)?.peakMiB),
    ];
  });
  return table([["", "Messages", unit, "Ratio", "Its range", "Peak MiB"], ...rows]);
}
