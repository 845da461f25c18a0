import { randomUUID } from "node:crypto";
import { matchRoutingKey } from "../../spec/index.js";
import { deadQueueName, ownerOfDeadQueue } from "../../spec/retry-names.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { checkBoolean, checkDuration, checkName, checkObject, optional } from "../base/input.js";
import { checkOptions } from "../base/option-names.js";
import { parseBrokerUrl } from "../driver/broker-url.js";
import { type Broker, brokerAt } from "../driver/memory/broker.js";
import { type RoutingKey, resolveKey, type SentPayload, type SentResult } from "../message/keys.js";
import { describeParked } from "../parked/describe.js";
import type { ParkedMessage } from "../parked/options.js";
import { untilIdle } from "./idle.js";
import { deliveryOf, describePublished, type PublishedMessage, roleOf } from "./published.js";

const optionNames = ["url", "realTime", "timeoutMs"] as const;

/** How long to wait for the services. */
export interface IdleOptions {
  /**
   * How long `idle` and each step of `advance` wait, from 1. It is real time, whatever the timers. Default: the
   * broker's, or 4,000, just under most test runners' limit.
   */
  timeoutMs?: number;
}

/** The options of a {@link TestBroker}. */
export interface TestBrokerOptions extends IdleOptions {
  /** A `memory://` URL, for a service that has one configured. Default: one that no other broker has. */
  url?: string;
  /**
   * Whether delays and retries also come due by themselves, on `setTimeout`. To move them with fake timers, pass
   * `true`, call `idle()` after each tick, and do not use `advance`. Default: `false`, so only `advance` moves time.
   */
  realTime?: boolean;
}

/** What a queue holds. */
export interface QueueState {
  readonly name: string;
  /** The messages that wait in it. */
  readonly ready: number;
  /** The messages that consumers have been given, and have not settled. */
  readonly unacknowledged: number;
  /** Those that stand by are among them. */
  readonly consumers: number;
}

const longestAdvanceMs = 100 * 365 * 24 * 60 * 60 * 1000;

/**
 * A test's view of an in-process broker, and its hand on that broker's clock. The broker follows RabbitMQ 4.3, but has
 * no outages, alarms, consumer timeout, permissions, policies or streams.
 *
 * While time stands still, only work under way keeps the process alive, so a test that forgets `close()` does not hang.
 * With `realTime`, an open connection does, and messages that are still delayed are lost when the process ends.
 */
export class TestBroker {
  /** The `url` for every `Connection` that is to use this broker. */
  readonly url: string;
  readonly #broker: Broker;
  readonly #timeoutMs: number;
  readonly #isRealTime: boolean;
  #lastAdvance: Promise<unknown> = Promise.resolve();

  constructor(options: TestBrokerOptions = {}) {
    const { url = `memory://${randomUUID()}`, realTime = false } = checkOptions(
      "The TestBroker's options",
      options,
      optionNames,
    );
    const address = parseBrokerUrl(url);
    if (address.protocol !== "memory") {
      throw new HoplineError("INVALID_OPTION", `A TestBroker needs a memory:// URL, not ${address.label}.`);
    }
    this.url = url;
    this.#timeoutMs = timeoutIn(options) ?? 4000;
    this.#isRealTime = checkBoolean("realTime", realTime);
    this.#broker = brokerAt(address);
    this.#broker.record ??= [];
    this.#broker.setRealTime(realTime);
  }

