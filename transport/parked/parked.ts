import type { ParkedMessage, ParkedOptions } from "./options.js";
import { Redriver } from "./redriver.js";
import { type MatchedMessage, scanDeadQueue } from "./scan.js";

/** The parked messages of a queue, oldest first. They all stay where they are. */
export async function listParked(options: ParkedOptions): Promise<ParkedMessage[]> {
  const messages: ParkedMessage[] = [];
  await scanDeadQueue(options, () => ({
    width: 1,
    apply: ({ message }: MatchedMessage) => messages.push(message) > 0,
  }));
  return messages;
}

/** Deletes parked messages for good, and resolves to their number. */
export function purgeParked(options: ParkedOptions): Promise<number> {
  const apply = ({ remove }: MatchedMessage): boolean => {
    remove();
    return true;
  };
  return scanDeadQueue(options, () => ({ width: 1, removesAll: true, apply }));
}

/**
 * Sends parked messages back to their queue alone, with their attempts reset, and resolves to their number. Each
 * leaves the dead queue only once its copy is confirmed. An orphan whose queue is still gone stays where it is.
 */
export function redriveParked(options: ParkedOptions): Promise<number> {
  return scanDeadQueue(options, Redriver.on);
}
