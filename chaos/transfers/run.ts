import { setTimeout as sleep } from "node:timers/promises";
import { startBroker, startPostgres } from "hopline/tck";
import { seconds } from "../figures.js";
import { runLogIn } from "../run-log.js";
import { deal } from "../schedule.js";
import { queueOf } from "../workload.js";
import { faultsIn, readBooks, renderBooks } from "./books.js";
import { type TransferFaultKind, transferFaultKinds, transferStrikes } from "./faults.js";
import { type TransferLoad, TransferSystem } from "./system.js";
import { services } from "./workload.js";

export type TransferOptions = TransferLoad & {
  readonly transfers: number;
  readonly faults: number;
  readonly only?: readonly TransferFaultKind[];
};

const recoverWithinMs = 120_000;

/** Transfers money until all the faults have struck and enough has been committed. Resolves to what is wrong. */
export async function runTransfers(options: TransferOptions, folder: string): Promise<string[]> {
  const log = runLogIn(folder);
  log(
    `Seed ${options.seed}. Starting RabbitMQ and PostgreSQL${options.without ? `, without the ${options.without}` : ""}.`,
  );
  const [broker, postgres] = await Promise.all([startBroker({ tuned: false }), startPostgres()]);
  const system = new TransferSystem(broker, postgres, folder);
  try {
    await system.start(options);
    const [{ server_version: version }] = (await system.pool.query("show server_version")).rows;
    log(`RabbitMQ ${broker.version}, PostgreSQL ${version}.`);
    const startedAt = Date.now();
    const mishaps: string[] = [];
    // The transfers so far still get their reckoning, which is the best clue to what went wrong.
    await disturb(system, options, log).catch((error: Error) => mishaps.push(error.message));
    await Promise.all(system.writers.map((worker) => worker.stop()));
    log(`The writers have stopped after ${seconds(Date.now() - startedAt)}. Waiting for the rest.`);
    if (!(await system.until(() => isIdle(system), recoverWithinMs))) mishaps.push("messages are left over");
    await Promise.all(system.workers.map((worker) => worker.stop()));

    const books = await readBooks(system);
    console.log(`\n${renderBooks(books)}`);
    return [...faultsIn(books), ...mishaps, ...system.workers.flatMap((worker) => worker.mishaps)];
  } finally {
    await system.dispose();
    await Promise.all([broker.stop(), postgres.stop()]);
  }
}

async function disturb(system: TransferSystem, options: TransferOptions, log: (line: string) => void): Promise<void> {
  // Without the outbox, no relay has anything to send.
  const possible = transferFaultKinds.filter((kind) => options.without !== "outbox" || !kind.includes("relay"));
  await flowing(system, "the start");
  for (const [n, fault] of deal(options.seed, options.faults, [options.only ?? possible]).entries()) {
    // The faults are spread over the transfers.
    await committed(system, (options.transfers * n) / options.faults);
    await sleep(fault.leadMs);
    const victim = await transferStrikes[fault.kind](system, fault);
    const recoveryMs = await flowing(system, `${fault.kind} on ${victim}`);
    const number = `${n + 1}/${options.faults}`.padStart(7);
    log(`${number}  ${fault.kind.padEnd(24)}${victim.padEnd(24)} recovered in ${seconds(recoveryMs)}`);
  }
  await committed(system, options.transfers);
}

async function committed(system: TransferSystem, count: number): Promise<void> {
  while ((await system.figure("select count(*) from debits")) < count) {
    await flowing(system, "the last fault");
    await sleep(500);
  }
}

/** How long it takes from now until a fresh transfer has been credited, backlog included. */
async function flowing(system: TransferSystem, after: string): Promise<number> {
  const since = new Date();
  const fresh = "select count(*) from debits join credits using (id) where debits.at > $1 and credits.at > $1";
  if (await system.until(async () => (await system.figure(fresh, since)) > 0, recoverWithinMs)) {
    return Date.now() - since.getTime();
  }
  throw new Error(`transfers did not flow within ${seconds(recoverWithinMs)} of ${after}`);
}

/** Two looks, since a message can slip from a place that is counted later to one that was counted earlier. */
async function isIdle(system: TransferSystem): Promise<boolean> {
  const dead = services.map(({ name }) => `${queueOf(name)}.dead`);
  const look = async (): Promise<string> => {
    const queues = await system.broker.ctl("list_queues", "--silent", "name", "messages");
    const held = queues
      .split("\n")
      .filter((line) => /\t[1-9]/.test(line) && !dead.some((name) => line.startsWith(name)));
    if (held.length > 0 || (await system.figure("select count(*) from hopline_outbox")) > 0) return "";
    return `${await system.figure("select (select count(*) from clearings) + (select count(*) from credits)")}`;
  };
  const first = await look();
  return first !== "" && (await sleep(2500, first)) === (await look());
}
