import { wildcardProblemAt } from "../../spec/checks/wildcard-limit.js";
import type { Endpoint, EventHandler } from "../../spec/index.js";
import type { Changes } from "../base/changes.js";
import { HoplineError } from "../base/errors.js";
import { optional } from "../base/input.js";
import type { Log } from "../base/logger.js";
import { checkOptions } from "../base/option-names.js";
import type { Handler, RequestConsumerOptions } from "../consume/options.js";
import type { QueueConsumer } from "../consume/queue-consumer.js";
import { type RouteDefaults, routesFor } from "../consume/route.js";
import { type RoutingKey, resolveKeys } from "../message/keys.js";
import type { PlannedBinding } from "../plan/exchange-binding.js";
import type { AddedBinding } from "../plan/external-options.js";
import type { Destination, Source } from "../plan/patterns.js";
import { Plan } from "../plan/plan.js";
import { QueuePlan } from "../plan/queue-plan.js";
import type { PublisherOptions } from "../publish/options.js";
import type { PublishChannel } from "../publish/publish-channel.js";
import { connectPublisher, Publisher } from "../publish/publisher.js";
import type { Caller } from "../request/caller.js";
import type { Publishing } from "./wire-publishing.js";

const consumerOptions = [
  "retry",
  "concurrency",
  "orderBy",
  "onParked",
  "readTimeoutMs",
  "codec",
  "use",
  "prefetch",
  "partitions",
  "maxHeldBack",
  "deadLetterExchange",
  "deadLetterRoutingKey",
  "queue",
  "queueSuffix",
  "ephemeral",
  "responseKey",
] as const;

export interface RegistryNeeds {
  readonly publishing: Pick<Publishing, "channels" | "sender" | "caller">;
  readonly routeDefaults: RouteDefaults;
  readonly changes: Changes;
  readonly logger: Log;
  newConsumer(queue: QueuePlan, onStopped: () => void): QueueConsumer;
  watchBinding(binding: PlannedBinding, channel: PublishChannel): void;
  /** Throws if nothing can be added any more. */
  checkOpen(): void;
  onAdded(): void;
}

/** Turns `add…` calls into the plan, and into the publishers and consumers that carry it out. */
export class Registry {
  readonly plan: Plan;
  /** The publishers' channels. They open at `start()`, which declares their exchanges. */
  readonly channels = new Set<PublishChannel>();
  readonly consumers = new Map<string, QueueConsumer>();
  /** Those that may still run a handler, among them one that has been replaced while it stops. */
  readonly undrained = new Set<QueueConsumer>();
  /** What stands behind its publishers. */
  readonly senders = new WeakSet<object>();
  readonly callers: Caller[] = [];
  readonly #needs: RegistryNeeds;
  readonly #warnings = new Set<string>();
  /** For each hold on all consumers: what releases each of them. */
  readonly #holds = new Set<(() => void)[]>();

  constructor(needs: RegistryNeeds, serviceName: string) {
    this.plan = new Plan(serviceName);
    this.#needs = needs;
  }

  /** @param target Who takes the publisher's requests, as it reads in an error, if it makes any. */
  addPublisher<Keys extends RoutingKey>(
    destination: Destination,
    given: Publisher<Keys> | PublisherOptions<Keys> | undefined,
    target?: string,
  ): Publisher<Keys> {
    const { publishing } = this.#needs;
    this.#needs.checkOpen();
    const publisher = given instanceof Publisher ? given : new Publisher<Keys>(given);
    connectPublisher(publisher, (options) => {
      const keys = optional(resolveKeys, "routingKeys", options.routingKeys);
      const sender = publishing.sender(destination, options, keys);
      const caller = target === undefined ? undefined : publishing.caller(target, destination, sender);
      if (caller) this.callers.push(caller);
      this.senders.add(sender);
      this.plan.addPublisher(destination, keys);
      return { sender, request: caller?.request.bind(caller) };
    });
    this.channels.add(publishing.channels.to(destination));
    this.#needs.onAdded();
    return publisher;
  }

