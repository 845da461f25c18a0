import type { Headers } from "../../../spec/index.js";
import { keysIn, type Message } from "./message.js";

export type DeathReason = "expired" | "maxlen" | "delivery_limit";

/** Why a message leaves a queue, and for where. */
export interface Death {
  readonly queue: string;
  readonly reason: DeathReason;
  readonly exchange: string;
  /** Replaces the message's own keys. */
  readonly routingKey: string | undefined;
}

/** The message as it goes to a dead-letter exchange: without its TTL, and with this death in its history. */
export function deadLetterOf(message: Message, { queue, reason, exchange, routingKey }: Death): Message {
  const { expiration, ...properties } = message.properties;
  const history = message.deaths ?? [];
  const earlier = history.find((death) => death.queue === queue && death.reason === reason);
  const latest = earlier
    ? { ...earlier, count: Number(earlier.count ?? 1) + 1 }
    : {
        count: 1,
        reason,
        queue,
        time: { "!": "timestamp", value: Math.floor(Date.now() / 1000) },
        exchange: message.exchange,
        "routing-keys": [message.keys[0], ...keysIn("CC", properties.headers.CC)],
        ...(expiration !== undefined && { "original-expiration": expiration }),
      };
  const deaths = [latest, ...history.filter((death) => death !== earlier)];
  const headers: Headers = {
    ...properties.headers,
    "x-death": deaths,
    "x-last-death-exchange": message.exchange,
    "x-last-death-queue": queue,
    "x-last-death-reason": reason,
    ...(history.length === 0 && {
      "x-first-death-exchange": message.exchange,
      "x-first-death-queue": queue,
      "x-first-death-reason": reason,
    }),
  };
  const keys: Message["keys"] = routingKey === undefined ? message.keys : [routingKey];
  return { exchange, keys, properties: { ...properties, headers }, body: message.body, deaths };
}

/** Whether the dead letter has died in this queue before, with no consumer's rejection since: it would go round. */
export function wouldCycle(deadLetter: Message, queue: string): boolean {
  const history = deadLetter.deaths ?? [];
  const loop = history.slice(0, history.findIndex((death) => death.queue === queue) + 1);
  return loop.length > 0 && loop.every((death) => death.reason !== "rejected");
}