  /**
   * Resolves once every publish, handler and request has run its course, with all that those set off. What waits for
   * time to pass, or for a paused consumer, goes on waiting. It does not see work that a handler starts and does not
   * await. Rejects with `NOT_IDLE`, naming what still runs, and cancels nothing.
   */
  async idle(options: IdleOptions = {}): Promise<void> {
    await untilIdle(this.#broker, timeoutIn(options) ?? this.#timeoutMs);
  }

  /**
   * Moves the broker's time ahead. Delays, retries, TTLs, queue expiries and a batch's `waitMs` come due in order, and
   * it waits to be idle before and after each, so one call can see a message through all of its retries. `Date`, your
   * own timers and timeouts such as a request's stay as they are.
   */
  async advance(ms: number, options: IdleOptions = {}): Promise<void> {
    checkDuration("The time to advance by", ms, 0, longestAdvanceMs);
    const timeoutMs = timeoutIn(options) ?? this.#timeoutMs;
    const advance = this.#lastAdvance.then(() => this.#advance(ms, timeoutMs));
    this.#lastAdvance = advance.catch(() => {});
    await advance;
  }

  /**
   * The events, requests and queue messages that the broker has confirmed, oldest first. Retries are not among them. A
   * key or a pattern picks some, and a contract also types their payloads. Default: all.
   */
  published<const Key extends RoutingKey = string>(keyOrPattern?: Key): PublishedMessage<SentPayload<Key>>[] {
    return this.#recorded("message", keyOrPattern) as PublishedMessage<SentPayload<Key>>[];
  }

  /** What request handlers have sent back, as replies or as responses, oldest first. */
  results<const Key extends RoutingKey = string>(keyOrPattern?: Key): PublishedMessage<SentResult<Key>>[] {
    return this.#recorded("result", keyOrPattern) as PublishedMessage<SentResult<Key>>[];
  }

  /**
   * What lies in the dead queue of one queue, such as `consumer.queue`, or else in every dead queue. A queue that the
   * broker does not have is an error.
   */
  parked(queue?: string): ParkedMessage[] {
    const { queues } = this.#broker.vhost;
    const owners =
      queue === undefined
        ? [...queues.keys()].flatMap((name) => ownerOfDeadQueue(name) ?? [])
        : [this.#known(checkName("The queue", queue))];
    return owners.flatMap((owner) =>
      (queues.get(deadQueueName(owner))?.peek() ?? []).map((message) => describeParked(deliveryOf(message), owner)),
    );
  }

  /** Every queue, in the order of their declaration. */
  queues(): QueueState[] {
    return [...this.#broker.vhost.queues].map(([name, { counts }]) => {
      const { messages: ready, unacknowledged, consumers } = counts;
      return { name, ready, unacknowledged, consumers };
    });
  }

  /**
   * Deletes every message, wherever it waits, and forgets what was published. Running handlers see their signal abort,
   * and awaited requests fail. Such a handler can still publish, so call `idle()` first. Open connections go on
   * working; without any, the exchanges and queues go too.
   */
  async reset(): Promise<void> {
    this.#broker.reset();
    // Long enough for the consumers to attach again. A handler that is stuck must not fail the clean-up too.
    await untilIdle(this.#broker, this.#timeoutMs, () => []);
  }

  async #advance(ms: number, timeoutMs: number): Promise<void> {
    const broker = this.#broker;
    broker.setRealTime(false);
    try {
      const end = broker.clock.now + ms;
      do await untilIdle(broker, timeoutMs);
      while (broker.clock.stepTowards(end));
    } finally {
      broker.setRealTime(this.#isRealTime);
    }
  }

  #recorded(role: ReturnType<typeof roleOf>, key: RoutingKey = "#"): PublishedMessage[] {
    const pattern = resolveKey("The routing key", key).routingKey;
    return (this.#broker.record ?? [])
      .filter((recorded) => roleOf(recorded) === role)
      .map(describePublished)
      .filter(({ routingKey }) => matchRoutingKey(pattern, routingKey));
  }

  /** Under a misspelt name, "nothing is parked" would always hold. */
  #known(queue: string): string {
    const { queues } = this.#broker.vhost;
    if (queues.has(deadQueueName(queue))) return queue;
    const owner = [...queues.keys()].find((name) => deadQueueName(name) === queue) ?? queue;
    if (queues.has(owner)) return owner;
    const advice = "Pass consumer.queue, once its connection has started.";
    throw new HoplineError("TOPOLOGY_MISSING", `The broker has no queue ${quote(queue)}. ${advice}`);
  }
}

function timeoutIn(options: IdleOptions): number | undefined {
  return optional(checkDuration, "timeoutMs", checkObject("The options", options).timeoutMs, 1);
}
