import type { Headers } from "../../../spec/index.js";
import { longestTtlMs } from "./message.js";
import { checkEquivalent, refusal, wireTypeOf } from "./refusals.js";

/** What a queue's arguments ask of it. A limit that is not set is infinite. */
export interface QueueRules {
  readonly isQuorum: boolean;
  readonly isSingleActive: boolean;
  readonly expiresMs: number;
  readonly ttlMs: number;
  readonly maxLength: number;
  readonly maxBytes: number;
  readonly defaultPriority: number;
  readonly maxPriority: number;
  readonly deliveryLimit: number;
  readonly overflow: "drop-head" | "reject-publish" | "reject-publish-dlx";
  readonly deadLetterExchange: string | undefined;
  readonly deadLetterKey: string | undefined;
  /** A dead letter that no queue takes is kept and sent again. */
  readonly keepsDeadLetters: boolean;
}

/** Tells what is wrong with a value, as RabbitMQ puts it. */
type Check = (value: unknown, all: Headers) => string | undefined;

const wrongType = (value: unknown): string => `{unacceptable_type,${wireTypeOf(value)}}`;
const text: Check = (value) => (typeof value === "string" ? undefined : wrongType(value));
const flag: Check = (value) => (typeof value === "boolean" ? undefined : wrongType(value));

function count(max = Number.POSITIVE_INFINITY, tooLarge = "value_too_large"): Check {
  return (value) => {
    if (typeof value !== "number" || !Number.isInteger(value)) return `"expected integer, got ${wireTypeOf(value)}"`;
    return value < 0 ? `{value_negative,${value}}` : value > max ? `{${tooLarge},${value}}` : undefined;
  };
}

function oneOf(choices: readonly unknown[], complain: (value: unknown) => string): Check {
  return (value, all) => text(value, all) ?? (choices.includes(value) ? undefined : complain(value));
}

/** The arguments that RabbitMQ checks and compares, in its order. It ignores all others. */
const checks: Readonly<Record<string, Check>> = {
  "x-expires": (value, all) => (value === 0 ? "{value_zero,0}" : count(longestTtlMs)(value, all)),
  "x-message-ttl": count(longestTtlMs),
  "x-dead-letter-exchange": text,
  "x-dead-letter-routing-key": (value, all) =>
    text(value, all) ?? ("x-dead-letter-exchange" in all ? undefined : "routing_key_but_no_dlx_defined"),
  "x-dead-letter-strategy": oneOf(["at-most-once", "at-least-once"], () => "invalid_dlx_strategy"),
  "x-max-length": count(),
  "x-max-length-bytes": count(),
  "x-max-priority": count(255, "max_value_exceeded"),
  "x-overflow": oneOf(["drop-head", "reject-publish", "reject-publish-dlx"], () => "invalid_overflow"),
  "x-queue-mode": oneOf(["default", "lazy"], (mode) => `"unsupported queue mode '${mode}'"`),
  "x-single-active-consumer": flag,
  "x-queue-type": oneOf(["classic", "quorum", "stream"], (type) => `"unsupported queue type '${type}'"`),
  "x-delivery-limit": () => undefined,
};

const foreignArguments = {
  quorum: ["x-max-priority", "x-queue-mode"],
  classic: ["x-dead-letter-strategy", "x-delivery-limit"],
};

/** Throws the broker's refusal of arguments that make no sense. */
export function readRules(resource: string, given: Headers, isExclusive: boolean): QueueRules {
  const refuse = (why: string): Error => refusal("preconditionFailed", why);
  for (const [name, check] of Object.entries(checks)) {
    const complaint = name in given ? check(given[name], given) : undefined;
    if (complaint) throw refuse(`invalid arg '${name}' for ${resource}: ${complaint}`);
  }
  if (given["x-queue-type"] === "stream") throw refuse(`the in-process broker has no streams, so not ${resource}`);
  const isQuorum = given["x-queue-type"] === "quorum";
  const type = isQuorum ? "quorum" : "classic";
  const foreign = foreignArguments[type].find((name) => name in given);
  if (foreign) throw refuse(`invalid arg '${foreign}' for ${resource} of queue type rabbit_${type}_queue`);
  if (isQuorum && isExclusive) throw refuse(`invalid property 'exclusive-owner' for ${resource}`);

  const limit = (name: string): number => (typeof given[name] === "number" ? given[name] : Number.POSITIVE_INFINITY);
  const deliveryLimit = Number(given["x-delivery-limit"] ?? 20);
  const overflow = (given["x-overflow"] ?? "drop-head") as QueueRules["overflow"];
  return {
    isQuorum,
    isSingleActive: given["x-single-active-consumer"] === true,
    expiresMs: limit("x-expires"),
    ttlMs: limit("x-message-ttl"),
    maxLength: limit("x-max-length"),
    maxBytes: limit("x-max-length-bytes"),
    defaultPriority: isQuorum ? 4 : 0,
    maxPriority: isQuorum ? 31 : ((given["x-max-priority"] as number | undefined) ?? 0),
    deliveryLimit: isQuorum && deliveryLimit >= 0 ? deliveryLimit : Number.POSITIVE_INFINITY,
    overflow: isQuorum && overflow === "reject-publish-dlx" ? "drop-head" : overflow,
    deadLetterExchange: given["x-dead-letter-exchange"] as string | undefined,
    deadLetterKey: given["x-dead-letter-routing-key"] as string | undefined,
    keepsDeadLetters: given["x-dead-letter-strategy"] === "at-least-once" && overflow === "reject-publish",
  };
}

export function checkSameArguments(resource: string, received: Headers, current: Headers): void {
  for (const name of Object.keys(checks)) checkEquivalent(resource, name, received[name], current[name]);
}
