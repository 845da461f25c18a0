import type { QueueInfo } from "hopline/tck";
import { ladderName, ownerOfDeadQueue } from "../../../spec/retry-names.js";
import { reasonOf } from "../../errors.js";
import type { Broker } from "../broker.js";
import { heldIn } from "../held.js";
import { hasHighLimit, isDeclaredForKeeping, survivesBrowsing } from "../keeping.js";
import { Progress } from "../progress.js";
import { askEach, isSilent, readVhost, type VhostState } from "../vhost.js";
import { type Count, withCounter } from "./counts.js";
import { DeadQueue } from "./dead-queue.js";
import type { Scope, Target } from "./scope.js";
import { inTurn, turnQueueName } from "./turn.js";

const noUrl = "Set RABBITMQ_URL, or pass --url";

/** The dead queues and orphans of a vhost, apart from those that are known to be empty. */
export async function survey(broker: Broker): Promise<Scope> {
  const live = await readVhost(broker);
  const { version } = live;
  const found = deadQueuesIn(broker, live);
  const counts = broker.hasUrl ? await countAll(broker, [...found.keys()], live) : undefined;
  const targets = [...found].flatMap(([info, queue]): Target[] => {
    const count = counts?.get(info) ?? statisticsOf(info);
    if (count.kind === "absent") return [];
    if (count.kind !== "counted") return [{ queue, unread: count.why }];
    const counted = count.messages;
    if (!counts) return counted > 0 ? [{ queue, counted, unread: "reading them takes the broker's URL" }] : [];
    if (counted === 0 && !heldIn(info)) return [];
    const why = "each look would count towards a low delivery limit";
    return [{ queue, counted, heldIn: heldIn(info), unread: survivesBrowsing(info, version) ? undefined : why }];
  });
  const isOld = !counts && found.size > 0;
  const caveat = isOld ? `The counts are the broker's statistics, which lag. ${noUrl}, for current ones.` : undefined;
  return { kind: "vhost", name: broker.vhost, targets, caveat, api: await broker.management() };
}

/** Each dead queue of a vhost, and the orphans of each ladder, by name. */
export function deadQueuesIn(broker: Broker, { queues, ladders, version }: VhostState): Map<QueueInfo, DeadQueue> {
  const found = new Map<QueueInfo, DeadQueue>();
  for (const info of [...queues.values()].sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const owner = ownerOfDeadQueue(info.name);
    const prefix = ladders.prefixes.find((each) => ladderName(each, "orphans") === info.name);
    if (prefix !== undefined || (owner && (isDeclaredForKeeping(info) || queues.has(owner))))
      found.set(info, new DeadQueue(broker, owner ?? info.name, hasHighLimit(info, version), prefix));
  }
  return found;
}

function countAll(broker: Broker, queues: QueueInfo[], live: VhostState): Promise<Map<QueueInfo, Count>> {
  return withCounter(broker, async (count) => {
    const counts = new Map<QueueInfo, Count>();
    await askEach(queues, async (info) => {
      // A count leaves out what a reader holds, and the queue would pass for empty.
      const counting = live.queues.has(turnQueueName(info.name))
        ? inTurn(broker, info.name, { onWait: () => new Progress().waits(info.name) }, () => count(info.name))
        : count(info.name);
      counts.set(info, await counting.catch((error): Count => ({ kind: "unknown", why: reasonOf(error) })));
    });
    return counts;
  });
}

function statisticsOf(info: QueueInfo): Count {
  const { messages, consumers = 0, state } = info;
  if (isSilent(info)) return { kind: "unknown", why: `The broker reports its state as "${state}".` };
  if (messages === undefined) return { kind: "unknown", why: `The broker has no statistics for it. ${noUrl}.` };
  return { kind: "counted", messages, consumers };
}
