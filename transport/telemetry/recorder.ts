import { type MetricsRecorder, mapRoutingKey, type RoutingKeyMapper } from "../../spec/index.js";
import { type Log, shield } from "../base/logger.js";
import type { Labels } from "./labels.js";

/** Feeds a user's `MetricsRecorder`, with bounded labels, and keeps its failures away from the message. */
export class Recorder {
  /** `place` is the queue or the exchange. */
  readonly record: (metric: keyof MetricsRecorder, place: string, routingKey: string, durationMs?: number) => void;

  constructor(metrics: MetricsRecorder, labels: Labels, logger: Log) {
    const record: Recorder["record"] = (metric, place, routingKey, durationMs) => {
      const method: ((place: string, label: string, ...durationMs: number[]) => void) | undefined = metrics[metric];
      const label = mapRoutingKey(labels.key(routingKey));
      return method?.call(metrics, labels.place(place), label, ...(durationMs === undefined ? [] : [durationMs]));
    };
    this.record = shield("metrics", record, logger);
  }

  /** @param startedAt By `performance.now()`. */
  recordPublish(error: Error | undefined, exchange: string, routingKey: string, startedAt: number): void {
    this.record(error ? "publishFailed" : "publishSucceed", exchange, routingKey, performance.now() - startedAt);
  }
}

/** A mapper that always gives a label. Where the user's fails, the message is still counted, as `unknown`. */
export function shieldMapper(mapper: RoutingKeyMapper, logger: Log): RoutingKeyMapper {
  let label: unknown;
  const map = shield(
    "routingKeyMapper",
    (routingKey: string) => {
      label = mapper(routingKey);
      return label;
    },
    logger,
  );
  return (routingKey) => {
    label = undefined;
    map(routingKey);
    return (typeof label === "string" && label) || "unknown";
  };
}
