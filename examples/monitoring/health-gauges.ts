import { metrics } from "@opentelemetry/api";
import type { Connection, Health } from "hopline";

/** Reports a connection's `health()` as gauges. Call it once the meter provider is registered. */
export function reportHealth(connection: Connection): void {
  const meter = metrics.getMeter("hopline-health");
  const attributes = { "hopline.service": connection.serviceName };
  const gauge = (name: string, description: string, read: (health: Health) => number | boolean): void =>
    meter
      .createObservableGauge(`hopline.health.${name}`, { description })
      .addCallback((result) => result.observe(Number(read(connection.health())), attributes));

  gauge("ready", "1 if the service is ready.", ({ ready }) => ready);
  // An alarm blocks a connection without ending it, and has an alert of its own.
  gauge("connected", "1 if it is connected to a broker.", ({ status }) => ["connected", "blocked"].includes(status));
  gauge("stalls", "Publishers and consumers that have work and make no progress.", ({ stalls }) => stalls?.length ?? 0);
  gauge(
    "failed_consumers",
    "Consumers that cannot attach to their queue.",
    ({ consumers }) => consumers.filter(({ status }) => status === "failed").length,
  );
}
