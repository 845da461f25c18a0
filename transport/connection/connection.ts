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
import { Extensions } from "./extensions.js";
import { Lifecycle } from "./lifecycle.js";
import type { ConnectionOptions } from "./options.js";
import { Registry, type RegistryNeeds } from "./registry.js";
import { resolveSettings } from "./settings.js";
import { watchBinding } from "./wire-binding.js";
import { wireConsumer } from "./wire-consumer.js";
import { wireExtensions } from "./wire-extension.js";
import { type Foundation, wireFoundation } from "./wire-foundation.js";
import { type Publishing, wirePublishing } from "./wire-publishing.js";

/** One service on RabbitMQ. Add its publishers and consumers, then `start()` it. More can be added afterwards. */
export class Connection implements AsyncDisposable {
  readonly serviceName: string;
  readonly #foundation: Foundation;
  readonly #publishing: Publishing;
  readonly #registry: Registry;
  readonly #lifecycle: Lifecycle;

  /** Checks the options, and connects to nothing. */
  constructor(options: ConnectionOptions<Logger | NestStyleLogger>) {
    const settings = resolveSettings(options);
    const { serviceName, broker, codecs, logger } = settings;
    const foundation = wireFoundation(settings, {
      onOutage: () => this.#lifecycle.onOutage(),
      onRefused: (role, error) => this.#lifecycle.onRefused(role, error),
      onGaveUp: (role, error) => this.#lifecycle.onGaveUp(role, error),
    });
    const publishing = wirePublishing(settings, foundation);
    const { events, changes, pipeline, telemetry, links, watchdog } = foundation;
    const registering: RegistryNeeds = {
      publishing,
      routeDefaults: { pipeline, codecs, telemetry, logger },
      changes,
      logger,
      watchBinding: (binding, channel) => watchBinding(settings, foundation, binding, channel),
      newConsumer: (queue, onStopped) => wireConsumer(settings, foundation, publishing, queue, onStopped),
      checkOpen: () => this.#lifecycle.checkOpen(),
      onAdded: () => this.#lifecycle.engage(),
    };
    const registry = new Registry(registering, serviceName);
    const { window, ladder } = publishing;
    this.serviceName = serviceName;
    this.#foundation = foundation;
    this.#publishing = publishing;
    this.#registry = registry;
    const extensions = new Extensions({ logger, events });
    const parts = { broker, logger, events, changes, links, watchdog, window, ladder, registry, extensions };
    this.#lifecycle = new Lifecycle(parts);
    attachers.set(this, wireExtensions({ ...parts, lifecycle: this.#lifecycle, stored: publishing.stored }));
  }

  /** Publishes to the default event stream. */
  addEventPublisher<const Keys extends RoutingKey = string>(
    publisher?: Publisher<Keys> | PublisherOptions<Keys>,
  ): Publisher<Keys> {
    return this.#registry.addPublisher(streamDestination(defaultStream), publisher);
  }

  /** Publishes to a named stream. */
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

  /** Publishes straight to a queue, which its consumer declares. */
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

  /** Handles events of the default stream. Of several patterns that match, the most specific one's handler runs. */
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

  /** Handles requests to this service. What the handler returns is sent back. */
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

  /** Binds one exchange to another, at `start()` and after every reconnect. */
  addExchangeBinding(binding: ExchangeBinding): AddedBinding {
    return this.#registry.addBinding(planBinding(binding));
  }

  /**
   * Asks the broker how many messages wait in any queue, and how many consumers it has. It needs no `start()`. Of a queue that
   * this service reads in partitions, their messages count too.
   */
  queueCounts(queue: string): Promise<QueueCounts>;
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

  /** Declares all that the service may need, delay and dead queues included, and consumes nothing. */
  declare(): Promise<void> {
    return this.#lifecycle.calls.declare();
  }

  /** Connects, declares and attaches the consumers. If it rejects, nothing is left open, and it can be called again. */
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

  /** Stops every consumer as its `stop()` does, and then extensions such as an outbox's relay. Publishers work on. */
  async drain(options: DrainOptions = {}): Promise<void> {
    await this.#lifecycle.drain(drainTimeout(options));
  }

  /**
   * Prepares for another number of `partitions`, or for none. Call it on the last replica, once it has started. It handles
   * what the partitions hold, deletes them and stops their consumers. Later messages wait in the service's queue.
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
   * Starts no new handler, lets running ones finish and publish, waits for confirms, and leaves nothing open.
   * A second call with a shorter timeout hurries the first. A handler that awaits it goes on once all else is done,
   * and the connection ends when that handler has.
   */
  async close(options: DrainOptions = {}): Promise<void> {
    await this.#lifecycle.close(drainTimeout(options));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
