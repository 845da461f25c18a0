import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Channel, ChannelModel, ConfirmChannel, Message, MessageProperties, Options } from "amqplib";
import { Mismatch, unclear } from "./failures.js";

/** The runner's own queues start with this, and are left out when the transport's are counted. */
export const WITNESS_QUEUE = "hopline-tck.";

const BROKER_LIMIT_MS = 30_000;
const DRAIN_LIMIT_MS = 5_000;

/** A message as it crossed the broker. */
export interface RawMessage {
  exchange: string;
  routingKey: string;
  properties: MessageProperties;
  headers: Record<string, unknown>;
  /** The body as JSON, or `undefined` if it is not JSON in UTF-8. */
  payload: unknown;
}

export interface Route {
  exchange: string;
  key: string;
  /** What a binding to a headers exchange matches, and so what a message on this route carries. */
  headers?: Record<string, unknown>;
}

/** A queue of the runner's, and everything that has arrived in it. */
export interface Tap {
  queue: string;
  messages: RawMessage[];
}

export interface RawSend extends Options.Publish {
  /** CloudEvents attributes, over a complete set of defaults; `false` sends none. */
  attributes?: Record<string, string> | false;
  prefix?: string;
}

/** The runner's own client of the broker, which shares no code with any transport. */
export class Witness {
  readonly #connection: ChannelModel;
  readonly #signal: AbortSignal;
  readonly #closedBy = new WeakMap<Channel, Error>();
  #channel: Promise<ConfirmChannel> | undefined;

  static async connect(amqpUrl: string, signal: AbortSignal): Promise<Witness> {
    const { connect } = await import("amqplib");
    const connection = await connect(amqpUrl, { noDelay: true, timeout: BROKER_LIMIT_MS }).catch((cause: Error) => {
      throw new Error(`The runner cannot connect to ${new URL(amqpUrl).host} (${cause.message}). Check RABBITMQ_URL.`);
    });
    return new Witness(connection, signal);
  }

  private constructor(connection: ChannelModel, signal: AbortSignal) {
    this.#connection = connection;
    this.#signal = signal;
    // The call that meets a broken connection reports it.
    connection.on("error", () => {});
  }

