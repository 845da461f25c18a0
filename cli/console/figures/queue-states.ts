import type { QueueInfo } from "hopline/tck";
import { entryOf } from "../../../spec/maps.js";
import { isKeepingQueue } from "../../../spec/retry-names.js";
import type { Broker } from "../../live/broker.js";
import { turnQueueName } from "../../live/dead/turn.js";
import { isEphemeral } from "../../live/names.js";
import type { Obstacle } from "../../live/readers.js";
import { countQueues, isSilent, type VhostState } from "../../live/vhost.js";
import { someOf } from "../../suggestion.js";
import type { Figure } from "../api.js";
import { explain } from "../http/call.js";

/** The figures of one queue on the broker. */
export interface QueueState {
  readonly ready: Figure;
  readonly unacked: Figure;
  readonly consumers: Figure;
  readonly incoming: Figure;
  readonly outgoing: Figure;
}

const unknownState: QueueState = { ready: null, unacked: null, consumers: null, incoming: null, outgoing: null };

/** How the console counts over AMQP: without subscribing, and without a long wait for a broker that is away. */
export const quickCount = { verifyEmpty: false, startTimeoutMs: 3000 };

/** The broker's statistics of each queue. One that has none is counted over AMQP, which reads no message. */
export async function readQueueStates(
  broker: Broker,
  live: VhostState,
): Promise<{ states: Map<string, QueueState>; caveats: string[] }> {
  const states = new Map([...live.queues].map(([name, info]) => [name, statisticsOf(info, live.hasRates)]));
  // The broker lists a new consumer some seconds before it counts it.
  const isInDoubt = ({ name }: QueueInfo): boolean =>
    states.get(name)?.ready === null ||
    (states.get(name)?.consumers === 0 && live.consumersListed.has(name) && !isKeepingQueue(name));
  const lacking = [...live.queues.values()].filter((info) => isInDoubt(info) && !isSilent(info) && !isEphemeral(info));
  const caveats: string[] = [];
  if (!live.hasStatistics)
    caveats.push("The broker's statistics are off, so rates and most other figures are unknown.");
  else if (!live.hasRates) caveats.push("The broker measures no rates: its rates_mode is none.");

  // A count renews a classic queue's lease, and leaves out what a reader of parked messages holds.
  const asked = lacking
    .filter((info) => !(info.type === "classic" && expiryOf(info, live.version)))
    .filter((info) => !live.queues.has(turnQueueName(info.name)))
    .map(({ name }) => name);
  if (asked.length === 0) return { states, caveats };
  const uncounted = (names: string[], cause: string): number =>
    caveats.push(`The figures of ${someOf(names, 3)} are unknown, since ${cause}`);
  const byCause = new Map<string, string[]>();
  try {
    const onUnknown = (queue: string, { cause }: Obstacle): unknown => entryOf(byCause, cause, () => []).push(queue);
    for (const [name, { messages, consumers }] of await countQueues(broker, live, asked, onUnknown, quickCount)) {
      if (consumers === 0 || !isKeepingQueue(name))
        states.set(name, { ...(states.get(name) ?? unknownState), ready: messages, consumers });
    }
  } catch (error) {
    uncounted(asked, `they could not be counted. ${explain(error)}`);
  }
  for (const [cause, names] of byCause) uncounted(names, `${cause}.`);
  return { states, caveats };
}

/** @param hasRates If so, a queue without any has had no traffic. */
function statisticsOf(info: QueueInfo, hasRates: boolean): QueueState {
  const {
    messages_ready: ready,
    messages_unacknowledged: unacked = null,
    consumers = null,
    message_stats: rates,
  } = info;
  if (ready === undefined || isSilent(info)) return unknownState;
  const rateOf = (name: string): number => rates?.[`${name}_details`]?.avg_rate ?? 0;
  const incoming = hasRates ? rateOf("publish") : null;
  return { ready, unacked, consumers, incoming, outgoing: hasRates ? rateOf("ack") + rateOf("deliver_no_ack") : null };
}

/** How long the queue lasts without a consumer, if not for ever. */
export function expiryOf(info: QueueInfo, version: string): number | undefined {
  const [byPolicy, declared] = [info.effective_policy_definition?.expires, info.arguments["x-expires"]];
  const policyWins = byPolicy !== undefined && info.type === "quorum" && version.startsWith("3.");
  const given = (policyWins ? [byPolicy] : [byPolicy, declared]).filter((each) => typeof each === "number");
  return given.length > 0 ? Math.min(...given) : undefined;
}

/** Unknown if any of the figures is. */
export function sum(figures: readonly Figure[]): Figure {
  return figures.reduce<Figure>((total, each) => (total === null || each === null ? null : total + each), 0);
}
