import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "amqplib";

const PREFIX = /^(cloudEvents[:_]|ce[-_])/;

function walk([wanted, ...rest], words) {
  if (wanted === undefined) return words.length === 0;
  if (wanted === "#") return walk(rest, words) || (words.length > 0 && walk([wanted, ...rest], words.slice(1)));
  return words.length > 0 && (wanted === "*" || wanted === words[0]) && walk(rest, words.slice(1));
}

/** A transport on bare amqplib that passes every level. Each step is a method, so that a variant can break one. */
export class PlainTransport {
  exchanges = new Map();
  subscriptions = [];
  running = new Set();
  replies = new Map();
  closing = false;
  prefix = "cloudEvents:";

  constructor(name) {
    this.name = name;
  }

  url() {
    return process.env.RABBITMQ_URL;
  }

  async open() {
    const connection = await connect(this.url(), { noDelay: true });
    connection.on("error", (error) => console.error(`${this.name}: ${error.message}`));
    connection.on("close", () => this.connection === connection && !this.closing && this.reconnect());
    const channel = await connection.createConfirmChannel();
    channel.on("error", (error) => {
      console.error(`${this.name}: ${error.message}`);
      connection.close().catch(() => {});
    });
    await channel.prefetch(20);
    Object.assign(this, { connection, channel });
    await this.declare();
    for (const queue of new Set(this.subscriptions.map(({ queue }) => queue))) await this.consume(queue);
    await channel.consume("amq.rabbitmq.reply-to", (reply) => this.takeReply(reply), { noAck: true });
  }

  // A busy broker can take over a second to get from declaring an ephemeral queue to consuming from it. The queue has
  // then expired, and the broker answers 541 or 404.
  start() {
    return this.open().catch(() => this.reconnect());
  }

  reconnect() {
    this.reconnecting ??= this.openAgain().finally(() => {
      this.reconnecting = undefined;
    });
    return this.reconnecting;
  }

  async openAgain() {
    await sleep(100);
    if (!this.closing) await this.open().catch(() => this.openAgain());
  }

  async declare() {
    for (const [exchange, kind] of this.exchanges) await this.channel.assertExchange(exchange, kind);
    for (const subscription of this.subscriptions) {
      const { queue, exchange, pattern } = subscription;
      await this.channel.assertQueue(queue, { arguments: this.queueArguments(subscription) });
      if (exchange) await this.channel.bindQueue(queue, exchange, pattern, this.bindingArguments(subscription));
    }
  }

  queueArguments({ exchange, ephemeral }) {
    const shared = { "x-single-active-consumer": true, "x-expires": ephemeral ? 1000 : 432_000_000 };
    return { "x-queue-type": "quorum", ...(exchange && shared) };
  }

  bindingArguments({ exchange }) {
    return this.exchanges.get(exchange) === "headers" ? { service: this.name } : {};
  }

  async consume(queue) {
    const { channel } = this;
    await channel.consume(queue, (message) => {
      if (!message) return this.cancelled(queue);
      if (this.closing) return;
      const work = this.deliver(queue, channel, message).catch((error) => console.error(error.message));
      this.running.add(work);
      work.then(() => this.running.delete(work));
    });
  }

  async cancelled(queue) {
    // The broker cancels before it has finished deleting the queue. Until it has, declaring it ends the connection
    // with 541 or the channel with 404, and reconnecting then tries again.
    await this.declare()
      .then(() => this.consume(queue))
      .catch(() => {});
  }

  matches(pattern, key) {
    return walk(pattern.split("."), key.split("."));
  }

  parse(content) {
    return JSON.parse(content.toString());
  }

