import type { MetricsRecorder } from "hopline";
import { check, requirePeer } from "hopline/extension";
import type * as Prometheus from "prom-client";
import loadPromClient from "./load-prom-client.cjs";

/** A `Registry` of prom-client. */
export interface PrometheusRegistry {
  getSingleMetric(name: string): unknown;
  registerMetric(metric: never): void;
}

type Place = "queue" | "exchange";
type Count = (place: string, routingKey: string) => void;
type Measure = (place: string, routingKey: string, durationMs: number) => void;

/**
 * A recorder for the `metrics` option, with the names, labels and buckets of gomessaging's Go transport. It needs the
 * package `prom-client`. Any number of connections may share a registry.
 *
 * Each routing key is a label, so if keys hold ids, set the connection's `routingKeyMapper`.
 *
 * @param registry Default: prom-client's global one.
 */
export function prometheusMetrics(registry?: PrometheusRegistry): MetricsRecorder {
  const { Counter, Histogram, register } = requirePeer<typeof Prometheus>(
    "prom-client",
    "prometheusMetrics",
    loadPromClient,
  );
  const target = check.object("The registry", registry ?? register) as Prometheus.Registry;
  check.function("The registry's getSingleMetric", target.getSingleMetric);

  const counter = (suffix: string, place: Place, help: string): Count => {
    const name = `amqp_events_${suffix}`;
    const metric =
      (target.getSingleMetric(name) as Prometheus.Counter | undefined) ??
      new Counter({ name, help, labelNames: [place, "routing_key"], registers: [target] });
    return (where, routingKey) => metric.labels(where, routingKey).inc();
  };
  const histogram = (suffix: string, place: Place, help: string, buckets: number[]): Prometheus.Histogram => {
    const name = `amqp_events_${suffix}`;
    return (
      (target.getSingleMetric(name) as Prometheus.Histogram | undefined) ??
      new Histogram({ name, help, buckets, labelNames: [place, "routing_key", "result"], registers: [target] })
    );
  };
  const handling = histogram("processed_duration", "queue", "How long handlers ran, in ms.", handlingBuckets);
  const publishing = histogram("publish_duration", "exchange", "How long publishes took, in ms.", publishingBuckets);

  return {
    eventReceived: counter("received", "queue", "Deliveries that arrived."),
    eventWithoutHandler: counter("without_handler", "queue", "Deliveries whose key matched no handler."),
    eventNotParsable: counter("not_parsable", "queue", "Deliveries that could not be read."),
    eventAck: timed(counter("ack", "queue", "Attempts that succeeded."), handling, "ACK"),
    eventNack: timed(counter("nack", "queue", "Attempts that failed."), handling, "NACK"),
    publishSucceed: timed(counter("publish_succeed", "exchange", "Publishes that succeeded."), publishing, "OK"),
    publishFailed: timed(counter("publish_failed", "exchange", "Publishes that failed."), publishing, "ERROR"),
  };
}

const handlingBuckets = [100, 200, 500, 1000, 3000, 5000, 10_000];
const publishingBuckets = [1, 5, 10, 25, 50, 100, 250, 500, 1000];

function timed(count: Count, durations: Prometheus.Histogram, result: string): Measure {
  return (place, routingKey, durationMs) => {
    count(place, routingKey);
    durations.labels(place, routingKey, result).observe(durationMs);
  };
}
