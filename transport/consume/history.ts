import { createHash } from "node:crypto";
import { receivedHeaders } from "../../spec/cloudevents/unprefixed.js";
import { metadataFromHeaders } from "../../spec/index.js";
import { dropOldest } from "../../spec/maps.js";
import type { Delivery } from "../driver/driver.js";
import { countIn, originOf, ourHeaders, returnsOf } from "../message/our-headers.js";
import type { CrashGuard, HandlingMode } from "./crash-guard.js";
import type { HeldDelivery } from "./settle/held-delivery.js";

/** What has happened to a message before this delivery, and what follows from that. */
export type History = HeldDelivery["history"] & { readonly mode: HandlingMode };

const firstDelivery: History = { mode: "handle", returns: 0, timeouts: 0 };
const mostRemembered = 1000;

/**
 * The messages of one queue whose handlers have outlasted the consumer timeout. The broker's counts cannot tell them:
 * those rise alike for the messages that waited behind them, and on RabbitMQ 4.3 for an orderly requeue.
 */
export class TimedOutMessages {
  readonly #counts = new Map<string, number>();

  add(delivery: Delivery): void {
    const fingerprint = fingerprintOf(delivery);
    const earlier = countIn(delivery.properties.headers, ourHeaders.timeouts);
    this.#counts.set(fingerprint, Math.max(earlier, this.#counts.get(fingerprint) ?? 0) + 1);
    dropOldest(this.#counts, mostRemembered);
  }

  /** How often it has, as far as this process knows. */
  countOf(delivery: Delivery): number {
    return (this.#counts.size > 0 && this.#counts.get(fingerprintOf(delivery))) || 0;
  }

  /** It is parked, and starts anew if it is redriven. */
  forget(delivery: Delivery): void {
    if (this.#counts.size > 0) this.#counts.delete(fingerprintOf(delivery));
  }
}

/** Call it for every delivery of the guard's channel, in order. */
export function historyOf(delivery: Delivery, guard: CrashGuard, timedOut: TimedOutMessages): History {
  const returns = returnsOf(delivery);
  const mode = guard.assess(returns);
  if (!delivery.redelivered) return firstDelivery;
  const timeouts = timedOut.countOf(delivery);
  if (timeouts === 0) return { mode, returns, timeouts };
  const isParked = mode === "park" || timeouts >= guard.parkFrom;
  // It kills no process, and would hold up all the others for a whole timeout if it ran alone.
  return { mode: isParked ? "park" : "handle", returns, timeouts };
}

/** The event's id, or `""`. */
export function eventIdOf({ properties }: Delivery): string {
  return metadataFromHeaders(receivedHeaders(properties.headers)).id || (properties.messageId ?? "");
}

function fingerprintOf(delivery: Delivery): string {
  const names = JSON.stringify([originOf(delivery).routingKey, eventIdOf(delivery)]);
  return createHash("sha256").update(names).update(delivery.body).digest("base64");
}
