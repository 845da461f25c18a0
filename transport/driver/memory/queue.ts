import type { Headers } from "../../../spec/index.js";
import type { Clock } from "../../base/clock.js";
import { type DeathReason, deadLetterOf } from "./dead-letter.js";
import type { Message } from "./message.js";
import type { QueueRules } from "./queue-rules.js";
import { SortedList } from "./sorted-list.js";

/** One message in one queue, whether it is ready or with a consumer. */
export interface Entry {
  readonly message: Message;
  /** With `priority`, its place among the ready messages. */
  order: number;
  priority: number;
  /** How often it has been delivered and taken back. */
  returns: number;
  /** How often its channel ended while it was unacknowledged. Only these count towards the delivery limit. */
  failures: number;
  isExpired: boolean;
  cancelAlarm?: () => void;
}

/** A consumer, as its queue sees it. */
export interface Subscriber {
  hasRoom(): boolean;
  deliver(entry: Entry): void;
}

/** What a queue needs of its broker. */
export interface QueueHost {
  readonly clock: Clock;
  /** Routes a dead letter, and tells whether it reached a queue and none refused it. */
  forward(deadLetter: Message): boolean;
  remove(queue: Queue): void;
}

export interface QueueSpec {
  readonly name: string;
  readonly arguments: Headers;
  readonly rules: QueueRules;
  /** The connection that has an exclusive queue to itself. */
  readonly owner: object | undefined;
}

/** How long RabbitMQ waits before it sends a stranded dead letter again. */
const deadLetterRetryMs = 180_000;
/** Above any that a message can have. */
const returnedPriority = 256;

/** Keeps messages in order, and hands them to its consumers as those have room. */
export class Queue {
  readonly spec: QueueSpec;
  readonly #host: QueueHost;
  readonly #ready = new SortedList<Entry>((a, b) => b.priority - a.priority || a.order - b.order);
  /** Every entry: ready, unacknowledged, or stranded as a dead letter. */
  readonly #live = new Set<Entry>();
  /** The next to be served comes first. */
  readonly #subscribers = new Set<Subscriber>();
  #readyBytes = 0;
  #order = 0;
  #cancelExpiry: (() => void) | undefined;

  constructor(spec: QueueSpec, host: QueueHost) {
    this.spec = spec;
    this.#host = host;
    this.renew();
  }

