import { randomUUID } from "node:crypto";
import {
  type Activity,
  type Address,
  BrokerError,
  type Channel,
  type ChannelOptions,
  type Confirmation,
  type Declaration,
  type Delivery,
  directReplyQueue,
  type Publication,
  type QueueCounts,
} from "../driver.js";
import type { Broker } from "./broker.js";
import { checkFitsFrame, contentOf, type Message, messageOf } from "./message.js";
import type { Entry, Queue, Subscriber } from "./queue.js";
import { refusal } from "./refusals.js";

/** What a channel needs of its connection. */
export interface ChannelHost {
  readonly broker: Broker;
  readonly channels: Set<MemoryChannel>;
  /** Calls the client later, in the order of the calls. */
  tell(callback: () => void): void;
}

/** A delivery that awaits its acknowledgement. */
interface UnackedDelivery {
  readonly queue: Queue;
  readonly entry: Entry;
  /** The prefetch that it counts against. */
  readonly credit: { left: number };
}

/** A channel to an in-process broker. What the client says takes effect at once; what the broker says comes later. */
export class MemoryChannel implements Channel {
  activity: Activity | undefined;
  readonly #host: ChannelHost;
  readonly #options: ChannelOptions;
  readonly #unacked = new Map<number, UnackedDelivery>();
  #subscription: { readonly queue: Queue; readonly subscriber: Subscriber; credit: { left: number } } | undefined;
  #replyAddress: string | undefined;
  #tag = 0;
  #ended: BrokerError | undefined;
  #isClosed = false;

  constructor(host: ChannelHost, options: ChannelOptions) {
    this.#host = host;
    this.#options = options;
  }

  /** Whether it holds deliveries or may await replies. */
  get hasMessages(): boolean {
    return this.#unacked.size > 0 || this.#replyAddress !== undefined;
  }

  observe(activity: Activity): void {
    this.activity = activity;
  }

  declare(declaration: Declaration): Promise<void> {
    return this.#call(() => this.#host.broker.vhost.declare(declaration, this.#host));
  }

  delete(kind: "queue" | "exchange", name: string): Promise<void> {
    return this.#call(() => this.#host.broker.vhost.delete(kind, name));
  }

