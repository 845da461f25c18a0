import type { Settings } from "../connection/settings.js";
import { waitsForLostConsumers } from "../driver/version.js";
import { openSession, type Session } from "../link/session.js";
import { type Check, consumerCheck, type Wait } from "../link/watchdog.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import { Deadline, goodbyeMs } from "../timing/deadline.js";
import type { Attacher } from "./attacher.js";
import type { Attachment } from "./attachment.js";
import { lostConsumerMs } from "./backlog-watch.js";

/** The broker starts its wait a little after the client has lost the node, and a policy's wait is over by then too. */
const marginMs = 5000;

/** The broker's wait for a consumer of ours, whose node is gone. */
interface Failover {
  readonly lost: Attachment;
  readonly deliveries: number;
  readonly since: number;
  readonly until: number;
  state: "suspected" | "confirmed" | "counted" | "over";
}

/**
 * Stalls while RabbitMQ 4.3 keeps a queue for a consumer that this one was, on a node that is gone. No count shows that
 * wait, or the messages that it holds back. So it is taken to last until a message comes, the queue is seen to have no
 * other active consumer, or `failoverWaitMs` has passed.
 */
export function failoverCheck(queue: QueuePlan, attacher: Attacher, settings: Settings): Check {
  let seen: Attachment | undefined;
  let failover: Failover | undefined;

  const suspect = (lost: Attachment): Failover | undefined => {
    const { session, wasDeliveredTo } = lost;
    // A queue that would expire in the wait is taken over, or made anew.
    const waits = queue.mayBeQuorum && queue.isSingleActive && !(Number(queue.arguments["x-expires"]) < lostConsumerMs);
    if (!waits || !waitsForLostConsumers(session.connection.version) || !session.ended.aborted) return undefined;
    // A node that shuts down takes its consumers with it.
    if (!session.wasLeft && (!wasDeliveredTo || attacher.lastLoss?.message.includes("CONNECTION_FORCED")))
      return undefined;
    const since = performance.now() - (session.wasLeft ? settings.stallTimeoutMs : 0);
    const until = since + settings.failoverWaitMs + marginMs;
    const next: Failover = { lost, deliveries: lost.deliveriesAtEnd, since, until, state: "suspected" };
    void (session.wasLeft ? Promise.resolve(false) : isReachable(session, settings)).then((isUp) => {
      next.state = isUp ? "over" : "confirmed";
    });
    return next;
  };
  const lookForOthers = (current: Failover, { session }: Attachment): void => {
    current.state = "counted";
    attacher.resubscribe(async () => {
      if ((await session.declarer.inspect(queue.name)).consumers === 0) current.state = "over";
    });
  };
  const wait = (): Wait | undefined => {
    const { attachment, lastLost, traffic, wantsMessages } = attacher;
    if (lastLost && lastLost !== seen) failover = suspect(lastLost) ?? failover;
    seen = lastLost;
    const now = performance.now();
    if (failover && (traffic.deliveries !== failover.deliveries || now > failover.until)) failover = undefined;
    if (!failover || !wantsMessages || failover.state === "suspected" || failover.state === "over") return undefined;
    const isDue = failover.state === "confirmed" && now - failover.since >= marginMs;
    if (isDue && attachment?.subscribedWith !== undefined) lookForOthers(failover, attachment);
    const why =
      "nothing has been delivered since it lost its node. The queue is probably waiting for a consumer whose node is " +
      "gone: see docs/operations.md#failover";
    // The stall for which it left that node is not over.
    return { why, patienceMs: failover.lost.session.wasLeft ? 0 : undefined };
  };
  return consumerCheck(queue.name, { progress: () => attacher.traffic.deliveries, wait });
}

async function isReachable({ address }: Session, settings: Settings): Promise<boolean> {
  const signal = AbortSignal.timeout(1000);
  try {
    const session = await openSession(settings, { address, role: "probe", signal, onLost() {}, onBlocked() {} });
    await session.close(new Deadline(goodbyeMs));
    return true;
  } catch {
    return false;
  }
}
