import { setTimeout as sleep } from "node:timers/promises";
import type { Channel as AmqpChannel, ConfirmChannel, Message } from "amqplib";
import { Deadline } from "../../base/deadline.js";
import { shortStringBytes } from "../../base/input.js";
import {
  type Address,
  BrokerError,
  type Channel,
  type Confirmation,
  type Declaration,
  type Delivery,
  isConsumerTimeout,
  type Properties,
  type Publication,
  type QueueCounts,
} from "../driver.js";
import { checkReplyNames } from "../reply-names.js";
import { requeuesForFree } from "../version.js";
import { cancelUnanswered } from "./cancel-unanswered.js";
import { Distance } from "./distance.js";
import { channelFailure } from "./failures.js";
import { plainTable } from "./plain.js";
import { ReturnMatcher } from "./return-matcher.js";
import { callTx } from "./transactions.js";

/** How messages get past amqplib's encoder and decoder unchanged: the fast path, or the fallback. */
export interface Path {
  /** Does nothing on a channel that is closing. Only a channel with confirms takes a callback. */
  publish(channel: ConfirmChannel, publication: Publication, confirmed?: (refusal: unknown) => void): void;
  ack(channel: AmqpChannel, tag: number, multiple: boolean): void;
  /**
   * Receives the channel's deliveries, whatever their consumer tag: through `receive` where they are decoded here, and
   * through `deliver` where amqplib has decoded them. That also gets `null` for a cancel.
   */
  takeDeliveries?(
    channel: AmqpChannel,
    deliver: (message: Message | null) => void,
    receive: (delivery: Delivery) => void,
  ): void;
  /** Call it once for each message that amqplib has decoded, before its headers are read. */
  rawPropertiesOf(properties: Message["properties"]): Uint8Array | undefined;
}

interface Subscription {
  readonly queue: string;
  readonly tag: string;
  readonly deliver: (message: Message | null) => void;
}

/** How long the news of a cancelled consumer may wait for its cause. */
const inquiryMs = 1000;
const deletionPollMs = 10;

/** A driver channel on one of amqplib's. */
export class AmqplibChannel implements Channel {
  readonly #channel: AmqpChannel;
  readonly #path: Path;
  readonly #version: string | undefined;
  readonly #onLost: (error: BrokerError) => void;
  readonly #connectionError: () => BrokerError | undefined;
  readonly #returns = new ReturnMatcher();
  readonly #distance = new Distance(() => this.roundTrip());
  readonly #calls = new Set<Promise<unknown>>();
  #ended: BrokerError | undefined;
  #subscription: Subscription | undefined;
  #prefetch = 0;
  #isTransactional = false;

  constructor(
    channel: AmqpChannel,
    path: Path,
    version: string | undefined,
    onLost: (error: BrokerError) => void,
    connectionError: () => BrokerError | undefined,
  ) {
    this.#channel = channel;
    this.#path = path;
    this.#version = version;
    this.#onLost = onLost;
    this.#connectionError = connectionError;
    channel.on("error", (error) => this.#lose(channelFailure(error)));
    // Ahead of amqplib's own listener, which fails the unconfirmed messages just as it does refused ones.
    channel.prependListener("close", () => this.#lose(new BrokerError("connection", "the connection was lost")));
    channel.on("return", (message) => this.#returns.match(this.#toDelivery(message)));
  }

  get gainsByFewerAcks(): boolean {
    return this.#distance.isNear;
  }

  declare(declaration: Declaration): Promise<void> {
    return this.#call(async (channel) => {
      const table = declaration.arguments && plainTable(declaration.arguments);
      if (declaration.kind === "exchange") {
        await channel.assertExchange(declaration.name, declaration.type, { arguments: table });
      } else if (declaration.kind === "queue") {
        const { name, exclusive } = declaration;
        await channel.assertQueue(name, { durable: !exclusive, exclusive, arguments: table });
      } else {
        const bind = declaration.to === "queue" ? channel.bindQueue : channel.bindExchange;
        await bind.call(channel, declaration.destination, declaration.source, declaration.key, table);
      }
    });
  }

  async delete(kind: "queue" | "exchange", name: string): Promise<void> {
    await this.#call<unknown>((channel) =>
      kind === "queue" ? channel.deleteQueue(name) : channel.deleteExchange(name),
    );
  }

