import { type Servers, Stage } from "./stage.js";
import { type TrialName, trials } from "./trials.js";

/** One trial for a process of its own, after an untimed one of `warmUp` messages. */
export type Assignment = { readonly trial: TrialName; readonly count: number; readonly warmUp: number };

export type Outcome = { readonly figure: number; readonly peakMiB: number };

const { trial, count, warmUp, ...servers }: Assignment & Servers = JSON.parse(process.argv[2] ?? "");
let figure = Number.NaN;
for (const messages of warmUp > 0 ? [warmUp, count] : [count]) {
  // Without a queue, the rate is the relay's own, and does not depend on how long the queue has grown.
  const stage = await Stage.create(servers, trial !== "backlog");
  figure = await trials[trial](stage, messages);
  await stage.close();
}
console.log(JSON.stringify({ figure, peakMiB: process.resourceUsage().maxRSS / 1024 } satisfies Outcome));
