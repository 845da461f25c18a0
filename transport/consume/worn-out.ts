import { requeuesForFree } from "../driver/version.js";
import type { Session } from "../link/session.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { CrashGuard } from "./crash-guard.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

/*
 * A message is worn out if it has merely waited through so many restarts that it would soon pass for their cause.
 */

/** A channel that is about to give its deliveries back. */
export interface RetiringChannel {
  readonly session: Session;
  readonly guard: CrashGuard;
  readonly unfinished: readonly UnackedDelivery[];
  readonly subscribedWith: number | undefined;
}

/** The messages whose place copies should take, where every return counts. */
export async function dueForRenewal(channel: RetiringChannel, queue: QueuePlan): Promise<UnackedDelivery[]> {
  const { session, unfinished } = channel;
  const wornOut = wornOutIn(channel);
  if (wornOut.length === 0 || requeuesForFree(session.connection.version)) return [];
  // Any other message would overtake them, so an ordered queue must have had none through all of those restarts.
  return queue.keepsOrder && (wornOut.length < unfinished.length || (await hasBacklog(session, queue))) ? [] : wornOut;
}

/** Whether a later message could overtake to some harm. Being parked would cost a message its place too. */
export async function mustKeepOrder(channel: RetiringChannel, queue: QueuePlan): Promise<boolean> {
  const { session, subscribedWith } = channel;
  if (subscribedWith === undefined || wornOutIn(channel).length > 0) return false;
  if (queue.keepsOrder) return true;
  // One at a time, they have been handled in order, though nobody asked for that.
  return queue.isSingleActive && (queue.isSerial || subscribedWith === 1) && hasBacklog(session, queue);
}

function wornOutIn({ unfinished, guard }: RetiringChannel): UnackedDelivery[] {
  return unfinished.filter(({ history }) => guard.isWornOut(history.returns));
}

async function hasBacklog({ declarer }: Session, queue: QueuePlan): Promise<boolean> {
  const counts = await declarer.inspect(queue.name).catch(() => undefined);
  return counts?.messages !== 0;
}