  async inspect(queue: string): Promise<QueueCounts> {
    const { messageCount, consumerCount } = await this.#call((channel) => channel.checkQueue(queue));
    return { messages: messageCount, consumers: consumerCount };
  }

  async checkExchange(name: string): Promise<void> {
    await this.#call((channel) => channel.checkExchange(name));
  }

  publish(publication: Publication, done: (confirmation: Confirmation) => void): void {
    if (this.#ended || this.#connectionError()) return;
    checkReplyNames(publication);
    const confirmed = (refusal: unknown): void => {
      if (this.#ended) return;
      const returned = expected && this.#returns.settle(expected);
      done(returned ? "returned" : refusal ? "refused" : "confirmed");
    };
    this.#path.publish(this.#channel as ConfirmChannel, publication, confirmed);
    const expected = publication.mandatory && this.#returns.expect(publication);
  }

  /** The broker checks a publish as it reads it, but routes those of a transaction only at the commit. */
  checkMayPublish(addresses: readonly Address[]): Promise<void> {
    return this.#call(async (channel) => {
      if (!this.#isTransactional) await callTx(channel, "select");
      this.#isTransactional = true;
      for (const { exchange, routingKey, headers } of addresses) {
        const empty = { exchange, routingKey, mandatory: false, properties: { headers }, body: new Uint8Array() };
        this.#path.publish(channel as ConfirmChannel, empty);
      }
      await callTx(channel, "rollback");
    });
  }

  consume(
    queue: string,
    prefetch: number | undefined,
    receive: (delivery: Delivery) => void,
    priority?: number,
  ): Promise<void> {
    const deliver = (message: Message | null): void => {
      if (this.#ended) return;
      if (message) receive(this.#toDelivery(message));
      else void this.#cancelledByBroker();
    };
    return this.#call(async (channel) => {
      if (prefetch !== undefined) {
        this.#prefetch = prefetch;
        await channel.prefetch(prefetch);
      }
      this.#path.takeDeliveries?.(
        channel,
        deliver,
        (delivery) => this.#ended || this.#connectionError() || receive(delivery),
      );
      const { consumerTag } = await channel.consume(queue, deliver, { noAck: prefetch === undefined, priority });
      this.#subscription = { queue, tag: consumerTag, deliver };
    });
  }