  addConsumer<Event>(
    sourceFor: (options: RequestConsumerOptions) => Source,
    subscription: unknown,
    handler: Handler<unknown, unknown, Event>,
    given: RequestConsumerOptions<unknown, Event> = {},
  ): QueueConsumer {
    this.#needs.checkOpen();
    const options = checkOptions("The consumer's options", given, consumerOptions) as RequestConsumerOptions;
    const source = sourceFor(options);
    checkApplicable(source, options);
    const keys = resolveKeys("The routing key", subscription);
    const routes = routesFor(this.#needs.routeDefaults, keys, handler as EventHandler<unknown>, options);

    const known = this.consumers.get(source.queue);
    const consumer = known && known.status !== "stopped" ? known : this.#newConsumer(source);
    consumer.add(source, routes, options);
    if (known && known !== consumer) this.plan.removeQueue(known.plan);
    this.consumers.set(consumer.queue, consumer);
    if (known !== consumer) for (const releases of this.#holds) releases.push(consumer.hold());
    this.undrained.add(consumer);
    this.plan.addConsumer(consumer.plan, source, keys, options.responseKey);
    for (const { endpoint } of source.boundTo ?? [source]) {
      for (const { routingKey } of keys) this.#warnOfWildcards({ direction: "consume", ...endpoint, routingKey });
    }
    this.#needs.onAdded();
    return consumer;
  }

  /** A publish channel that sends nothing carries it, since those declare at the start and after every reconnect. */
  addBinding(binding: PlannedBinding): AddedBinding {
    const { publishing, changes } = this.#needs;
    this.#needs.checkOpen();
    const channel = publishing.channels.create(binding.name, binding.declarations);
    this.plan.addBinding(binding);
    this.#needs.watchBinding(binding, channel);
    for (const endpoint of binding.endpoints) this.#warnOfWildcards(endpoint);
    this.channels.add(channel);
    this.#needs.onAdded();
    const isReady = (): boolean => {
      this.#needs.checkOpen();
      if (channel.error?.retryable === false) throw channel.error;
      return channel.isOpen;
    };
    return { whenReady: () => changes.until(isReady) };
  }

  /** Holds every consumer, and each that is added until the returned function is called. */
  hold(): () => void {
    const releases = [...this.consumers.values()].map((consumer) => consumer.hold());
    this.#holds.add(releases);
    return () => {
      this.#holds.delete(releases);
      for (const release of releases) release();
    };
  }

  /** Only a warning, because brokers before RabbitMQ 4.3 bind such a pattern. */
  #warnOfWildcards(endpoint: Endpoint): void {
    const problem = wildcardProblemAt(endpoint);
    if (!problem || this.#warnings.has(problem.message)) return;
    this.#warnings.add(problem.message);
    this.#needs.logger.warn(`hopline: ${problem.message}. ${problem.fix}`);
  }

  /** Ephemeral consumers may come and go without end, so a stopped one is forgotten. */
  #newConsumer(source: Source): QueueConsumer {
    const consumer: QueueConsumer = this.#needs.newConsumer(new QueuePlan(source), () => {
      this.undrained.delete(consumer);
      if (!consumer.plan.isEphemeral || this.consumers.get(consumer.queue) !== consumer) return;
      this.consumers.delete(consumer.queue);
      this.plan.removeQueue(consumer.plan);
    });
    return consumer;
  }
}

/** An option that has no effect on this kind of consumer would leave its user believing otherwise. */
function checkApplicable({ endpoint: { pattern } }: Source, options: RequestConsumerOptions): void {
  const isStream = pattern === "event-stream" || pattern === "custom-stream";
  const misplaced = isStream ? undefined : (["ephemeral", "queueSuffix"] as const).find((name) => options[name]);
  if (misplaced) {
    throw new HoplineError(
      "INVALID_OPTION",
      `${misplaced} is for stream consumers: this queue's name is fixed. Leave it out.`,
    );
  }
  if (options.responseKey !== undefined && pattern !== "service-request") {
    throw new HoplineError("INVALID_OPTION", "responseKey is for addServiceRequestConsumer. Leave it out.");
  }
}
