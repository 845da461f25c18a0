import { peakMiB } from "../meter.js";
import { postgresTrials } from "./postgres.js";
import { scalingTrials } from "./scaling.js";
import { type Servers, Stage } from "./stage.js";

const trials = { ...postgresTrials, ...scalingTrials };

export type TrialName = keyof typeof trials;

/** One round for a contender's process. */
export type Round = Servers & { readonly trial: TrialName; readonly count: number };

export type Outcome = { readonly figure: number; readonly peakMiB: number };

process.on("message", async ({ trial, count, ...servers }: Round) => {
  // Without a queue, the rate is the relay's own, and does not depend on how long the queue has grown.
  const stage = await Stage.create(servers, trial !== "backlog");
  const figure = await trials[trial](stage, count);
  await stage.close();
  process.send?.({ figure, peakMiB: peakMiB() } satisfies Outcome);
});
process.on("disconnect", () => process.exit());
process.send?.("done");
