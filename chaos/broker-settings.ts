import type { ManagementApi, ThrowawayOptions } from "hopline/tck";
import { failoverWaitMs, queueOf, services } from "./workload.js";

export type BrokerChoices = {
  /** Whether to set the recommended policy, on a broker that knows it. */
  readonly policy: boolean;
  readonly slowDeadLettering: boolean;
};

/** When the broker repeats a dead-lettering that a failing node left unconfirmed. RabbitMQ's default is the longer. */
export function deadLetterRetryMs({ slowDeadLettering }: BrokerChoices): number {
  return slowDeadLettering ? 180_000 : 15_000;
}

export function clusterOptions(choices: BrokerChoices): ThrowawayOptions {
  return { tuned: false, ...(!choices.slowDeadLettering && { deadLetterRetryMs: deadLetterRetryMs(choices) }) };
}

/**
 * From 4.3, a consumer whose node has gone keeps its place and its messages for a minute, unless a policy says
 * otherwise. Older versions refuse the key. Gives what was set.
 */
export async function setPolicy(management: ManagementApi, version: string, choices: BrokerChoices): Promise<string[]> {
  if (!choices.policy || version.localeCompare("4.3", "en", { numeric: true }) < 0) return [];
  const [key, timeoutMs] = ["consumer-disconnected-timeout", failoverWaitMs];
  const queues = services.map(({ name }) => queueOf(name).replaceAll(".", "\\."));
  const pattern = `^(${queues.join("|")})(\\.dead|\\.part\\.[0-9]+)?$`;
  await management.putPolicy("failover", { pattern, definition: { [key]: timeoutMs }, applyTo: "queues" });
  return [`${key} = ${timeoutMs} (a policy on the services' queues, partitions and dead queues)`];
}
