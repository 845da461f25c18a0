import type { Arguments, QueueInfo } from "hopline/tck";

/** What a queue is for: a service reads it, it keeps messages for an operator, or it is a level of a delay ladder. */
export type QueueRole = "consumed" | "keeping" | "delaying";

/** The delivery limit that hopline gives a queue that keeps messages for an operator. */
const keepingLimit = 100_000;
/** RabbitMQ 4's, on which a consumer counts when it parks a message ahead of the limit. */
const defaultLimit = 20;
/** The longest wait for a lost consumer that passes for a quick failover. */
const quickFailoverMs = 10_000;

const discarding = ["expires", "message-ttl", "max-length", "max-length-bytes"];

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

/** The settings of a policy by which a queue would lose, hold up or reorder messages. */
export function harmfulSettings(queue: QueueInfo, role: QueueRole, version: string): string[] {
  const harms = ([name, value]: [string, unknown]): boolean => {
    if (discarding.includes(name)) return role !== "consumed";
    if (role === "delaying") return name === "overflow" && value !== "reject-publish";
    if (queue.type !== "quorum") return false;
    if (name === "delivery-limit") return isBelow(value, role === "keeping" ? keepingLimit : limitOf(queue), version);
    return name === "delayed-retry-type" && value !== "disabled";
  };
  return Object.entries(policyOf(queue))
    .filter(harms)
    .map(([name, value]) => `${name}: ${value}`);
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
