/// <reference lib="esnext.disposable" preserve="true" />

import type { Headers, Topology } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import type { Logger, NestStyleLogger } from "../base/logger.js";
import type { ConsumerOptions, Handler, PayloadHint, RequestConsumerOptions } from "../consume/options.js";
import type { QueueCounts } from "../driver/driver.js";
import type { QueueCountOptions } from "../link/queue-counts.js";
import { type Consumer, type DrainOptions, drainTimeout } from "../message/consumer.js";
import type {
  ReceivedPayload,
  ReceivedResponse,
  RoutingKey,
  SentResponse,
  SentResult,
  Subscription,
} from "../message/keys.js";
import type { Middleware } from "../message/middleware.js";
import type { ReceivedEvent, ReceivedResponseEvent } from "../message/received-event.js";
import { planBinding } from "../plan/exchange-binding.js";
import type {
  AddedBinding,
  ExchangeBinding,
  ExternalExchange,
  ExternalQueue,
  ExternalSource,
} from "../plan/external-options.js";
import { externalDestination, externalSource } from "../plan/external-places.js";
import {
  defaultStream,
  nameOf,
  queueDestination,
  queueSource,
  requestDestination,
  requestSource,
  responseSource,
  streamDestination,
  streamSource,
} from "../plan/patterns.js";
import type { PublisherOptions } from "../publish/options.js";
import type { Publisher, RequestPublisher } from "../publish/publisher.js";
import type { ConnectionEvents, Health } from "./events.js";
import { attachers } from "./extension-host.js";
import type { Lifecycle } from "./lifecycle.js";
import type { ConnectionOptions } from "./options.js";
import type { Registry } from "./registry.js";
import { resolveSettings } from "./settings.js";
import { wireConnection } from "./wire-connection.js";
import type { Foundation } from "./wire-foundation.js";
import type { Publishing } from "./wire-publishing.js";

/**
 * One service on RabbitMQ. Add its publishers and consumers, then `start()` it. More can be added afterwards. It opens
 * up to two TCP connections, one to publish and one to consume, and restores whatever it loses.
 */
export class Connection implements AsyncDisposable {
  readonly serviceName: string;
  readonly #foundation: Foundation;
  readonly #publishing: Publishing;
  readonly #registry: Registry;
  readonly #lifecycle: Lifecycle;

  /** Connects to nothing. Throws `INVALID_OPTION` for a wrong value or an unknown name, as each `add…` call does. */
  constructor(options: ConnectionOptions<Logger | NestStyleLogger>) {
    const settings = resolveSettings(options);
    const { foundation, publishing, registry, lifecycle, attach } = wireConnection(settings);
    this.serviceName = settings.serviceName;
    this.#foundation = foundation;
    this.#publishing = publishing;
    this.#registry = registry;
    this.#lifecycle = lifecycle;
    attachers.set(this, attach);
  }

  /** Publishes to the default event stream. An event that nobody subscribes to is confirmed, and gone. */
  addEventPublisher<const Keys extends RoutingKey = string>(
    publisher?: Publisher<Keys> | PublisherOptions<Keys>,
  ): Publisher<Keys> {
    return this.#registry.addPublisher(streamDestination(defaultStream), publisher);
  }

  /** Publishes to a named stream, which is the exchange `<stream>.topic.exchange`. */
  addCustomStreamPublisher<const Keys extends RoutingKey = string>(
    stream: string,
    publisher?: Publisher<Keys> | PublisherOptions<Keys>,
  ): Publisher<Keys> {
    return this.#registry.addPublisher(streamDestination(stream), publisher);
  }

