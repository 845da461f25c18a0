import { quote } from "../../spec/text.js";
import type { HoplineError } from "../base/errors.js";
import type { DelayLadder, DelayRouting, DelayTarget } from "../plan/delay-ladder.js";
import type { PublishChannel } from "./publish-channel.js";
import type { PublishChannels } from "./publish-channels.js";

export interface DelayNeeds {
  readonly ladder: DelayLadder;
  readonly channels: PublishChannels;
  /** Nothing while there is no connection. */
  brokerVersion(): string | undefined;
}

/** A wait on the delay ladder. */
export interface Delay {
  readonly delayMs: number;
  readonly target: DelayTarget;
  /** The message's. */
  readonly priority: number | undefined;
}

/** One try at sending a delayed message. */
export interface DelayAttempt extends DelayRouting {
  readonly channel: PublishChannel;
  /** Whether another try follows if this ladder is missing or forbidden. */
  readonly hasFallback: boolean;
}

/**
 * Sends a message down the ladder for its priority. Operators who own the topology may not have made or permitted the
 * one for high priorities, and the message then takes the ordinary one.
 */
export async function sendDelayed<T>(
  { ladder, channels, brokerVersion }: DelayNeeds,
  { delayMs, target, priority }: Delay,
  send: (route: DelayAttempt) => Promise<T>,
): Promise<T> {
  const sendDown = (chosen: DelayLadder): Promise<T> => {
    const channel = channels.named(`the delay ladder ${quote(chosen.name)}`);
    return send({ ...chosen.routingFor(delayMs, target), channel, hasFallback: chosen !== ladder });
  };
  const preferred = ladder.forPriority(priority, brokerVersion());
  try {
    return await sendDown(preferred);
  } catch (error) {
    if (preferred === ladder || !isMissingOrForbidden(error)) throw error;
    return sendDown(ladder);
  }
}

export function isMissingOrForbidden(error: unknown): boolean {
  const code = (error as HoplineError | undefined)?.code;
  return code === "TOPOLOGY_MISSING" || code === "ACCESS_DENIED";
}
