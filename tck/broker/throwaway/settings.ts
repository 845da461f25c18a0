import type { ThrowawayOptions } from "./options.js";

const tuning = [
  // The management API lags by the statistics interval, plus the finest sampling interval, plus its cache.
  "collect_statistics_interval = 250",
  "management.sample_retention_policies.global.60 = 1",
  "management.sample_retention_policies.basic.60 = 1",
  "management.sample_retention_policies.detailed.10 = 1",
  "management.db_cache_multiplier = 0",
  "raft.wal_max_size_bytes = 67108864",
];

/** The lines of rabbitmq.conf that change how the broker behaves. */
export function confSettings({ tuned = true, config = [] }: ThrowawayOptions): string[] {
  return lastOfEachKey([...(tuned ? tuning : []), ...config]);
}

/** The settings that rabbitmq.conf has no key for. */
export function advancedSettings(options: ThrowawayOptions): [key: string, value: number][] {
  // By default, a dead-lettering that a failing node left unconfirmed is repeated only after three minutes.
  const { tuned = true, deadLetterRetryMs = tuned ? 15_000 : undefined, channelTickMs } = options;
  const settings: [string, number][] = [];
  if (deadLetterRetryMs) settings.push(["dead_letter_worker_publisher_confirm_timeout", deadLetterRetryMs]);
  if (channelTickMs) settings.push(["channel_tick_interval", channelTickMs]);
  return settings;
}

export function changedSettings(options: ThrowawayOptions): string[] {
  return [...confSettings(options), ...advancedSettings(options).map(([key, value]) => `${key} = ${value}`)];
}

export function lastOfEachKey(lines: readonly string[]): string[] {
  return [...new Map(lines.map((line) => [line.split("=")[0]?.trim(), line])).values()];
}