  get counts(): { readonly messages: number; readonly consumers: number; readonly unacknowledged: number } {
    const messages = this.#ready.size;
    return { messages, consumers: this.#subscribers.size, unacknowledged: this.#live.size - messages };
  }

  /** The ready messages, which stay where they are. */
  peek(): Message[] {
    return this.#ready.toArray().map(({ message }) => message);
  }

  /** Tells whether the queue took the message. */
  enqueue(message: Message): boolean {
    const { overflow, defaultPriority, maxPriority, ttlMs } = this.spec.rules;
    const { priority = defaultPriority, expiration = Number.POSITIVE_INFINITY } = message.properties;
    const place = { order: this.#order++, priority: Math.min(priority, maxPriority) };
    const entry: Entry = { message, ...place, returns: 0, failures: 0, isExpired: false };
    if (overflow !== "drop-head" && this.#exceedsLimit(1, message.body.length)) {
      if (overflow === "reject-publish-dlx") this.#bury(entry, "maxlen");
      return false;
    }
    this.#live.add(entry);
    this.#makeReady(entry);
    const lifeMs = Math.min(ttlMs, Number(expiration));
    if (lifeMs > 0 && Number.isFinite(lifeMs))
      entry.cancelAlarm = this.#host.clock.after(lifeMs, () => this.#age(entry));
    this.flow();
    // With no time to live, it had this one chance of a consumer.
    if (lifeMs === 0) this.#age(entry);
    return true;
  }

  /** The message has left for good. */
  settle(entry: Entry): void {
    entry.cancelAlarm?.();
    this.#live.delete(entry);
  }

  /**
   * Takes an unacknowledged message back: a classic queue to its old place, and a quorum queue to the front, behind what
   * came back earlier. Call `flow` after the last.
   */
  giveBack(entry: Entry, hasFailed: boolean): void {
    if (!this.#live.has(entry)) return;
    entry.returns++;
    if (hasFailed) entry.failures++;
    if (this.spec.rules.isQuorum) Object.assign(entry, { order: this.#order++, priority: returnedPriority });
    if (entry.failures > this.spec.rules.deliveryLimit) this.#bury(entry, "delivery_limit");
    else this.#makeReady(entry);
  }

  subscribe(subscriber: Subscriber): void {
    this.#subscribers.add(subscriber);
    this.renew();
  }

  unsubscribe(subscriber: Subscriber): void {
    this.#subscribers.delete(subscriber);
    this.renew();
  }

  /** Delivers, expires and drops from the head, for as long as there is cause. Like RabbitMQ, it looks no further. */
  flow(): void {
    for (let head = this.#ready.first; head; head = this.#ready.first) {
      const subscriber = head.isExpired ? undefined : this.#nextSubscriber();
      const isSurplus = this.spec.rules.overflow === "drop-head" && this.#exceedsLimit(0, 0);
      if (!head.isExpired && !subscriber && !isSurplus) return;
      this.#makeUnready(head);
      if (subscriber) subscriber.deliver(head);
      else this.#bury(head, head.isExpired ? "expired" : "maxlen");
    }
  }

  /** Begins the time anew after which a queue without consumers is deleted. */
  renew(): void {
    const { expiresMs } = this.spec.rules;
    const isUnused = this.#subscribers.size === 0 && Number.isFinite(expiresMs);
    this.#cancelExpiry?.();
    this.#cancelExpiry = isUnused ? this.#host.clock.after(expiresMs, () => this.#host.remove(this)) : undefined;
  }

  /** Deletes every message, and dead-letters none. */
  purge(): void {
    for (const entry of this.#live) this.settle(entry);
    for (let head = this.#ready.first; head; head = this.#ready.first) this.#makeUnready(head);
  }

  destroy(): void {
    this.purge();
    this.#cancelExpiry?.();
  }

  #nextSubscriber(): Subscriber | undefined {
    for (const subscriber of this.#subscribers) {
      if (this.spec.rules.isSingleActive) return subscriber.hasRoom() ? subscriber : undefined;
      if (!subscriber.hasRoom()) continue;
      this.#subscribers.delete(subscriber);
      this.#subscribers.add(subscriber);
      return subscriber;
    }
    return undefined;
  }

  #age(entry: Entry): void {
    entry.isExpired = true;
    // A quorum queue looks at the head of each priority.
    if (this.spec.rules.isQuorum && this.#ready.first?.priority !== entry.priority) {
      for (const each of this.#ready.toArray().filter(({ priority }) => priority === entry.priority)) {
        if (!each.isExpired) break;
        this.#makeUnready(each);
        this.#bury(each, "expired");
      }
    }
    this.flow();
  }

  #bury(entry: Entry, reason: DeathReason): void {
    const { deadLetterExchange: exchange, deadLetterKey: routingKey, keepsDeadLetters } = this.spec.rules;
    this.settle(entry);
    if (exchange === undefined) return;
    const deadLetter = deadLetterOf(entry.message, { queue: this.spec.name, reason, exchange, routingKey });
    if (this.#host.forward(deadLetter) || !keepsDeadLetters) return;
    this.#live.add(entry);
    entry.cancelAlarm = this.#host.clock.after(deadLetterRetryMs, () => this.#bury(entry, reason));
  }

  #exceedsLimit(moreMessages: number, moreBytes: number): boolean {
    const { maxLength, maxBytes } = this.spec.rules;
    return this.#ready.size + moreMessages > maxLength || this.#readyBytes + moreBytes > maxBytes;
  }

  #makeReady(entry: Entry): void {
    this.#ready.add(entry);
    this.#readyBytes += entry.message.body.length;
  }

  #makeUnready(entry: Entry): void {
    this.#ready.remove(entry);
    this.#readyBytes -= entry.message.body.length;
  }
}
