import { wildcardProblemAt } from "../../spec/checks/wildcard-limit.js";
import type { Endpoint, EventHandler } from "../../spec/index.js";
import type { RequestConsumerOptions } from "../consume/options.js";
import { QueueConsumer } from "../consume/queue-consumer.js";
import { routesFor } from "../consume/route.js";
import { type RoutingKey, resolveKeys } from "../contract/keys.js";
import { HoplineError } from "../errors/errors.js";
import { optional } from "../errors/input.js";
import { checkOptions } from "../errors/option-names.js";
import type { Bridge } from "../external/exchange-binding.js";
import type { AddedBinding } from "../external/options.js";
import type { Destination, Source } from "../plan/patterns.js";
import { Plan } from "../plan/plan.js";
import { Lane } from "../publish/lane.js";
import type { Message } from "../publish/message.js";
import type { PublisherOptions } from "../publish/options.js";
import { PublisherOutlet } from "../publish/outlet.js";
import { Publisher } from "../publish/publisher.js";
import { send } from "../publish/send.js";
import { wire } from "../publish/wiring.js";
import { Caller } from "../request/caller.js";
import type { Runtime } from "./runtime.js";

const consumerOptions = [
  "retry",
  "concurrency",
  "orderBy",
  "onParked",
  "codec",
  "use",
  "prefetch",
  "deadLetterExchange",
  "deadLetterRoutingKey",
  "queue",
  "queueSuffix",
  "ephemeral",
  "responseKey",
] as const;

/** What the registry needs of its connection's life. */
export interface RegistryOwner {
  /** Throws if nothing can be added any more. */
  checkOpen(): void;
  onAdded(): void;
}

/** Turns `add…` calls into the plan, and into the publishers and consumers that carry it out. */
export class Registry {
  readonly plan: Plan;
  /** The publishers' lanes. They open at `start()`, which declares their exchanges. */
  readonly lanes = new Set<Lane>();
  readonly consumers = new Map<string, QueueConsumer>();
  /** Those that may still run a handler, among them one that has been replaced while it stops. */
  readonly undrained = new Set<QueueConsumer>();
  readonly callers: Caller[] = [];
  readonly #runtime: Runtime;
  readonly #owner: RegistryOwner;
  readonly #warnings = new Set<string>();

  constructor(runtime: Runtime, owner: RegistryOwner) {
    this.plan = new Plan(runtime.settings.serviceName);
    this.#runtime = runtime;
    this.#owner = owner;
  }

  /** @param target Who takes the publisher's requests, as it reads in an error, if it makes any. */
  addPublisher<Keys extends RoutingKey>(
    destination: Destination,
    given: Publisher<Keys> | PublisherOptions<Keys> | undefined,
    target?: string,
  ): Publisher<Keys> {
    const runtime = this.#runtime;
    this.#owner.checkOpen();
    const publisher = given instanceof Publisher ? given : new Publisher<Keys>(given);
    wire(publisher, (options) => {
      const keys = optional(resolveKeys, "routingKeys", options.routingKeys);
      const outlet = new PublisherOutlet(runtime, destination, options, keys);
      if (target !== undefined) {
        const caller = new Caller(runtime, target, destination, outlet);
        this.callers.push(caller);
        Object.assign(publisher, { request: caller.request.bind(caller) });
      }
      this.plan.addPublisher(destination, keys);
      return {
        send(message: Message<unknown>): ReturnType<typeof send> {
          const keyed = outlet.resolve(message.routingKey);
          return send(runtime, outlet.outletFor(keyed), { ...message, routingKey: keyed.routingKey });
        },
      };
    });
    this.lanes.add(runtime.laneTo(destination));
    this.#owner.onAdded();
    return publisher;
  }

  addConsumer<T>(
    sourceFor: (options: RequestConsumerOptions) => Source,
    subscription: unknown,
    handler: EventHandler<T>,
    given: RequestConsumerOptions<T> = {},
  ): QueueConsumer {
    this.#owner.checkOpen();
    const options = checkOptions("The consumer's options", given, consumerOptions) as RequestConsumerOptions;
    const source = sourceFor(options);
    checkApplicable(source, options);
    const keys = resolveKeys("The routing key", subscription);
    const routes = routesFor(this.#runtime, keys, handler as EventHandler<unknown>, options);

    const known = this.consumers.get(source.queue);
    const consumer = known && known.status !== "stopped" ? known : this.#newConsumer(source);
    consumer.add(source, routes, options);
    if (known && known !== consumer) this.plan.removeQueue(known.plan);
    this.consumers.set(consumer.queue, consumer);
    this.undrained.add(consumer);
    this.plan.addConsumer(consumer.plan, source, keys, options.responseKey);
    for (const { endpoint } of source.feeds ?? [source]) {
      for (const { routingKey } of keys) this.#warnOfWildcards({ direction: "consume", ...endpoint, routingKey });
    }
    this.#owner.onAdded();
    return consumer;
  }

  /** A lane that sends nothing carries it: lanes declare their part at the start and after every reconnect. */
  addBridge(bridge: Bridge): AddedBinding {
    const runtime = this.#runtime;
    this.#owner.checkOpen();
    const lane = runtime.adopt(new Lane(runtime, bridge.name, bridge.part));
    this.plan.addBridge(bridge);
    for (const endpoint of bridge.endpoints) this.#warnOfWildcards(endpoint);
    this.lanes.add(lane);
    this.#owner.onAdded();
    const isReady = (): boolean => {
      this.#owner.checkOpen();
      if (lane.error?.retryable === false) throw lane.error;
      return lane.isOpen;
    };
    return { whenReady: () => runtime.changes.until(isReady) };
  }

  /** Only a warning, because brokers before RabbitMQ 4.3 bind such a pattern. */
  #warnOfWildcards(endpoint: Endpoint): void {
    const problem = wildcardProblemAt(endpoint);
    if (!problem || this.#warnings.has(problem.message)) return;
    this.#warnings.add(problem.message);
    this.#runtime.settings.logger.warn(`hopline: ${problem.message}. ${problem.fix}`);
  }

  /** Ephemeral consumers may come and go without end, so a stopped one is forgotten. */
  #newConsumer(source: Source): QueueConsumer {
    const consumer: QueueConsumer = new QueueConsumer(this.#runtime, source, () => {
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
