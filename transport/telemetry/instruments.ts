import type { Counter, Histogram, Meter } from "@opentelemetry/api";

/** The metrics of OpenTelemetry's messaging conventions. Exporters expect one description for a name, so those are theirs too. */
export interface Instruments {
  readonly sent: Counter;
  readonly consumed: Counter;
  readonly operationDuration: Histogram;
  readonly processDuration: Histogram;
}

const explicitBucketBoundaries = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

export function createInstruments(meter: Meter): Instruments {
  const counter = (name: string, description: string): Counter =>
    meter.createCounter(name, { description, unit: "{message}" });
  const histogram = (name: string, description: string): Histogram =>
    meter.createHistogram(name, { description, unit: "s", advice: { explicitBucketBoundaries } });
  return {
    sent: counter("messaging.client.sent.messages", "Number of messages producer attempted to send to the broker."),
    consumed: counter(
      "messaging.client.consumed.messages",
      "Number of messages that were delivered to the application.",
    ),
    operationDuration: histogram(
      "messaging.client.operation.duration",
      "Duration of messaging operation initiated by a producer or consumer client.",
    ),
    processDuration: histogram("messaging.process.duration", "Duration of processing operation."),
  };
}