  inspect(name: string): Promise<QueueCounts> {
    return this.#call(() => {
      const { counts, spec } = this.#queue(name);
      // A quorum queue does not count the consumers that stand by.
      const most = spec.rules.isQuorum && spec.rules.isSingleActive ? 1 : Number.POSITIVE_INFINITY;
      return { messages: counts.messages, consumers: Math.min(counts.consumers, most) };
    });
  }

  checkExchange(name: string): Promise<void> {
    return this.#call(() => this.#host.broker.vhost.checkExists(name));
  }

  publish(publication: Publication, done: (confirmation: Confirmation) => void): void {
    if (this.#ended) return;
    checkFitsFrame(publication.properties);
    this.#attempt(() => {
      const confirmation = this.#host.broker.publish(publication, this.#withReplyAddress(messageOf(publication)));
      this.#host.tell(() => this.#isClosed || done(confirmation));
    });
  }

  checkMayPublish(addresses: readonly Address[]): Promise<void> {
    return this.#call(() => {
      for (const { exchange } of addresses) this.#host.broker.vhost.checkExists(exchange);
    });
  }

  consume(name: string, prefetch: number | undefined, receive: (delivery: Delivery) => void): Promise<void> {
    const hand = (delivery: Delivery): void => this.#host.tell(() => this.#ended ?? receive(delivery));
    return this.#call(() => {
      if (name === directReplyQueue) return this.#awaitReplies(prefetch, hand);
      const queue = this.#queue(name);
      const deliver = (entry: Entry): void => {
        const { credit } = subscription;
        const delivery = this.#deliveryOf(entry.message, queue, entry);
        if (prefetch === undefined) queue.settle(entry);
        else this.#unacked.set(delivery.tag, { queue, entry, credit });
        credit.left--;
        hand(delivery);
      };
      const subscriber: Subscriber = { hasRoom: () => subscription.credit.left > 0, deliver };
      const subscription = { queue, subscriber, credit: { left: prefetch || Number.POSITIVE_INFINITY } };
      this.#subscription = subscription;
      queue.subscribe(subscriber);
      queue.flow();
    });
  }

  /** It keeps its place among the queue's consumers, as the highest priority would. */
  replaceConsumer(prefetch: number): Promise<void> {
    return this.#call(() => {
      if (this.#subscription) this.#subscription.credit = { left: prefetch };
      this.#subscription?.queue.flow();
    });
  }

  cancel(): Promise<void> {
    return this.#call(() => this.unsubscribe()?.flow());
  }

  ack(tag: number, multiple: boolean): void {
    this.#release(tag, multiple, ({ queue, entry }) => queue.settle(entry));
  }

  requeueAll(): void {
    if (this.#unacked.size > 0)
      this.#release(Math.max(...this.#unacked.keys()), true, ({ queue, entry }) => queue.giveBack(entry, false));
  }

  roundTrip(): Promise<void> {
    return this.#call(() => {});
  }

  close(): Promise<void> {
    this.#isClosed = true;
    this.#end(new BrokerError("connection", "the channel was closed"));
    return new Promise((resolve) => this.#host.tell(resolve));
  }

  /** The broker ends the channel. */
  lose(error: BrokerError): void {
    if (this.#ended) return;
    this.#host.tell(() => this.#isClosed || this.#options.onLost(error));
    this.#end(error);
  }

  /** Ends the consumer, and returns the queue that it was on. */
  unsubscribe(): Queue | undefined {
    const { queue, subscriber } = this.#subscription ?? {};
    if (subscriber) queue?.unsubscribe(subscriber);
    if (this.#replyAddress) this.#host.broker.repliesTo.delete(this.#replyAddress);
    this.#subscription = this.#replyAddress = undefined;
    return queue;
  }

  #release(tag: number, multiple: boolean, end: (delivery: UnackedDelivery) => void): void {
    this.#attempt(() => {
      if (!this.#unacked.has(tag)) throw refusal("preconditionFailed", `unknown delivery tag ${tag}`);
      const queues = new Set<Queue>();
      for (const each of multiple ? this.#unacked.keys() : [tag]) {
        if (each > tag) break;
        const delivery = this.#unacked.get(each) as UnackedDelivery;
        this.#unacked.delete(each);
        end(delivery);
        delivery.credit.left++;
        queues.add(delivery.queue);
      }
      for (const queue of queues) queue.flow();
    });
  }

  #end(error: BrokerError): void {
    this.#ended ??= error;
    this.#host.channels.delete(this);
    const queues = new Set([this.unsubscribe()]);
    for (const { queue, entry } of this.#unacked.values()) {
      queue.giveBack(entry, true);
      queues.add(queue);
    }
    this.#unacked.clear();
    for (const queue of queues) queue?.flow();
  }

  #awaitReplies(prefetch: number | undefined, hand: (reply: Delivery) => void): void {
    if (prefetch !== undefined) throw refusal("preconditionFailed", "reply consumer cannot acknowledge");
    this.#replyAddress = `${directReplyQueue}.${randomUUID()}`;
    this.#host.broker.repliesTo.set(this.#replyAddress, (reply) => hand(this.#deliveryOf(reply)));
  }

  #withReplyAddress(message: Message): Message {
    if (message.properties.replyTo !== directReplyQueue) return message;
    if (!this.#replyAddress) throw refusal("preconditionFailed", "fast reply consumer does not exist");
    return { ...message, properties: { ...message.properties, replyTo: this.#replyAddress } };
  }

  #deliveryOf(message: Message, queue?: Queue, { returns = 0, failures = 0 }: Partial<Entry> = {}): Delivery {
    const counts = { "x-acquired-count": returns, ...(failures > 0 && { "x-delivery-count": failures }) };
    const content = contentOf(message, queue?.spec.rules.isQuorum && returns > 0 ? counts : undefined);
    const { exchange, keys } = message;
    return { tag: ++this.#tag, exchange, routingKey: keys[0], redelivered: returns > 0, ...content };
  }

  #queue(name: string): Queue {
    return this.#host.broker.vhost.queue(name, this.#host);
  }

  /** A refusal ends the channel. */
  #attempt<T>(operation: () => T): T | undefined {
    try {
      return this.#ended ? undefined : operation();
    } catch (thrown) {
      if (!(thrown instanceof BrokerError)) throw thrown;
      this.lose(thrown);
      return undefined;
    }
  }

  async #call<T>(operation: () => T): Promise<T> {
    const result = this.#attempt(operation);
    const failure = this.#ended;
    await new Promise<void>((resolve) => this.#host.tell(resolve));
    if (failure) throw failure;
    return result as T;
  }
}
