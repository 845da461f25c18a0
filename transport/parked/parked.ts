import type { ParkedMessage, ParkedOptions } from "./options.js";
import { Redriver } from "./redriver.js";
import { type Find, walk } from "./walk.js";

/** The parked messages of a queue, oldest first. They all stay where they are. */
export async function listParked(options: ParkedOptions): Promise<ParkedMessage[]> {
  const messages: ParkedMessage[] = [];
  await walk(options, () => ({ width: 1, visit: ({ message }: Find) => messages.push(message) > 0 }));
  return messages;
}

/** Deletes parked messages for good, and resolves to their number. */
export function purgeParked(options: ParkedOptions): Promise<number> {
  const visit = ({ remove }: Find): boolean => {
    remove();
    return true;
  };
  return walk(options, () => ({ width: 1, removesAll: true, visit }));
}

/**
 * Sends parked messages back to their queue alone, with their attempts reset, and resolves to their number. Each
 * leaves the dead queue only once its copy is confirmed. An orphan whose queue is still gone stays where it is.
 */
export function redriveParked(options: ParkedOptions): Promise<number> {
  return walk(options, (session, settings) => new Redriver(session, settings));
}
