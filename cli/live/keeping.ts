import type { Arguments, QueueInfo } from "hopline/tck";
import { entryOf } from "../../spec/maps.js";

/** What a queue is for: a service reads it, it keeps messages, or it delays or discards for a delay ladder. */
export type QueueRole = "consumed" | "keeping" | "delaying" | "discarding";

/** What a policy's setting can make a queue do. */
export type Harm = "loss" | "order" | "stall" | "key" | "copies";

/** The delivery limit that hopline gives a queue that keeps messages for an operator. */
const keepingLimit = 100_000;
/** RabbitMQ 4's, on which a consumer counts when it parks a message ahead of the limit. */
const defaultLimit = 20;
/** The longest wait for a lost consumer that passes for a quick failover. */
const quickFailoverMs = 10_000;

const lengthLimits = ["max-length", "max-length-bytes"];
const losing = ["expires", "message-ttl", ...lengthLimits];

/** Whether the queue was declared as hopline declares a dead queue. */
export function isDeclaredForKeeping(queue: QueueInfo): boolean {
  return Number(queue.arguments["x-delivery-limit"]) >= keepingLimit;
}

/** Each look at a message in a quorum queue can count as a delivery, and RabbitMQ 4 sets a limit where no one else has. */
export function survivesBrowsing(queue: QueueInfo, version: string): boolean {
  const limits = [queue.arguments["x-delivery-limit"], policyOf(queue)["delivery-limit"]].filter(
    (limit) => limit !== undefined,
  );
  const isLow = (limit: unknown): boolean => isBelow(limit, keepingLimit, version);
  return queue.type === "classic" || (limits.length > 0 && !limits.some(isLow));
}

/** Whether the queue is known to survive it. The API shows a new queue's policy only after some seconds. */
export function hasHighLimit(queue: QueueInfo, version: string): boolean {
  return queue.effective_policy_definition !== undefined && survivesBrowsing(queue, version);
}

/** The settings of a queue's policy that do harm, as `name: value`, under what they do. */
export function harmfulSettings(queue: QueueInfo, role: QueueRole, version: string): Map<Harm, string[]> {
  const found = new Map<Harm, string[]>();
  for (const [name, value] of Object.entries(policyOf(queue))) {
    const harm = harmsTo[role](name, value, queue, version);
    if (harm) entryOf(found, harm, () => []).push(`${name}: ${value}`);
  }
  return found;
}

type Judge = (name: string, value: unknown, queue: QueueInfo, version: string) => Harm | undefined;

const harmsTo: Readonly<Record<QueueRole, Judge>> = {
  consumed(name, value, queue, version) {
    // Where the queue's own arguments say so, its consumer knows, and retries in place.
    const surprises = name === "overflow" && !refuses(queue.arguments["x-overflow"]);
    if (surprises && refuses(value) && hasLengthLimit(queue)) return "stall";
    return harmToReturns(name, value, queue, limitOf(queue), version);
  },
  keeping: (name, value, queue, version) =>
    losing.includes(name) ? "loss" : harmToReturns(name, value, queue, keepingLimit, version),
  delaying(name, value) {
    if (name === "dead-letter-routing-key") return "key";
    return losing.includes(name) || (name === "overflow" && value !== "reject-publish") ? "loss" : undefined;
  },
  discarding(name, value, queue) {
    if (name === "dead-letter-exchange" && !("x-dead-letter-exchange" in queue.arguments)) return "copies";
    const isAlwaysFull = name === "overflow" && value === "reject-publish" && queue.arguments["x-max-length"] === 0;
    return name === "expires" || isAlwaysFull ? "stall" : undefined;
  },
};

function harmToReturns(
  name: string,
  value: unknown,
  queue: QueueInfo,
  limit: number,
  version: string,
): Harm | undefined {
  if (queue.type !== "quorum") return undefined;
  if (name === "delivery-limit") return isBelow(value, limit, version) ? "loss" : undefined;
  return name === "delayed-retry-type" && value !== "disabled" ? "order" : undefined;
}

function refuses(overflow: unknown): boolean {
  return String(overflow).startsWith("reject-publish");
}

function hasLengthLimit(queue: QueueInfo): boolean {
  return lengthLimits.some((name) => name in policyOf(queue) || `x-${name}` in queue.arguments);
}

/** Whether a queue in a cluster delivers nothing for long once its active consumer's node has died. */
export function failsOverSlowly(queue: QueueInfo, version: string): boolean {
  const waits = [queue.arguments["x-consumer-disconnected-timeout"], policyOf(queue)["consumer-disconnected-timeout"]];
  return (
    version.localeCompare("4.3", "en", { numeric: true }) >= 0 &&
    queue.arguments["x-single-active-consumer"] === true &&
    (queue.members?.length ?? 0) > 1 &&
    !waits.some((waitMs) => Number(waitMs) <= quickFailoverMs)
  );
}

function policyOf(queue: QueueInfo): Arguments {
  return queue.effective_policy_definition ?? {};
}

/** The limit that the queue's consumer reckons with. */
function limitOf(queue: QueueInfo): number {
  const own = Number(queue.arguments["x-delivery-limit"]);
  return own > 0 ? Math.min(own, defaultLimit) : defaultLimit;
}

/** On RabbitMQ 4, a negative limit is none. On RabbitMQ 3, every message has passed it. */
function isBelow(limit: unknown, least: number, version: string): boolean {
  return Number(limit) < least && (Number(limit) >= 0 || version.startsWith("3."));
}
