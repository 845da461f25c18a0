/*
 * Two runs through one dead queue would each see a part of it, and put it back in another order. So commands and consoles
 * take turns. A turn is an exclusive queue: the broker grants it to one connection, and ends it with that connection.
 */

import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { ownerOfDeadQueue } from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import { reasonOf } from "../../errors.js";
import type { Broker } from "../broker.js";
import { cliService } from "../names.js";

export interface TurnOptions {
  /** Each ends the wait. The work is then called at once, and is expected to heed the same signals. */
  readonly signals?: readonly (AbortSignal | undefined)[];
  /** Called once, if the turn is another's for more than a moment. */
  onWait(): void;
}

const patience = { askMs: 2000, stepMs: 100, silentMs: 1000, totalMs: 120_000 };

/** @param queue A dead queue or its owner. The name is hashed, since it may be as long as a name can be. */
export function turnQueueName(queue: string): string {
  const hash = createHash("sha256").update(ownerOfDeadQueue(queue) ?? queue);
  return `hopline-turn-${hash.digest("hex").slice(0, 16)}`;
}

/** Does the work while no other command or console reads the queue. A user who may not declare a turn goes without. */
export async function inTurn<T>(
  broker: Broker,
  queue: string,
  { signals = [], onWait }: TurnOptions,
  work: () => Promise<T>,
): Promise<T> {
  const beganAt = performance.now();
  const options = { serviceName: cliService, declare: true, startTimeoutMs: patience.askMs };
  for (
    let hasSaid = false;
    !signals.some((signal) => signal?.aborted);
    await sleep(patience.stepMs * (hasSaid ? 5 : 1))
  ) {
    const outcome = await broker.lend(options, async (connection) => {
      connection.addExternalConsumer({ queue: turnQueueName(queue), exclusive: true }, "#", () => {}, { retry: false });
      // Any other trouble is the work's to meet, and to explain.
      const isTaken = await connection.start().then(() => false, isLocked);
      return isTaken ? undefined : { result: await work() };
    });
    if (outcome) return outcome.result;
    const waitedMs = performance.now() - beganAt;
    if (waitedMs > patience.totalMs)
      throw new Error(
        `Another reader is still at the parked messages of ${quote(queue)}. Try again once it has ended.`,
      );
    if (!hasSaid && waitedMs > patience.silentMs) onWait();
    hasSaid = waitedMs > patience.silentMs;
  }
  return work();
}

function isLocked(error: unknown): boolean {
  return reasonOf(error).includes("RESOURCE_LOCKED");
}
