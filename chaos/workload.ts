import { serviceEventQueueName, topicExchangeName } from "hopline";
import { seeded } from "./random.js";

export type Numbered = { readonly n: number; readonly filler: string };

export const routingKey = "Chaos.Numbered";

/** The second deadline is shorter than many faults, so that publishes fail in each way that they can. */
export const publishers = [
  { name: "patient", publishTimeoutMs: 30_000 },
  { name: "hasty", publishTimeoutMs: 2_000 },
] as const;

/** Its replicas join, leave, hang and die. */
export const partitioned = { name: "accounts", ordered: true, partitions: 8, replicas: 4 } as const;

/** Each gets every event. The first retries through the delay queues; the others in place, keeping order per key. */
export const services = [
  { name: "billing", ordered: false },
  { name: "shipping", ordered: true },
  partitioned,
] as const;

export const retryDelaysMs = [100, 300, 700];
/** The default of 10 would spend most of a run waiting for stalled links to be noticed. */
export const heartbeatSeconds = 2;

export function replicaNames(service: string): string[] {
  return Array.from(
    { length: service === partitioned.name ? partitioned.replicas : 2 },
    (_, n) => `${service}-${n + 1}`,
  );
}

export function queueOf(service: string): string {
  return serviceEventQueueName(topicExchangeName("events"), service);
}

/** What the recommended policy makes of the wait for a lost consumer. */
export const failoverWaitMs = 2_000;

/** Publishers take turns at the numbers. */
export function publisherOf(n: number): number {
  return n % publishers.length;
}

/** The partitioned service has few, so that a key's next event often comes while a handler still runs. */
export function keysOf(service: string): number {
  return (service === partitioned.name ? 25 : 100) * publishers.length;
}

/** All events of one key come from one publisher, which gives them an order to keep. */
export function keyOf(n: number, service: string): number {
  return n % keysOf(service);
}

export type Fate = {
  readonly workMs: number;
  /** How many attempts fail; `"permanent"` throws a `PermanentError`. */
  readonly failures: number | "permanent";
};

export function fateOf(seed: string, service: string, n: number): Fate {
  const random = seeded(seed, service, n);
  const [briefMs, luck] = [Math.floor(random() * 6), random()];
  // Long enough for a handover, or the key's next event, to meet a running handler.
  const workMs = service === partitioned.name && random() < 0.03 ? 400 : briefMs;
  if (luck < 0.001) return { workMs, failures: "permanent" };
  if (luck < 0.002) return { workMs, failures: Number.POSITIVE_INFINITY };
  if (luck < 0.004) return { workMs, failures: 2 };
  return { workMs, failures: luck < 0.01 ? 1 : 0 };
}
