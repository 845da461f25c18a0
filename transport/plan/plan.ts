import type { Endpoint, Topology } from "../../spec/index.js";
import type { Keyed } from "../message/keys.js";
import type { Declarations } from "./declarations.js";
import type { DelayLadder } from "./delay-ladder.js";
import { describeContract } from "./describe-contract.js";
import type { PlannedBinding } from "./exchange-binding.js";
import type { Destination, Source } from "./patterns.js";
import type { QueuePlan } from "./queue-plan.js";

/** What a service's `add…` calls amount to. The topology and every declaration are read from here. */
export class Plan {
  readonly destinations: Destination[] = [];
  readonly queues = new Map<string, QueuePlan>();
  readonly #serviceName: string;
  readonly #bindings: Declarations[] = [];
  #endpoints: { readonly describe: () => Endpoint; readonly queue?: QueuePlan }[] = [];

  constructor(serviceName: string) {
    this.#serviceName = serviceName;
  }

  /** Without keys, the publisher may send any. */
  addPublisher(destination: Destination, keys: readonly Keyed[] | undefined): void {
    const endpoint = { direction: "publish", ...destination.endpoint } as const;
    this.destinations.push(destination);
    if (keys) this.#addKeyed(endpoint, keys);
    else this.#endpoints.push({ describe: () => ({ ...endpoint, anyRoutingKey: true }) });
  }

  addConsumer(queue: QueuePlan, source: Source, keys: readonly Keyed[], responseKey: string | undefined): void {
    this.queues.set(queue.name, queue);
    for (const from of source.boundTo ?? [source]) {
      const endpoint: Endpoint = { direction: "consume", ...from.endpoint, queueName: queue.name };
      this.#addKeyed(responseKey === undefined ? endpoint : { ...endpoint, responseKey }, keys, queue);
    }
  }

  addBinding({ declarations, endpoints }: PlannedBinding): void {
    this.#bindings.push(declarations);
    for (const endpoint of endpoints) this.#endpoints.push({ describe: () => ({ ...endpoint }) });
  }

  removeQueue(queue: QueuePlan): void {
    this.queues.delete(queue.name);
    this.#endpoints = this.#endpoints.filter((endpoint) => endpoint.queue !== queue);
  }

  /** All that the service may ever need, apart from its ephemeral queues. */
  everything(ladder: DelayLadder): Declarations[] {
    const queues = [...this.queues.values()];
    const streams = this.destinations.filter(({ kind, queue }) => kind === "event" && queue === undefined);
    return [
      ...this.destinations.map(({ declarations }) => declarations),
      ...queues.flatMap((queue) => (queue.isEphemeral ? [queue.exchanges] : [queue.declarations, queue.deadQueue])),
      ...this.#bindings,
      ...ladder.whole,
      ...streams.map(({ exchange }) => ladder.exitTo({ kind: "exchange", name: exchange })),
      ...queues.filter((queue) => !queue.isEphemeral).map(({ name }) => ladder.exitTo({ kind: "queue", name })),
    ];
  }

  topology(): Topology {
    return {
      transport: "amqp",
      serviceName: this.#serviceName,
      endpoints: this.#endpoints.map(({ describe }) => describe()),
    };
  }

  /** Schemas become JSON Schema only when a topology is asked for. */
  #addKeyed(endpoint: Endpoint, keys: readonly Keyed[], queue?: QueuePlan): void {
    for (const { routingKey, contract } of keys) {
      const describe = (): Endpoint => ({
        ...endpoint,
        routingKey,
        ...(queue?.partitions && { partitions: queue.partitions.count }),
        ...(contract && describeContract(contract, endpoint)),
      });
      this.#endpoints.push({ describe, queue });
    }
  }
}