  /**
   * Both steps are written together, to keep the time between them short. RabbitMQ 4.3.6 keeps a consumer for good,
   * with the messages that it then takes, if its channel ends while it is about to yield to a higher priority.
   */
  async replaceConsumer(prefetch: number, priority?: number): Promise<void> {
    this.#prefetch = prefetch;
    await this.roundTrip();
    // Behind another call, amqplib would keep the subscription waiting, and the cancel would go first.
    while (this.#calls.size > 0) await Promise.allSettled(this.#calls);
    const old = this.#subscription;
    if (!old) return;
    await this.#call(async (channel) => {
      const subscribing = channel.consume(old.queue, old.deliver, { priority });
      subscribing.catch(() => {});
      cancelUnanswered(channel, old.tag);
      this.#subscription = { ...old, tag: (await subscribing).consumerTag };
    });
  }

  async cancel(): Promise<void> {
    const tag = this.#subscription?.tag;
    this.#subscription = undefined;
    if (tag !== undefined) await this.#call((channel) => channel.cancel(tag));
  }

  ack(tag: number, multiple: boolean): void {
    if (this.#ended || this.#connectionError()) return;
    try {
      this.#path.ack(this.#channel, tag, multiple);
      this.#distance.onAck();
    } catch {
      // amqplib is closing the channel over a fault, and says so only once the broker has answered.
    }
  }

  requeueAll(): void {
    if (this.#ended || this.#connectionError()) return;
    try {
      this.#channel.nackAll(true);
    } catch {
      // As for an ack.
    }
  }

  /** AMQP has no ping. Setting the prefetch to what it is changes nothing, and needs no permission. */
  async roundTrip(): Promise<void> {
    await this.#call((channel) => channel.prefetch(this.#prefetch));
  }

  async close(): Promise<void> {
    if (this.#ended) return;
    this.#ended = new BrokerError("connection", "the channel was closed");
    await this.#closeQuietly();
  }

  async #closeQuietly(): Promise<void> {
    try {
      await this.#channel.close();
    } catch {
      // It has gone with its connection.
    }
  }

  /** RabbitMQ 4.3 cancels a consumer over its timeout too, and gives no reason. Then the queue has the message again. */
  async #cancelledByBroker(): Promise<void> {
    const subscription = this.#subscription;
    const cancelled = "the broker cancelled the consumer";
    let error = new BrokerError("channel", `${cancelled}: its queue was deleted or failed`);
    this.#ended = error;
    const blameTimeout = (): void => {
      error = new BrokerError("channel", `${cancelled}: a delivery acknowledgement timed out`);
    };
    // If a further delivery times out once the consumer is gone, the broker closes the channel, and does give the reason.
    this.#channel.once("error", (closed) => isConsumerTimeout(channelFailure(closed)) && blameTimeout());
    const deadline = new Deadline(inquiryMs);
    const inquire = async ({ queue, tag }: Subscription): Promise<void> => {
      const mayHaveTimedOut = requeuesForFree(this.#version);
      if (mayHaveTimedOut) {
        await this.#channel.cancel(tag);
        // It took only the overdue deliveries. Closing the channel would count as a failure of all the others.
        this.#channel.nackAll(true);
      }
      if (await this.#isInUse(queue)) {
        if (mayHaveTimedOut) blameTimeout();
        return;
      }
      // To declare and consume it before it is gone would end the whole connection. Once it is, the question fails.
      do await sleep(deletionPollMs);
      while (deadline.remainingMs > 0 && !(await this.#isInUse(queue)));
    };
    if (subscription) await deadline.meets(inquire(subscription).catch(() => {}));
    void this.#closeQuietly();
    queueMicrotask(() => this.#onLost(error));
  }

  /** A queue that is being deleted is still known for a moment, and reports nothing. */
  async #isInUse(queue: string): Promise<boolean> {
    const { messageCount, consumerCount } = await this.#channel.checkQueue(queue);
    return messageCount + consumerCount > 0;
  }

  #lose(error: BrokerError): void {
    if (this.#ended) return;
    this.#ended = error;
    // amqplib closes the channels before it announces that their connection is gone. The broker's own reason stands,
    // even if it repeats its close to a busy process, over which amqplib drops the connection.
    queueMicrotask(() => this.#onLost(error.scope === "channel" ? error : (this.#connectionError() ?? error)));
  }

  async #call<T>(operation: (channel: AmqpChannel) => Promise<T>): Promise<T> {
    if (this.#ended) throw this.#ended;
    let call: Promise<T> | undefined;
    try {
      call = operation(this.#channel);
      this.#calls.add(call);
      return await call;
    } catch (error) {
      throw this.#connectionError() ?? this.#ended ?? channelFailure(error as Error);
    } finally {
      if (call) this.#calls.delete(call);
    }
  }

  #toDelivery({ fields, properties, content }: Message): Delivery {
    properties.headers ??= {};
    return {
      tag: fields.deliveryTag,
      exchange: fields.exchange,
      routingKey: sendable(fields.routingKey),
      redelivered: fields.redelivered,
      properties: properties as Properties,
      body: content,
      rawProperties: this.#path.rawPropertiesOf(properties),
    };
  }
}

/** Decoding turns each byte that is not UTF-8 into a character of three, and the key may then be too long to send on. */
function sendable(key: string): string {
  const isTooLong = key.length * 3 > shortStringBytes && Buffer.byteLength(key) > shortStringBytes;
  return isTooLong ? key.replaceAll("\uFFFD", "?") : key;
}
