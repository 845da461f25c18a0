import { deadQueueName } from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import { isSilent } from "../../live/vhost.js";
import { someOf } from "../../suggestion.js";
import type { Concern, QueueRow } from "../api.js";
import { amount, duration } from "../wording.js";
import type { ConditionTimer, Elapsed } from "./condition-timer.js";
import { sum } from "./queue-states.js";
import { rowsOf } from "./roster.js";
import type { Sample } from "./sampler.js";

const byGravity: readonly Concern["code"][] = [
  "alarm",
  "node-down",
  "queue-silent",
  "near-expiry",
  "unread-backlog",
  "standstill",
  "parked",
  "missing-queue",
  "no-consumer",
];

const nearExpiryMs = 24 * 3_600_000;
/** Rates are averaged over some seconds, and a slow handler leaves gaps. */
const standstillMs = 30_000;

type OfQueue = Omit<Concern, "services">;

/** What needs attention, the gravest first. */
export function concernsIn(sample: Sample, queues: readonly QueueRow[], timer: ConditionTimer): Concern[] {
  timer.tidy(sample.takenAt);
  const ofQueues = queues.flatMap((queue) => {
    const all = [...flowConcerns(queue, sample, timer), ...parkedConcerns(queue, sample)];
    return all.map((each) => ({
      ...each,
      queue: queue.name,
      services: rowsOf(queue.name, sample.roster),
      size: sizeOf(each, queue),
    }));
  });
  const rank = ({ severity, code }: Concern): number => byGravity.indexOf(code) + (severity === "error" ? 0 : 100);
  const sorted = ofQueues
    .sort((a, b) => rank(a) - rank(b) || b.size - a.size)
    .map(({ size: _, ...concern }) => concern);
  return [...brokerConcerns(sample), ...sorted];
}

/** In digits, so that lines do not change places at each refresh. */
function sizeOf({ code }: OfQueue, { parked, backlog }: QueueRow): number {
  return String((code === "parked" ? parked : backlog) ?? 0).length;
}

function* brokerConcerns({ alarms = [], nodesDown }: Sample): Iterable<Concern> {
  if (alarms.length > 0) {
    const detail = `It is short of ${alarms.join(", and of ")}. Every publisher is blocked until that clears.`;
    yield { severity: "error", code: "alarm", services: [], title: "The broker has an alarm", detail };
  }
  if (nodesDown.length > 0) {
    const title = `The broker has ${amount(nodesDown.length, "node")} down`;
    const detail = `${someOf(nodesDown)}. A quorum queue needs most of its nodes.`;
    yield { severity: "error", code: "node-down", services: [], title, detail };
  }
}

function* flowConcerns(queue: QueueRow, { live, states, takenAt }: Sample, timer: ConditionTimer): Iterable<OfQueue> {
  const { name, consumers, backlog, outgoing } = queue;
  if (live.ladders.has(name)) return;
  const named = `Queue ${quote(name)}`;
  if (!live.queues.has(name)) {
    const detail = `${named} does not exist, so nothing is kept for it. It may have expired. Start its service.`;
    yield { severity: "warning", code: "missing-queue", title: "No queue", detail };
    return;
  }
  const partitions = live.partitions.get(name)?.queues ?? [];
  const silent = [name, deadQueueName(name), ...partitions].filter((each) => {
    const info = live.queues.get(each);
    return info && isSilent(info);
  });
  if (silent.length > 0) {
    const detail = `${someOf(silent, 3)}: down, or without a leader. What it holds is unknown.`;
    yield { severity: "error", code: "queue-silent", title: "A queue does not answer", detail };
  }

  const unread = timer.observe(`unread ${name}`, consumers === null ? undefined : consumers === 0, takenAt);
  if (unread) yield* unreadConcerns(queue, unread);
  const inUnread = partitions.map((each) => states.get(each)).filter((each) => each?.consumers === 0);
  const stranded = sum(inUnread.map((each) => each?.ready ?? 0)) ?? 0;
  if (consumers && stranded > 0) {
    const title = `${amount(stranded, "message")} in partitions without a consumer`;
    const detail = `${named} has a consumer, but no one reads ${inUnread.length} of its ${partitions.length} partitions.`;
    yield { severity: "error", code: "unread-backlog", title, detail };
  }

  const isStill = backlog === null || outgoing === null ? undefined : !!consumers && backlog > 0 && outgoing === 0;
  const still = timer.observe(`still ${name}`, isStill, takenAt);
  if (still && still.forMs >= standstillMs) {
    const title = `${amount(backlog ?? 0, "message")} standing still`;
    const detail = `${named} has a consumer, which has acknowledged nothing for ${duration(still.forMs)}. It may be paused or stuck.`;
    yield { severity: "warning", code: "standstill", title, detail };
  }
}

function* unreadConcerns({ name, backlog, expiresMs }: QueueRow, { forMs, sawStart }: Elapsed): Iterable<OfQueue> {
  const named = `Queue ${quote(name)}`;
  const leftMs = expiresMs === null ? Number.POSITIVE_INFINITY : Math.max(expiresMs - forMs, 1000);
  const when = sawStart ? `in about ${duration(leftMs)}` : `within ${duration(leftMs)}, and perhaps much sooner`;
  const expiry = `Unless one comes, the broker deletes it${backlog === 0 ? "" : " with its messages"} ${when}.`;
  const isNear = leftMs <= nearExpiryMs;
  const detail = `${named} has no consumer. ${expiresMs === null || isNear ? "Start its service." : expiry}`;
  if (isNear)
    yield {
      severity: "error",
      code: "near-expiry",
      title: "A queue is near its expiry",
      detail: `${named} has no consumer. ${expiry}`,
    };
  if (backlog)
    yield { severity: "error", code: "unread-backlog", title: `${amount(backlog, "message")} and no consumer`, detail };
  else if (!isNear) yield { severity: "warning", code: "no-consumer", title: "No consumer", detail };
}

function* parkedConcerns({ name, parked }: QueueRow, { live }: Sample): Iterable<OfQueue> {
  if (!parked) return;
  const [title, detail] = live.ladders.has(name)
    ? [amount(parked, "orphaned message"), "Their queue was gone when their retry or delay was due."]
    : [amount(parked, "parked message"), `From queue ${quote(name)}.`];
  yield { severity: "warning", code: "parked", title, detail };
}
