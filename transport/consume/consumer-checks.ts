import { isConsumerTimeout } from "../driver/driver.js";
import { isLimit } from "../driver/reply-texts.js";
import { pingQueue } from "../link/inspect-queue.js";
import type { Session } from "../link/session.js";
import { type Check, consumerCheck, type IdleTimes, type Wait } from "../link/watchdog.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Attacher } from "./attacher.js";
import type { ChannelLoss, ConsumerChannel } from "./consumer-channel.js";

/** RabbitMQ's default consumer timeout. It has none for classic queues from 4.3. */
const longestHandlerMs = 30 * 60_000;
/** How long a consumer does without pings when there was no channel for one. */
const limitPauseMs = 60_000;
/** One ping tells of a whole connection. */
const pingedAt = new WeakMap<Session, number>();

/**
 * Stalls when the broker does not answer a consumer. A node that is cut off from its peers delivers nothing, and looks
 * like one whose queues are empty. So when a whole connection has been silent, one of its consumers pings its queue.
 *
 * It pings while handlers run too: RabbitMQ 4.3.6 can drop the timer of a consumer timeout until the queue's next command.
 */
export function brokerCheck(queue: QueuePlan, attacher: Attacher, declared: () => unknown, quietMs: number): Check {
  let answers = 0;
  /** A refusal is an answer too. But the broker logs each, so it is asked again only where a limit may have passed. */
  let refused: { readonly on: ConsumerChannel; readonly until: number } | undefined;
  /** It outlasts its channel: another node is no better until it has answered. */
  let ping: { readonly on: ConsumerChannel; readonly deliveries: number } | undefined;

  const send = (on: ConsumerChannel): void => {
    const sent = { on, deliveries: attacher.traffic.deliveries };
    const answer = (): void => {
      answers++;
      if (ping === sent) ping = undefined;
    };
    ping = sent;
    pingedAt.set(on.session, performance.now());
    pingQueue(on.session, queue.name).then(answer, (thrown) => {
      if (on.session.ended.aborted) return;
      refused = { on, until: isLimit(thrown) ? performance.now() + limitPauseMs : Number.POSITIVE_INFINITY };
      answer();
    });
  };
  const wait = ({ silentMs }: IdleTimes): Wait | undefined => {
    const { channel, traffic, wantsMessages, isInStep } = attacher;
    if (!wantsMessages || ping?.deliveries !== traffic.deliveries) ping = undefined;
    if (isInStep) {
      const why = "the broker does not answer its declaration or its subscription";
      return { why, step: declared(), suspectsNode: true };
    }
    const isRefused = refused !== undefined && refused.on === channel && performance.now() < refused.until;
    // A ping takes a message for a moment if every other consumer is full, unless one of them is the single active one.
    const canPing = queue.mayBeQuorum && (queue.isSingleActive || !queue.keepsOrder) && !isRefused;
    const prefetch = channel?.subscribedWith ?? 0;
    if (wantsMessages && canPing && channel && prefetch > 0 && (queue.isSingleActive || channel.held < prefetch)) {
      const sinceLastPingMs = performance.now() - (pingedAt.get(channel.session) ?? Number.NEGATIVE_INFINITY);
      if (ping ? ping.on !== channel : Math.min(silentMs, sinceLastPingMs) >= quietMs) send(channel);
    }
    const why = "the queue does not answer. Its node may be cut off from its peers, or the queue may have no leader";
    return ping && { why, step: ping.on, suspectsNode: true };
  };
  return consumerCheck(queue.name, { progress: () => attacher.traffic.deliveries + answers, wait });
}

/** Stalls when a consumer holds messages and settles none. A slow handler is no stall until the broker calls it one. */
export function handlerCheck(queue: QueuePlan, attacher: Attacher): Check {
  let loss: ChannelLoss | undefined;
  let acksAtTimeout: number | undefined;

  const wait = (): Wait | undefined => {
    const { channel, traffic, wantsMessages, lastLoss } = attacher;
    if (lastLoss !== loss && lastLoss && isConsumerTimeout(lastLoss.cause)) acksAtTimeout = traffic.acks;
    loss = lastLoss;
    if (!wantsMessages || !channel?.held) return undefined;
    return acksAtTimeout === traffic.acks
      ? { why: "no handler has finished since a message outlasted the consumer timeout" }
      : { why: "no handler has finished for 30 minutes", patienceMs: longestHandlerMs };
  };
  return consumerCheck(queue.name, { progress: () => attacher.traffic.acks, wait });
}
