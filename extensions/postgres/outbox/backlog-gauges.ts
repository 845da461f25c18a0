import { type BatchObservableCallback, metrics, type ObservableGauge } from "@opentelemetry/api";
import type { Backlog } from "./backlog.js";

/** Shows a backlog to OpenTelemetry. While it is unknown there is no figure, rather than an old one. */
export class BacklogGauges {
  readonly #service: string;
  readonly #latest: () => Backlog | undefined;
  #registration: { readonly provider: object; remove(): void } | undefined;

  constructor(service: string, latest: () => Backlog | undefined) {
    this.#service = service;
    this.#latest = latest;
  }

  /** Call it again and again, since an SDK may be registered at any time. */
  register(): void {
    const provider = metrics.getMeterProvider();
    if (this.#registration?.provider === provider) return;
    this.unregister();
    const meter = provider.getMeter("hopline");
    const gauge = (name: string, unit: string, description: string): ObservableGauge =>
      meter.createObservableGauge(`hopline.outbox.${name}`, { unit, description });
    const waiting = gauge("waiting", "{message}", "Messages in the outbox that wait to be sent.");
    const oldest = gauge("oldest_age", "s", "How long the first message in the outbox has waited.");
    const setAside = gauge("set_aside", "{message}", "Messages in the outbox that the broker has refused for good.");
    const attributes = { "hopline.service": this.#service };
    const observe: BatchObservableCallback = (result) => {
      const backlog = this.#latest();
      if (!backlog) return;
      result.observe(waiting, backlog.waiting, attributes);
      result.observe(oldest, backlog.oldestAgeMs / 1000, attributes);
      result.observe(setAside, backlog.setAside, attributes);
    };
    const all = [waiting, oldest, setAside];
    meter.addBatchObservableCallback(observe, all);
    this.#registration = { provider, remove: () => meter.removeBatchObservableCallback(observe, all) };
  }

  unregister(): void {
    this.#registration?.remove();
    this.#registration = undefined;
  }
}
