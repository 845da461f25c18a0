import { setTimeout as sleep } from "node:timers/promises";
import { PermanentError } from "hopline";
import {
  failoverWaitMs,
  fateOf,
  keyOf,
  type Numbered,
  partitioned,
  retryDelaysMs,
  routingKey,
  services,
} from "../workload.js";
import { enlist, settingsOf } from "./runtime.js";

const settings = settingsOf<"consumer">();
const { name: service, ordered } = services[settings.index] ?? services[0];
const { connection, journal } = enlist(settings, { serviceName: service, ...(settings.policy && { failoverWaitMs }) });

function finish(n: number, startedAt: number): void {
  journal.write({ kind: "handled", n, startedAt, at: Date.now(), service, by: settings.name });
}

async function handle(n: number, attempt: number): Promise<void> {
  const { workMs, failures } = fateOf(settings.seed, service, n);
  const startedAt = Date.now();
  await sleep(workMs);
  if (failures !== "permanent" && attempt > failures) return finish(n, startedAt);
  journal.write({ kind: "failed", n, startedAt, at: Date.now(), service, by: settings.name });
  if (failures === "permanent") throw new PermanentError(`Event ${n} is fated to be parked.`);
  throw new Error(`Event ${n} is fated to fail attempt ${attempt}.`);
}

/** Returns at once, which acks, and works afterwards. It never fails, so only a fault can make it lose an event. */
function ackFirst(n: number): void {
  setTimeout(finish, 250, n, Date.now());
}

const spread = settings.competing ? { queue: { singleActiveConsumer: false } } : { partitions: partitioned.partitions };
connection.on("disconnected", ({ role }) => {
  if (role === "consumer") journal.write({ kind: "disconnected", worker: settings.name, at: Date.now() });
});
connection.addEventConsumer<Numbered>(
  routingKey,
  ({ payload }, { attempt }) => (settings.ackFirst ? ackFirst(payload.n) : handle(payload.n, attempt)),
  {
    retry: { delaysMs: retryDelaysMs },
    ...(ordered && { orderBy: ({ payload }) => String(keyOf(payload.n, service)) }),
    ...(service === partitioned.name && spread),
  },
);
await connection.start();

process.once("SIGTERM", () => void connection.close());
process.send?.("started");