  /** Collects what travels a route. On the default exchange, that means owning the queue which the key names. */
  tap(route?: Route): Promise<Tap> {
    return this.#onOwnChannel(`listening on ${route?.exchange || "a queue"}`, async (channel) => {
      const queue = route?.exchange === "" ? route.key : WITNESS_QUEUE + randomUUID();
      const messages: RawMessage[] = [];
      await channel.assertQueue(queue, { exclusive: true, durable: false });
      if (route?.exchange) await channel.bindQueue(queue, route.exchange, route.key, route.headers);
      await channel.consume(queue, (message) => message && messages.push(toRaw(message)), { noAck: true });
      return { queue, messages };
    });
  }

  /** Binds a queue that can hold nothing, so that the broker refuses every message on the route. */
  obstruct({ exchange, key }: Route): Promise<void> {
    return this.#onSharedChannel(`binding to ${exchange}`, async (channel) => {
      const full = { "x-max-length": 0, "x-overflow": "reject-publish" };
      const { queue } = await channel.assertQueue(WITNESS_QUEUE + randomUUID(), { exclusive: true, arguments: full });
      await channel.bindQueue(queue, exchange, key);
    });
  }

  /** Publishes an event as another language's transport would, and waits for the confirm. A Buffer goes as it is. */
  send(route: Route, payload: unknown, options: RawSend = {}): Promise<void> {
    const { attributes, prefix = "cloudEvents:", headers, ...properties } = options;
    const defaults = { specversion: "1.0", id: randomUUID(), type: route.key, source: "tck-probe" };
    const event = attributes === false ? {} : { ...defaults, time: new Date().toISOString(), ...attributes };
    const prefixed = Object.fromEntries(Object.entries(event).map(([name, value]) => [prefix + name, value]));
    const body = Buffer.isBuffer(payload) ? payload : Buffer.from(JSON.stringify(payload));
    const all = { contentType: "application/json", persistent: true, ...properties };
    return this.#onSharedChannel(`publishing to ${route.exchange || route.key}`, async (channel) => {
      channel.publish(route.exchange, route.key, body, {
        ...all,
        headers: { ...prefixed, ...route.headers, ...headers },
      });
      // A confirm that is cut short says only that the channel closed, and the channel's error says why.
      await channel.waitForConfirms().catch((error) => Promise.reject(this.#closedBy.get(channel) ?? error));
    });
  }

  /** Asks the queue itself, since the management API's counts lag. `undefined` if there is no such queue. */
  inspect(queue: string): Promise<{ ready: number; consumers: number } | undefined> {
    return this.#onOwnChannel(`inspecting ${queue}`, async (channel) => {
      try {
        const { messageCount, consumerCount } = await channel.checkQueue(queue);
        await channel.close();
        return { ready: messageCount, consumers: consumerCount };
      } catch (error) {
        if (isNotFound(error)) return undefined;
        throw error;
      }
    });
  }

  /** Takes what waits in a queue that has no consumer. A queue with a single active consumer refuses `basic.get`. */
  async drain(queue: string): Promise<RawMessage[]> {
    const ready = (await this.inspect(queue))?.ready ?? 0;
    if (ready === 0) return [];
    return this.#onOwnChannel(`reading ${queue}`, async (channel) => {
      const messages: RawMessage[] = [];
      await channel.consume(queue, (message) => message && messages.push(toRaw(message)), { noAck: true });
      const deadline = performance.now() + DRAIN_LIMIT_MS;
      while (messages.length < ready && performance.now() < deadline) await sleep(10);
      await channel.close();
      return messages;
    });
  }

  async close(): Promise<void> {
    await this.#bounded("closing", this.#connection.close()).catch(() => {});
  }

  #onSharedChannel<T>(action: string, work: (channel: ConfirmChannel) => Promise<T>): Promise<T> {
    this.#channel ??= this.#connection.createConfirmChannel().then((channel) => {
      channel.on("error", (error) => {
        this.#closedBy.set(channel, error);
        this.#channel = undefined;
      });
      return channel;
    });
    return this.#bounded(action, this.#channel.then(work));
  }

  #onOwnChannel<T>(action: string, work: (channel: Channel) => Promise<T>): Promise<T> {
    const opened = this.#connection.createChannel();
    return this.#bounded(
      action,
      opened.then((channel) => work(channel.on("error", () => {}))),
    );
  }

  /** A broker under an alarm answers nothing, and must not keep the runner from cleaning up. */
  async #bounded<T>(action: string, work: Promise<T>): Promise<T> {
    const settled = new AbortController();
    const signal = AbortSignal.any([settled.signal, this.#signal]);
    const late = sleep(BROKER_LIMIT_MS, undefined, { signal }).then(() => Promise.reject(new Error("no answer")));
    try {
      return await Promise.race([work, late]);
    } catch (error) {
      // What is missing, the transport should have declared.
      const excuse = isNotFound(error)
        ? undefined
        : unclear("The broker failed the runner, so neither need be at fault.");
      throw new Mismatch(`the runner ${action}`, "the broker's consent", (error as Error).message, excuse);
    } finally {
      settled.abort();
    }
  }
}

function isNotFound(error: unknown): boolean {
  return (error as { code?: number }).code === 404;
}

const utf8 = new TextDecoder("utf-8", { fatal: true });

function toRaw({ fields: { exchange, routingKey }, properties, content }: Message): RawMessage {
  return { exchange, routingKey, properties, headers: properties.headers ?? {}, payload: parseBody(content) };
}

function parseBody(body: Buffer): unknown {
  try {
    return JSON.parse(utf8.decode(body));
  } catch {
    return undefined;
  }
}
