import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { Command, InvalidArgumentError, Option } from "commander";
import { startRaceBroker } from "./brokers.js";
import { chart } from "./chart.js";
import { postgresPairs, scalingPairs } from "./pairs/pairs.js";
import { benchPairs } from "./pairs/run.js";
import { raceReport } from "./report.js";
import type { Race } from "./results.js";
import { runRace } from "./run-race.js";
import { type ClientName, scenarios } from "./scenarios.js";

type Options = {
  rounds?: number;
  scale: number;
  only?: string[];
  clients?: ClientName[];
  chart?: string;
  profile?: string;
};

function positive(text: string): number {
  if (Number(text) > 0 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("Give a number above 0.");
}

async function bench(options: Options): Promise<void> {
  const { only, scale, rounds, profile } = options;
  const chosen = scenarios
    .filter(({ name }) => only?.includes(name) ?? true)
    .map((scenario) => ({
      ...scenario,
      rounds: rounds ?? scenario.rounds,
      warmUp: Math.round(scenario.warmUp * scale),
      count: Math.max(1, Math.round((scenario.count * scale) / 10)) * 10,
      clients: scenario.clients.filter((name) => options.clients?.includes(name) ?? true),
    }))
    .filter(({ clients }) => clients.length > 0);
  console.log(`Node.js ${process.version}, ${cpus().length} × ${cpus()[0]?.model}`);
  const races: Race[] = [];
  for (const kind of new Set(chosen.map(({ broker }) => broker))) {
    const broker = await startRaceBroker(kind);
    try {
      console.log(`\n${broker.description}`);
      for (const scenario of chosen.filter((each) => each.broker === kind)) {
        const race = await runRace(broker, scenario, profile ? ["--cpu-prof", `--cpu-prof-dir=${profile}`] : []);
        races.push(race);
        console.log(`\n${raceReport(race)}`);
      }
    } finally {
      await broker.stop();
    }
  }
  if (options.chart) writeFileSync(options.chart, chart(races));
}

const program = new Command("npm run bench --")
  .description("Races hopline against its peers on a throwaway RabbitMQ.")
  .option("--rounds <count>", "how often each client runs each scenario (default: 1 to 21)", positive)
  .option("--scale <factor>", "multiplies the numbers of messages", positive, 1)
  .addOption(new Option("--only <scenarios...>", "run no others").choices(scenarios.map(({ name }) => name)))
  .addOption(
    new Option("--clients <names...>", "race no others").choices([
      ...new Set(scenarios.flatMap(({ clients }) => clients)),
    ]),
  )
  .option("--chart <file>", "draw the headline races as SVG")
  .option("--profile <folder>", "write each process's CPU profile there")
  .action(bench);
program
  .command("postgres")
  .description("measure the outbox and the inbox, on a throwaway PostgreSQL too; takes --rounds and --scale")
  .action(() => benchPairs(postgresPairs, program.opts()));
program
  .command("scaling")
  .description("measure partitions and batches, likewise")
  .action(() => benchPairs(scalingPairs, program.opts()));
await program.parseAsync();
