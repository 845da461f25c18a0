import type { Runtime } from "../connection/runtime.js";
import type { HoplineError } from "../errors/errors.js";
import type { DelayTarget, Descent } from "../plan/delay-ladder.js";
import type { Lane } from "./lane.js";

/** A wait on the delay ladder. */
export interface Delay {
  readonly delayMs: number;
  readonly target: DelayTarget;
  /** The message's. */
  readonly priority: number | undefined;
}

/** One try at sending a delayed message. */
export interface DelayRoute extends Descent {
  readonly lane: Lane;
  /** Whether another try follows if this ladder is missing or forbidden. */
  readonly hasFallback: boolean;
}

/**
 * Sends a message down the ladder for its priority. Operators who own the topology may not have made or permitted the
 * one for high priorities, and the message then takes the ordinary one.
 */
export async function sendDelayed<T>(
  runtime: Runtime,
  { delayMs, target, priority }: Delay,
  send: (route: DelayRoute) => Promise<T>,
): Promise<T> {
  const { ladder, links } = runtime;
  const preferred = ladder.forPriority(
    priority,
    (links.publisher.session ?? links.consumer.session)?.connection.version,
  );
  if (preferred !== ladder) {
    try {
      const lane = runtime.laneInto(preferred);
      return await send({ ...preferred.descent(delayMs, target), lane, hasFallback: true });
    } catch (error) {
      if (!isMissingOrForbidden(error)) throw error;
    }
  }
  return send({ ...ladder.descent(delayMs, target), lane: runtime.laneInto(ladder), hasFallback: false });
}

export function isMissingOrForbidden(error: unknown): boolean {
  const code = (error as HoplineError | undefined)?.code;
  return code === "TOPOLOGY_MISSING" || code === "ACCESS_DENIED";
}
