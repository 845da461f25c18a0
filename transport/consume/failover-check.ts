import { sleep } from "../base/clock.js";
import type { BrokerAddress } from "../driver/broker-url.js";
import { waitsForLostConsumers } from "../driver/version.js";
import { type Check, consumerCheck, type Wait } from "../link/watchdog.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Attacher } from "./attacher.js";
import { lostConsumerMs } from "./backlog-watch.js";
import type { ChannelLoss, ConsumerChannel } from "./consumer-channel.js";

/** The broker starts its wait a little after the client has lost the node, and a policy's wait is over by then too. */
const marginMs = 5000;
const recount = { times: 10, everyMs: 100 };

export interface FailoverNeeds {
  readonly stallTimeoutMs: number;
  readonly failoverWaitMs: number;
  isReachable(node: BrokerAddress): Promise<boolean>;
}

/** The broker's wait for a consumer of ours, whose node is gone. */
interface Failover {
  readonly loss: ChannelLoss;
  readonly since: number;
  readonly until: number;
  state: "suspected" | "confirmed" | "counted" | "over";
}

/**
 * Stalls while RabbitMQ 4.3 keeps a queue for a consumer that this one was, on a node that is gone. No count shows that
 * wait, or the messages that it holds back. So it is taken to last until a message comes, the queue is seen to have no
 * other active consumer, or `failoverWaitMs` has passed.
 */
export function failoverCheck(queue: QueuePlan, attacher: Attacher, needs: FailoverNeeds): Check {
  let seen: ChannelLoss | undefined;
  let failover: Failover | undefined;

  const suspect = (loss: ChannelLoss): Failover | undefined => {
    const { session, wasDeliveredTo, cause } = loss;
    // A queue that would expire in the wait is taken over, or made anew.
    const waits = queue.mayBeQuorum && queue.isSingleActive && !(Number(queue.arguments["x-expires"]) < lostConsumerMs);
    if (!waits || !waitsForLostConsumers(session.connection.version) || !session.ended.aborted) return undefined;
    // A node that shuts down takes its consumers with it.
    if (!session.wasLeft && (!wasDeliveredTo || cause.message.includes("CONNECTION_FORCED"))) return undefined;
    const since = performance.now() - (session.wasLeft ? needs.stallTimeoutMs : 0);
    const until = since + needs.failoverWaitMs + marginMs;
    const next: Failover = { loss, since, until, state: "suspected" };
    void (session.wasLeft ? Promise.resolve(false) : needs.isReachable(session.address)).then((isUp) => {
      next.state = isUp ? "over" : "confirmed";
    });
    return next;
  };
  const lookForOthers = (current: Failover, { session }: ConsumerChannel): void => {
    current.state = "counted";
    attacher.resubscribe(async () => {
      // A channel is closed before its queue has dropped the consumer, so the first counts may include our own.
      for (let looks = 0; looks < recount.times; looks++) {
        const { consumers } = await session.declarer.inspect(queue.name);
        if (consumers === 0) {
          current.state = "over";
          return;
        }
        await sleep(recount.everyMs, session.ended);
      }
    });
  };
  const wait = (): Wait | undefined => {
    const { channel, lastLoss, traffic, wantsMessages } = attacher;
    if (lastLoss && lastLoss !== seen) failover = suspect(lastLoss) ?? failover;
    seen = lastLoss;
    const now = performance.now();
    if (failover && (traffic.deliveries !== failover.loss.deliveries || now > failover.until)) failover = undefined;
    if (!failover || !wantsMessages || failover.state === "suspected" || failover.state === "over") return undefined;
    const isDue = failover.state === "confirmed" && now - failover.since >= marginMs;
    if (isDue && channel?.subscribedWith !== undefined) lookForOthers(failover, channel);
    const why =
      "nothing has been delivered since it lost its node. The queue is probably waiting for a consumer whose node is " +
      "gone: see docs/operations.md#failover";
    // The stall for which it left that node is not over.
    return { why, patienceMs: failover.loss.session.wasLeft ? 0 : undefined };
  };
  return consumerCheck(queue.name, { progress: () => attacher.traffic.deliveries, wait });
}
