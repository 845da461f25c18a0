/// <reference lib="es2024.sharedmemory" />
import { HoplineError } from "../base/errors.js";
import type { Broker } from "../driver/memory/broker.js";
import { holdProcess, inTurn } from "../driver/memory/turns.js";
import { loadMemoryDriver } from "../link/load-driver.js";

/**
 * Resolves when nothing is on its way between the broker and its clients, and no client has work under way. Each look
 * is taken in a turn of its own, when every promise that could run has run, so no work slips between two stages.
 */
export async function untilIdle(
  broker: Broker,
  timeoutMs: number,
  activityOf = (): string[] => broker.activity(),
): Promise<void> {
  const release = holdProcess();
  try {
    await loadMemoryDriver();
    // Like the turns and the pause, the uptime is out of the reach of fake timers.
    const deadline = process.uptime() + timeoutMs / 1000;
    for (;;) {
      await new Promise<void>(inTurn);
      const activity = activityOf();
      if (activity.length === 0 && broker.inTransit === 0) return;
      if (process.uptime() > deadline) throw notIdle(timeoutMs, activity);
      if (broker.inTransit === 0) await pause();
    }
  } finally {
    release();
  }
}

/** A millisecond of real time. */
async function pause(): Promise<void> {
  await Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1).value;
}

function notIdle(timeoutMs: number, activity: readonly string[]): HoplineError {
  const what = activity.join("; ") || "messages keep flowing";
  const advice = "Look for a promise that never settles, a fake timer that nobody advances, or handlers in a loop.";
  return new HoplineError(
    "NOT_IDLE",
    `Not idle after ${timeoutMs} ms: ${what}. ${advice} If it is just slow, raise timeoutMs.`,
  );
}
