import type { ManagementApi, ManagementError } from "hopline/tck";

export interface BrokerHealth {
  /** Such as "memory on rabbit@one". Nothing if the broker would not say. */
  readonly alarms: readonly string[] | undefined;
  readonly nodesDown: readonly string[];
}

/** Any user may ask whether there is an alarm. Which one, and which nodes run, takes the tag `monitoring` and statistics. */
export async function readBrokerHealth(api: ManagementApi): Promise<BrokerHealth> {
  const [hasAlarm, nodes] = await Promise.all([
    api.get("health/checks/alarms").then(
      () => false,
      (error: ManagementError) => (error.status === 503 ? true : undefined),
    ),
    api.nodes().catch(() => []),
  ]);
  const named = nodes.flatMap(({ name, mem_alarm, disk_free_alarm }) => [
    ...(mem_alarm ? [`memory on ${name}`] : []),
    ...(disk_free_alarm ? [`disk space on ${name}`] : []),
  ]);
  const nodesDown = nodes.filter(({ running }) => !running).map(({ name }) => name);
  if (hasAlarm === undefined) return { alarms: named.length > 0 ? named : undefined, nodesDown };
  return { alarms: hasAlarm ? (named.length > 0 ? named : ["memory or disk space"]) : [], nodesDown };
}
