import { checkFunction } from "../base/input.js";
import type { ParkedChangeOptions, ParkedMessage, ParkedOptions } from "./options.js";
import { Redriver } from "./redriver.js";
import { rehearseRedrive } from "./rehearsal.js";
import { type MatchedMessage, type ParkedAction, scanDeadQueue } from "./scan.js";

/**
 * The parked messages of a queue, oldest first. They all stay where they are. It decodes and keeps all that it lists,
 * so for a large queue pass a `limit`, or use {@link browseParked}.
 */
export async function listParked(options: ParkedOptions): Promise<ParkedMessage[]> {
  const messages: ParkedMessage[] = [];
  await browseParked(options, (message) => messages.push({ ...message }));
  return messages;
}

/**
 * Shows each parked message to `see`, oldest first, and resolves to their number. It keeps none, and decodes a
 * `payload` only when that is read, so it suits a queue of any size. What `see` returns is not awaited.
 */
export async function browseParked(options: ParkedOptions, see: (message: ParkedMessage) => void): Promise<number> {
  checkFunction("The second argument", see);
  const apply = ({ message }: MatchedMessage): boolean => {
    see(message);
    return true;
  };
  return scanDeadQueue(options, () => ({ width: 1, apply }));
}

/**
 * Deletes parked messages for good, and resolves to their number. Without a `filter` or a `limit`, that is all of them.
 */
export function purgeParked(options: ParkedChangeOptions): Promise<number> {
  const apply = ({ remove }: MatchedMessage): boolean => {
    remove();
    return true;
  };
  const rehearse = (): ParkedAction => ({ width: 1, apply: () => true });
  return scanDeadQueue(options, () => ({ width: 1, removesAll: true, apply }), rehearse);
}

/**
 * Sends parked messages to the end of their own queue alone, where they start again at attempt 1, and resolves to their
 * number. Each leaves the dead queue only once its copy is confirmed, and no run takes one twice. An orphan whose queue
 * is still gone stays where it is. With `declare: false`, the queue must be bound to the delay ladder already, or the
 * first message is orphaned and the run fails with `TOPOLOGY_MISSING`.
 */
export function redriveParked(options: ParkedChangeOptions): Promise<number> {
  return scanDeadQueue(options, Redriver.on, rehearseRedrive);
}
