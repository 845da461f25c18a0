import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { startBroker, startPostgres } from "hopline/tck";
import { number, table } from "../report.js";
import { medianOf } from "../results.js";
import type { Servers } from "./stage.js";
import type { Assignment, Outcome } from "./worker.js";

type Contender = Assignment & { readonly label: string };

/** The second of each pair is compared with the first. */
const pairs: { readonly unit: string; readonly rounds: number; readonly contenders: readonly Contender[] }[] = [
  {
    unit: "Per second",
    rounds: 9,
    contenders: [
      { label: "Publishing directly, 500 in flight", trial: "direct", count: 50_000, warmUp: 20_000 },
      { label: "The relay", trial: "relay", count: 50_000, warmUp: 20_000 },
    ],
  },
  {
    unit: "Per second",
    rounds: 9,
    contenders: [
      { label: "A transaction written by hand", trial: "byHand", count: 15_000, warmUp: 10_000 },
      { label: "The inbox", trial: "inbox", count: 15_000, warmUp: 10_000 },
    ],
  },
  {
    unit: "Per second",
    rounds: 3,
    contenders: [
      { label: "A short backlog", trial: "backlog", count: 100_000, warmUp: 50_000 },
      { label: "A backlog ten times as long", trial: "backlog", count: 1_000_000, warmUp: 50_000 },
    ],
  },
  {
    unit: "Median ms",
    rounds: 1,
    contenders: [
      { label: "Commit to handler", trial: "ownRelay", count: 61, warmUp: 0 },
      { label: "With the relay in another connection", trial: "otherRelay", count: 61, warmUp: 0 },
    ],
  },
];

/** Measures the outbox and the inbox. The rounds of a pair take turns, each in a fresh process. */
export async function benchPostgres({ scale, rounds }: { scale: number; rounds?: number }): Promise<void> {
  const [broker, postgres] = await Promise.all([startBroker(), startPostgres()]);
  try {
    console.log(`RabbitMQ ${broker.version}, Node.js ${process.version}`);
    const servers = { amqpUrl: broker.amqpUrl, databaseUrl: postgres.url };
    for (const pair of pairs) {
      const outcomes = pair.contenders.map((): Outcome[] => []);
      for (let round = 0; round < (rounds ?? pair.rounds); round++) {
        const inTurn = [...pair.contenders.entries()];
        for (const [n, contender] of round % 2 ? inTurn.reverse() : inTurn) {
          outcomes[n]?.push(await runTrial(servers, contender, scale));
        }
      }
      const headings = ["", "Messages", pair.unit, "Range", "Ratio", "Peak MiB"];
      const rows = pair.contenders.map(({ label, count }, n) => [
        label,
        number(Math.ceil(count * scale)),
        ...figuresOf(outcomes[n] ?? [], outcomes[0] ?? []),
      ]);
      console.log(`\n${table([headings, ...rows])}`);
    }
  } finally {
    await Promise.all([broker.stop(), postgres.stop()]);
  }
}

async function runTrial(servers: Servers, { trial, count, warmUp }: Assignment, scale: number): Promise<Outcome> {
  const assignment = { ...servers, trial, count: Math.ceil(count * scale), warmUp: Math.ceil(warmUp * scale) };
  const program = fileURLToPath(new URL("worker.js", import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [program, JSON.stringify(assignment)]);
  return JSON.parse(stdout.trim().split("\n").at(-1) ?? "");
}

function figuresOf(own: readonly Outcome[], first: readonly Outcome[]): string[] {
  const figures = own.map(({ figure }) => figure);
  return [
    number(medianOf(figures)),
    `${number(Math.min(...figures))} to ${number(Math.max(...figures))}`,
    number(medianOf(figures) / medianOf(first.map(({ figure }) => figure)), 2),
    number(medianOf(own.map(({ peakMiB }) => peakMiB))),
  ];
}