  /** Sends requests to a service: `request` waits for the reply, and `publish` leaves that to a response consumer. */
  addServiceRequestPublisher<const Keys extends RoutingKey = string>(
    targetService: string,
    publisher?: Publisher<Keys> | PublisherOptions<Keys>,
  ): RequestPublisher<Keys> {
    return this.#registry.addPublisher(
      requestDestination(targetService),
      publisher,
      `service ${quote(targetService)}`,
    ) as RequestPublisher<Keys>;
  }

  /**
   * Publishes straight to a queue, which its consumer declares. The queue is named in `CC`, as in gomessaging, so
   * another queue whose name is the routing key gets the message too.
   */
  addQueuePublisher<const Keys extends RoutingKey = string>(
    queue: string,
    publisher?: Publisher<Keys> | PublisherOptions<Keys>,
  ): Publisher<Keys> {
    return this.#registry.addPublisher(queueDestination(queue), publisher);
  }

  /** Publishes to an exchange or queue outside gomessaging's names. `request` awaits a plain AMQP server there. */
  addExternalPublisher<const Keys extends RoutingKey = string>(
    place: ExternalExchange | ExternalQueue,
    publisher?: Publisher<Keys> | PublisherOptions<Keys>,
  ): RequestPublisher<Keys> {
    const destination = externalDestination(place);
    return this.#registry.addPublisher(destination, publisher, nameOf(destination)) as RequestPublisher<Keys>;
  }

  /**
   * Handles events of the default stream. One replica consumes, and the others stand by. Returning acknowledges; what
   * throws is retried, and then parked. A handler may see a message twice.
   *
   * Of several patterns that match, only the most specific one's handler runs. Removing a handler leaves its binding,
   * and a message without a handler is retried and then parked.
   */
  addEventConsumer<T = unknown, const Keys extends Subscription = string | readonly string[]>(
    routingKey: Keys,
    handler: Handler<ReceivedPayload<Keys, T>, unknown, ReceivedEvent<Keys, T>>,
    options?:
      | ConsumerOptions<NoInfer<ReceivedPayload<Keys, T>>, NoInfer<ReceivedEvent<Keys, T>>>
      | PayloadHint<Keys, ReceivedPayload<Keys, T>>,
  ): Consumer {
    return this.#registry.addConsumer(
      (naming) => streamSource(defaultStream, this.serviceName, naming),
      routingKey,
      handler,
      options,
    );
  }

  /** Handles events of a named stream. */
  addCustomStreamConsumer<T = unknown, const Keys extends Subscription = string | readonly string[]>(
    stream: string,
    routingKey: Keys,
    handler: Handler<ReceivedPayload<Keys, T>, unknown, ReceivedEvent<Keys, T>>,
    options?:
      | ConsumerOptions<NoInfer<ReceivedPayload<Keys, T>>, NoInfer<ReceivedEvent<Keys, T>>>
      | PayloadHint<Keys, ReceivedPayload<Keys, T>>,
  ): Consumer {
    return this.#registry.addConsumer(
      (naming) => streamSource(stream, this.serviceName, naming),
      routingKey,
      handler,
      options,
    );
  }

  /**
   * Handles requests to this service, under keys without wildcards. What the handler returns is sent back. A caller of
   * `request()` also gets the text of what it throws, and such a request is never retried or parked. It still comes
   * again if its responder dies.
   */
  addServiceRequestConsumer<T = unknown, R = unknown, const Keys extends Subscription = string | readonly string[]>(
    routingKey: Keys,
    handler: Handler<
      ReceivedPayload<Keys, T>,
      SentResult<Keys, R> | PromiseLike<SentResult<Keys, R>>,
      ReceivedEvent<Keys, T>
    >,
    options?:
      | RequestConsumerOptions<NoInfer<ReceivedPayload<Keys, T>>, NoInfer<ReceivedEvent<Keys, T>>>
      | PayloadHint<Keys, ReceivedPayload<Keys, T>>,
  ): Consumer {
    return this.#registry.addConsumer(() => requestSource(this.serviceName), routingKey, handler, options);
  }

  /** Handles the responses to requests that this service has sent to another with `publish`. */
  addServiceResponseConsumer<T = unknown, const Keys extends Subscription = string | readonly string[]>(
    targetService: string,
    routingKey: Keys,
    handler: Handler<ReceivedResponse<Keys, T>, unknown, ReceivedResponseEvent<Keys, T>>,
    options?:
      | ConsumerOptions<NoInfer<ReceivedResponse<Keys, T>>, NoInfer<ReceivedResponseEvent<Keys, T>>>
      | PayloadHint<Keys, ReceivedResponse<Keys, T>>,
  ): Consumer {
    return this.#registry.addConsumer(
      () => responseSource(targetService, this.serviceName),
      routingKey,
      handler,
      options,
    );
  }

  /** Handles what queue publishers send to a queue. Replicas compete for its messages, and it never expires. */
  addQueueConsumer<T = unknown, const Keys extends Subscription = string | readonly string[]>(
    queue: string,
    routingKey: Keys,
    handler: Handler<ReceivedPayload<Keys, T>, unknown, ReceivedEvent<Keys, T>>,
    options?:
      | ConsumerOptions<NoInfer<ReceivedPayload<Keys, T>>, NoInfer<ReceivedEvent<Keys, T>>>
      | PayloadHint<Keys, ReceivedPayload<Keys, T>>,
  ): Consumer {
    return this.#registry.addConsumer(() => queueSource(queue), routingKey, handler, options);
  }

  /** Handles the messages of a queue outside gomessaging's names. The key `#` takes them all. */
  addExternalConsumer<T = unknown, R = unknown, const Keys extends Subscription = string | readonly string[]>(
    source: ExternalSource,
    routingKey: Keys,
    handler: Handler<
      ReceivedPayload<Keys, T>,
      SentResult<Keys, R> | PromiseLike<SentResult<Keys, R>>,
      ReceivedEvent<Keys, T>
    >,
    options?:
      | ConsumerOptions<NoInfer<ReceivedPayload<Keys, T>>, NoInfer<ReceivedEvent<Keys, T>>>
      | PayloadHint<Keys, ReceivedPayload<Keys, T>>,
  ): Consumer {
    return this.#registry.addConsumer(() => externalSource(source), routingKey, handler, options);
  }

  /** Binds one exchange to another, at `start()` and after every reconnect. hopline never removes the binding. */
  addExchangeBinding(binding: ExchangeBinding): AddedBinding {
    return this.#registry.addBinding(planBinding(binding));
  }

  /**
   * Asks the broker how many messages wait in any queue, and how many consumers it has. It needs no `start()`, and
   * counts the partitions of this service's queues too. Without a leader, a quorum queue reports none of either.
   */
  queueCounts(queue: string): Promise<QueueCounts>;
  /** The same, with options. */
  queueCounts(queue: string, options: QueueCountOptions): Promise<QueueCounts>;
  queueCounts(queue: string, options: QueueCountOptions = {}): Promise<QueueCounts> {
    return this.#lifecycle.calls.queueCounts(queue, options);
  }

  /** Adds middleware or byte stages to every publisher and handler, whether those are added before or after. */
  use(...middleware: Middleware[]): this {
    this.#foundation.pipeline.use(middleware);
    return this;
  }

  /** Everything that this service sends and receives. It needs no broker. */
  topology(): Topology {
    return this.#registry.plan.topology();
  }

  /**
   * Declares all that the service may need, delay and dead queues included, and consumes nothing. It skips ephemeral
   * queues, and needs no `start()`. Call it in a deployment step for a service that runs with `declare: false`.
   */
  declare(): Promise<void> {
    return this.#lifecycle.calls.declare();
  }

  /**
   * Connects, declares and attaches the consumers. A refused login or a conflicting queue fails it at once, and a
   * broker that is down after `startTimeoutMs`. Nothing is then left open, and it can be called again. A publish before
   * this call fails with `NOT_SENT`.
   */
  start(): Promise<void> {
    return this.#lifecycle.start();
  }

  /**
   * Keeps every handler from starting, those that are added meanwhile too, until the returned function is called. Before
   * `start()` it holds extensions such as an outbox's relay as well, so a service can publish while it is not ready for work.
   * The function resolves once the consumers are attached, or at once if the connection has not started.
   */
  hold(): () => Promise<void> {
    return this.#lifecycle.hold();
  }

  /** The first half of `close()`: stops every consumer for good, and then extensions. Publishers work on. */
  async drain(options: DrainOptions = {}): Promise<void> {
    await this.#lifecycle.drain(drainTimeout(options));
  }

  /**
   * Prepares for another number of `partitions`, or for none. Call it on the last replica, once it has started. It
   * handles what the partitions hold, deletes them and stops their consumers. Later messages wait in the service's
   * queue. If it finds another replica, it rejects and deletes nothing. It can be repeated after any failure.
   */
  retirePartitions(): Promise<void> {
    return this.#lifecycle.calls.retirePartitions();
  }

  /** Sends a response outside a request handler, to the response consumers of `callerService`. */
  async publishServiceResponse<const Key extends RoutingKey = string>(
    callerService: string,
    routingKey: Key,
    payload: SentResponse<Key>,
    headers?: Headers,
  ): Promise<void> {
    await this.#publishing.responseSender().send(callerService, routingKey, payload, headers);
  }

  /** The present state, for a readiness probe. It asks the broker nothing. */
  health(): Health {
    return this.#lifecycle.health();
  }

  /** Listens to the connection and to all of its consumers. No event throws for want of a listener. */
  on<Name extends keyof ConnectionEvents>(name: Name, listener: (event: ConnectionEvents[Name]) => void): this {
    this.#foundation.events.on(name, listener);
    return this;
  }

  /** Removes a listener that `on` added. */
  off<Name extends keyof ConnectionEvents>(name: Name, listener: (event: ConnectionEvents[Name]) => void): this {
    this.#foundation.events.off(name, listener);
    return this;
  }

  /**
   * Starts no new handler, lets running ones finish and publish, waits for confirms, and leaves nothing open. It cannot
   * start again. A second call with a shorter timeout hurries the first.
   *
   * A handler that awaits it goes on once all else is done, and the connection ends when that handler has. One that
   * waits through a callback or a shared promise, or handles a batch, waits until the timeout.
   */
  async close(options: DrainOptions = {}): Promise<void> {
    await this.#lifecycle.close(drainTimeout(options));
  }

  /** Calls `close()` at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
