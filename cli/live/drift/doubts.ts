import type { BindingInfo } from "hopline/tck";
import { quote } from "../../../spec/text.js";
import type { Counts, VhostState } from "../vhost.js";

/** Why a stale binding may yet be wanted. */
export interface Doubt {
  /** It reads after "since". */
  readonly cause: string;
  readonly remedy?: string;
  /** Whether newer statistics may settle it. */
  readonly isPassing?: true;
}

/**
 * Nothing only if no service other than this one is known to want the binding, and none can be reading its queue unseen.
 *
 * @param isDeclared Whether the service still consumes the queue.
 */
export function doubtAbout(
  { source, destination: queue }: BindingInfo,
  service: string,
  isDeclared: boolean,
  live: VhostState,
  counts: Counts,
): Doubt | undefined {
  const stranger = [...(live.readers.get(queue) ?? [])].find((reader) => reader !== service);
  if (stranger !== undefined) return { cause: `service ${quote(stranger)} reads the queue` };
  if (isDeclared) return unseenReader(queue, live, counts);
  if (counts.get(queue)?.consumers) return { cause: "something that is not in the files reads the queue" };
  const stem = /^(.+)-./s.exec(service)?.[1];
  if (stem !== undefined && live.exchanges.get(source)?.type === "topic")
    return { cause: `the queue may be that of a service ${quote(stem)} with a queueSuffix` };
  return unseenReader(queue, live, counts);
}

/** An empty listing proves nothing, so each consumer that the queue counts has to be found in it, with a name. */
function unseenReader(queue: string, { consumersListed, blindSpot }: VhostState, counts: Counts): Doubt | undefined {
  const { named = 0, nameless = 0 } = consumersListed.get(queue) ?? {};
  const counted = counts.get(queue);
  // A quorum queue with a single active consumer counts only that one, so no count vouches for those that are unseen.
  const isAccountedFor = blindSpot
    ? counted?.consumers === 0 && !counted.isFromStatistics
    : counted !== undefined && counted.consumers <= named;
  if (isAccountedFor && nameless === 0) return undefined;
  if (blindSpot) {
    const cause = `another service may be reading the queue unseen: ${blindSpot.cause}`;
    return { cause, remedy: `${blindSpot.remedy}, or unbind it yourself if you are sure.` };
  }
  if (!counted) return { cause: "the queue's consumers could not be counted" };
  const cause =
    nameless > 0
      ? "the queue has a consumer whose connection names no service"
      : "the broker does not list all of the queue's consumers yet";
  // A consumer may be listed a moment before its connection is.
  return { cause, ...(nameless === 0 && { remedy: "Try again in a few seconds." }), isPassing: true };
}
