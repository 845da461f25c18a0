import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { brokerFromEnv, createVhost, type Vhost } from "hopline/tck";
import { measureMemory } from "./measure/memory.js";
import { measureReconnect } from "./measure/reconnect.js";
import { failuresOf, render } from "./report.js";
import { type RunOptions, runChaos } from "./run.js";
import { faultKinds, shortRunFaults } from "./schedule.js";
import { transferFaultKinds } from "./transfers/faults.js";
import { runTransfers, type TransferOptions } from "./transfers/run.js";

function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least}.`);
  };
}

function conclude(failures: readonly string[]): void {
  console.log(failures.length > 0 ? failures.map((failure) => `\nFAILED: ${failure}`).join("") : "\nPASSED");
  process.exitCode = failures.length > 0 ? 1 : 0;
}

function folderOfRun(keep: string | undefined): string {
  if (keep) mkdirSync(keep, { recursive: true });
  const folder = mkdtempSync(join(keep ?? tmpdir(), "hopline-chaos-"));
  if (keep) console.log(`The journal and the log are in ${folder}`);
  else process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  // Workers and nodes end with this process; exiting in good order is for the folder's sake.
  process.on("SIGINT", () => process.exit(130)).on("SIGTERM", () => process.exit(143));
  return folder;
}

async function chaos({ keep, ...options }: RunOptions & { keep?: string }): Promise<void> {
  const outcome = await runChaos(options, folderOfRun(keep));
  console.log(`\n${render(outcome)}`);
  conclude(failuresOf(outcome));
}

async function inOwnVhost(measure: (vhost: Vhost) => Promise<string[]>): Promise<void> {
  const vhost = await createVhost(brokerFromEnv());
  try {
    conclude(await measure(vhost));
  } finally {
    await vhost.remove();
  }
}

const program = new Command("npm run chaos --");
program
  .command("run", { isDefault: true })
  .description("break a three-node cluster under load, and account for every event")
  .option("--seed <text>", "decides the faults, and which handlers fail", randomBytes(4).toString("hex"))
  .option("--events <count>", "publish until this many are confirmed", wholeNumber(1), 5_000)
  .option("--faults <count>", "and until this many faults have struck", wholeNumber(0), shortRunFaults)
  .option("--rate <count>", "events offered a second", wholeNumber(1), 200)
  .addOption(new Option("--only <kinds...>", "inflict no other kinds of fault").choices(faultKinds))
  .option("--ack-first", "ack before the handler's work, to show that a run can fail", false)
  .option("--competing", "let replicas compete in place of partitions, likewise", false)
  .option("--no-policy", "leave out the policy that shortens a failover on RabbitMQ 4.3")
  .option("--slow-dead-lettering", "repeat an unconfirmed dead-lettering after RabbitMQ's 3 minutes, not 15 s", false)
  .option("--keep <folder>", "keep the journal and the processes' log there")
  .action(chaos);
program
  .command("transfers")
  .description("move money through outboxes and inboxes while processes and servers die, and balance the ledger")
  .option("--seed <text>", "decides the faults", randomBytes(4).toString("hex"))
  .option("--transfers <count>", "write until this many are committed", wholeNumber(1), 2_000)
  .option("--faults <count>", "and until this many faults have struck", wholeNumber(0), transferFaultKinds.length)
  .option("--rate <count>", "transfers begun a second", wholeNumber(1), 150)
  .addOption(new Option("--only <kinds...>", "inflict no other kinds of fault").choices(transferFaultKinds))
  .addOption(new Option("--without <half>", "leave it out, to show that a run can fail").choices(["inbox", "outbox"]))
  .option("--keep <folder>", "keep the processes' log there")
  .action(async ({ keep, ...options }: TransferOptions & { keep?: string }) =>
    conclude(await runTransfers(options, folderOfRun(keep))),
  );
program
  .command("reconnect")
  .description("measure how soon consumers are back after a cut link is restored")
  .action(() => inOwnVhost(measureReconnect));
program
  .command("memory")
  .description("measure a publisher's memory while it is flooded during an outage")
  .action(() => inOwnVhost(measureMemory));

await program.parseAsync().catch((error: Error) => conclude([error.message]));
