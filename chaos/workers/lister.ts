import { setTimeout as sleep } from "node:timers/promises";
import { type HoplineError, listParked } from "hopline";
import { type Numbered, queueOf, services } from "../workload.js";
import { joinRun, settingsOf } from "./runtime.js";

const pauseMs = 1_000;

const settings = settingsOf<"lister">();
const { journal, log } = joinRun(settings);
let stopping = false;

async function list(service: string, url: string[]): Promise<void> {
  const startedAt = Date.now();
  let examined = 0;
  try {
    const messages = await listParked({ url, queue: queueOf(service), onProgress: () => examined++ });
    const events = messages.map(({ payload }) => (payload as Numbered).n);
    journal.write({ kind: "listed", service, startedAt, at: Date.now(), events });
  } catch (error) {
    journal.write({ kind: "listing-failed", service, startedAt, at: Date.now(), examined });
    log(`listing ${service} failed with ${(error as HoplineError).code}: ${(error as Error).message}`);
  }
}

/** Each listing dials another node first, so that listings meet the node that a fault strikes. */
async function keepListing(service: string, firstTurn: number): Promise<void> {
  const { urls } = settings;
  for (let turn = firstTurn; !stopping; turn++) {
    const first = turn % urls.length;
    await list(service, [...urls.slice(first), ...urls.slice(0, first)]);
    await sleep(pauseMs);
  }
}

process.once("SIGTERM", () => {
  stopping = true;
});
process.send?.("started");
await Promise.all(services.map(({ name }, index) => keepListing(name, index)));