  readHeaders(headers = {}) {
    return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.replace(PREFIX, "ce-"), value]));
  }

  deliveryInfo(queue, { fields, properties }) {
    const headers = this.readHeaders(properties.headers);
    return { destination: queue, source: fields.exchange, key: fields.routingKey, headers };
  }

  async deliver(queue, channel, message) {
    const key = message.fields.routingKey;
    const subscription = this.subscriptions.find((one) => one.queue === queue && this.matches(one.pattern, key));
    if (!subscription) return channel.reject(message, false);
    let payload;
    try {
      payload = this.parse(message.content);
    } catch {
      return this.unparsable(channel, message);
    }
    await this.handle(subscription, channel, message, payload);
  }

  unparsable(channel, message) {
    channel.reject(message, false);
  }

  async handle(subscription, channel, message, payload) {
    try {
      const result = await subscription.handler(payload, this.deliveryInfo(subscription.queue, message));
      if (result !== undefined) await this.respond(message, result);
    } catch (error) {
      return this.failed(subscription, channel, message, error);
    }
    this.ack(channel, message);
  }

  ack(channel, message) {
    channel.ack(message);
  }

  async failed({ queue, maxAttempts }, channel, message, error) {
    const { headers, replyTo } = message.properties;
    if (replyTo) await this.respondFailure(message, error);
    else if ((headers["x-delivery-count"] ?? 0) + 1 >= maxAttempts) await this.park(queue, message);
    else return this.retry(channel, message);
    this.ack(channel, message);
  }

  async retry(channel, message) {
    await sleep(300);
    channel.reject(message, true);
  }

  async park(queue, { content, properties }) {
    await this.channel.assertQueue(`${queue}.failed`);
    await this.send("", `${queue}.failed`, content, properties);
  }

  respond({ fields, properties: { replyTo, correlationId, headers } }, result, extra = {}) {
    if (replyTo) return this.publish("", replyTo, result, extra, { correlationId });
    return this.publish(`${this.name}.headers.exchange.response`, fields.routingKey, result, {
      service: headers.service,
    });
  }

  respondFailure(message, error) {
    return this.respond(message, { error: { message: error.message } }, { "hopline-failed": true });
  }

  attributes(key) {
    const event = { specversion: "1.0", type: key, source: this.name, id: randomUUID() };
    return { ...event, time: new Date().toISOString(), datacontenttype: "application/json" };
  }

  writeHeaders(key, given) {
    const defaults = Object.entries(this.attributes(key)).map(([name, value]) => [this.prefix + name, value]);
    const renamed = Object.entries(given).map(([name, value]) => [name.replace(PREFIX, this.prefix), value]);
    return Object.fromEntries([...defaults, ["service", this.name], ...renamed]);
  }

  encode(payload) {
    return Buffer.from(JSON.stringify(payload));
  }

  publish(exchange, key, payload, headers = {}, properties = {}) {
    const all = { contentType: "application/json", persistent: true, headers: this.writeHeaders(key, headers) };
    return this.send(exchange, key, this.encode(payload), { ...all, ...properties });
  }

  publishToQueue(queue, key, payload, headers) {
    return this.publish("", key, payload, { ...headers, CC: [queue] });
  }

  send(exchange, key, body, properties) {
    return new Promise((resolve, reject) => {
      this.channel.publish(exchange, key, body, properties, (error) => (error ? reject(error) : resolve()));
    });
  }

  async request(exchange, key, payload, timeoutMs) {
    const correlationId = randomUUID();
    const reply = new Promise((resolve) => this.replies.set(correlationId, resolve));
    const properties = { replyTo: "amq.rabbitmq.reply-to", correlationId, expiration: timeoutMs };
    await this.publish(exchange, key, payload, {}, properties);
    const answer = await Promise.race([reply, sleep(timeoutMs)]);
    this.replies.delete(correlationId);
    if (!answer) throw new Error("timed out");
    return this.parse(answer.content);
  }

  takeReply(reply) {
    this.replies.get(reply.properties.correlationId)?.(reply);
  }

  async close() {
    this.closing = true;
    await Promise.all(this.running);
    await this.channel.close().catch(() => {});
    await this.connection?.close().catch(() => {});
  }
}
