import { textOf } from "../../spec/cloudevents/values.js";
import type { Headers } from "../../spec/index.js";
import { readLadderName } from "../../spec/retry-names.js";
import type { Delivery } from "../driver/driver.js";

/** The headers that hopline writes for itself. None begins with `x-`, since a headers exchange ignores those. */
export const ourHeaders = {
  /** How many attempts have been made. */
  attempt: "hopline-attempt",
  /** Where it was first published. */
  exchange: "hopline-exchange",
  key: "hopline-key",
  reason: "hopline-reason",
  error: "hopline-error",
  parkedAt: "hopline-parked-at",
  /** The service. A queue's name cannot tell service `a-b` from service `a` with the suffix `b`. */
  parkedBy: "hopline-parked-by",
  /** How often it has been redriven, and when last. Every later copy carries both. */
  redrives: "hopline-redrives",
  redrivenAt: "hopline-redriven-at",
  /** A parked message's priority, which must not change its place in the dead queue. */
  priority: "hopline-priority",
  /** The run through a dead queue that has put this copy at its end. */
  readBy: "hopline-read-by",
  /** How often it has outlasted the consumer timeout. */
  timeouts: "hopline-timeouts",
  /** What `x-death` held when this copy was made, as JSON. */
  deaths: "hopline-deaths",
  /** Where the delay ladder's last hop sends it. */
  toQueue: "hopline-to-queue",
  toExchange: "hopline-to-exchange",
  /** When the caller of a request stops waiting, in milliseconds since 1970. */
  deadline: "hopline-deadline",
  /** When its publisher found the exchange deleted, and made it again. */
  exchangeLostAt: "hopline-exchange-lost-at",
  /** Marks a reply that holds an error. */
  failed: "hopline-failed",
} as const;

export function delayBitHeader(level: number): string {
  return `hopline-delay-${level}`;
}

const ourNames = new Set<string>(Object.values(ourHeaders));
const brokerOrDelayName = /^(?:x-death$|x-(?:first|last)-death-|x-(?:delivery|acquired)-count$|hopline-delay-\d+$)/;

/**
 * Whether a header records one message's journey. On another journey it misleads: a message that enters the delay
 * ladder with an old `x-death` never comes out.
 */
export function isBookkeeping(name: string): boolean {
  return ourNames.has(name) || brokerOrDelayName.test(name);
}

/** Where a message was first published. */
export interface Origin {
  readonly exchange: string;
  readonly routingKey: string;
}

/** Looks past a delay or a dead queue, but not past another publisher who has sent our headers along. */
export function originOf(delivery: Delivery): Origin {
  const { headers } = delivery.properties;
  if (headers[ourHeaders.key] === undefined) return delivery;
  const exchange = textOf(headers[ourHeaders.exchange]);
  const routingKey = textOf(headers[ourHeaders.key]);
  if (exchange === undefined || routingKey === undefined) return delivery;
  const wasDelayed =
    (ourHeaders.toQueue in headers || ourHeaders.toExchange in headers) &&
    (routingKey === delivery.routingKey || comesFromLevel(delivery));
  return wasDelayed || delivery.exchange === "" ? { exchange, routingKey } : delivery;
}

/** Whether its last step was out of a level of a delay ladder, where a policy may have given it another key. */
export function comesFromLevel({ exchange, properties: { headers } }: Delivery): boolean {
  const deaths = headers["x-death"];
  const level = readLadderName(textOf(Array.isArray(deaths) ? deaths[0]?.queue : undefined) ?? "");
  const below = readLadderName(exchange);
  if (typeof level?.step !== "number" || !below) return false;
  return level.prefix.startsWith(below.prefix) && below.step === (level.step === 0 ? "out" : level.step - 1);
}

export function originHeaders({ exchange, routingKey }: Origin): Headers {
  return { [ourHeaders.exchange]: exchange, [ourHeaders.key]: routingKey };
}

/** A counter in a header, or 0. */
export function countIn(headers: Headers, name: string): number {
  const count = headers[name];
  return typeof count === "number" && Number.isSafeInteger(count) && count > 0 ? count : 0;
}

/** How often a quorum queue has counted a message's return against its delivery limit. */
export function returnsOf({ redelivered, properties: { headers } }: Delivery): number {
  // On a first delivery, the header can only be one that some publisher has copied.
  return redelivered ? countIn(headers, "x-delivery-count") : 0;
}

/** The priority with which a message was published. */
export function priorityOf({ properties: { priority, headers } }: Delivery): number | undefined {
  const parked = headers[ourHeaders.priority];
  return priority ?? (typeof parked === "number" && parked === (parked & 0xff) ? parked : undefined);
}

/** What a copy must carry to show that its message has been redriven. */
export function redriveHeaders({ exchange, properties: { headers } }: Delivery): Headers | undefined {
  const count = countIn(headers, ourHeaders.redrives);
  // Another tool moves a parked message back as it is, and notes nothing.
  if (exchange === "" && headers[ourHeaders.parkedAt] !== undefined) return { [ourHeaders.redrives]: count + 1 };
  if (count === 0) return undefined;
  const at = textOf(headers[ourHeaders.redrivenAt]);
  return { [ourHeaders.redrives]: count, ...(at && { [ourHeaders.redrivenAt]: at }) };
}

/** A parked message that was moved back, by whatever tool, begins anew. */
export function attemptsMade({ properties: { headers } }: Delivery): number {
  return headers[ourHeaders.parkedAt] === undefined ? countIn(headers, ourHeaders.attempt) : 0;
}
