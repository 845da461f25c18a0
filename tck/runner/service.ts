import type { Topology } from "../../spec/index.js";
import { type Intent, type Methods, publisherKey, type ReceivedMessage } from "../protocol.js";
import { endpointOf } from "../scenarios/implied.js";
import type { AdapterProcess } from "./adapter-process.js";

export interface PublishOptions {
  /** The publisher key. Default: that of the service's first publisher. */
  via?: string;
  headers?: Record<string, string>;
}

/** A service that runs inside an adapter. */
export class Service {
  readonly publisherKeys: readonly string[];
  readonly topology: Topology;
  #closed = false;

  constructor(
    readonly adapter: AdapterProcess,
    readonly name: string,
    readonly intents: readonly Intent[],
    started: Methods["start_service"]["result"],
  ) {
    this.publisherKeys = started.publisherKeys ?? [];
    this.topology = started.topology;
  }

  /** The name that the specification gives to the queue of the first consumer, which must be a durable one. */
  get queue(): string {
    const consumer = this.intents.find(({ direction }) => direction === "consume");
    return (consumer && endpointOf(this.name, consumer)?.queueName) ?? "";
  }

  async publish(routingKey: string, payload: unknown, { via, headers }: PublishOptions = {}): Promise<void> {
    const publisherKey = via ?? this.#firstPublisher();
    await this.adapter.call("publish", { serviceName: this.name, publisherKey, routingKey, payload, headers });
  }

  async request(routingKey: string, payload: unknown, timeoutMs: number): Promise<unknown> {
    const params = { serviceName: this.name, publisherKey: this.#firstPublisher(), routingKey, payload, timeoutMs };
    return (await this.adapter.call("request", params)).payload;
  }

  /** Every run of the service's handlers so far. */
  async received(): Promise<ReceivedMessage[]> {
    const { messages } = await this.adapter.call("received", { serviceName: this.name });
    return (messages ?? []).map((one) => ({
      ...one,
      deliveryInfo: { ...one.deliveryInfo, headers: one.deliveryInfo.headers ?? {} },
    }));
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    await this.adapter.call("close_service", { serviceName: this.name });
  }

  /** Kills the whole adapter process. */
  async crash(): Promise<void> {
    this.#closed = true;
    await this.adapter.kill();
  }

  #firstPublisher(): string {
    const intent = this.intents.find(({ direction }) => direction === "publish");
    return intent ? publisherKey(intent) : "";
  }
}
