import { type BatchObservableCallback, metrics } from "@opentelemetry/api";
import type { PartitionsHealth } from "../message/consumer.js";

export interface PartitionGaugesNeeds {
  partitions(): PartitionsHealth;
  /** How many messages wait in the intake and the partitions together. Nothing if that is unknown. Never rejects. */
  depth(): Promise<number | undefined>;
}

/** Shows OpenTelemetry which partitions of a queue this replica owns, and how deep the queue is as a whole. */
export class PartitionGauges {
  readonly #needs: PartitionGaugesNeeds;
  readonly #queue: string;
  #registration: { readonly provider: object; remove(): void } | undefined;

  constructor(needs: PartitionGaugesNeeds, queue: string) {
    this.#needs = needs;
    this.#queue = queue;
  }

  /** Call it again and again, since an SDK may be registered at any time. */
  register(): void {
    const provider = metrics.getMeterProvider();
    if (this.#registration?.provider === provider) return;
    this.unregister();
    const meter = provider.getMeter("hopline");
    const owned = meter.createObservableGauge("hopline.partition.owned", {
      unit: "{partition}",
      description: "1 if this replica owns the partition, else 0.",
    });
    const depth = meter.createObservableGauge("hopline.queue.depth", {
      unit: "{message}",
      description: "Messages that wait in a partitioned queue's intake and partitions together.",
    });
    const ofQueue = { "messaging.destination.name": this.#queue };
    const observe: BatchObservableCallback = async (result) => {
      const { count, replica, owned: own } = this.#needs.partitions();
      for (let partition = 0; partition < count; partition++) {
        const which = { "messaging.destination.partition.id": String(partition), "hopline.replica": replica };
        result.observe(owned, Number(own.includes(partition)), { ...ofQueue, ...which });
      }
      const messages = await this.#needs.depth();
      if (messages !== undefined) result.observe(depth, messages, ofQueue);
    };
    meter.addBatchObservableCallback(observe, [owned, depth]);
    this.#registration = { provider, remove: () => meter.removeBatchObservableCallback(observe, [owned, depth]) };
  }

  unregister(): void {
    this.#registration?.remove();
    this.#registration = undefined;
  }
}
