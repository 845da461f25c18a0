import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { PlainTransport } from "./plain-transport.mjs";

const METADATA = {
  id: "id",
  source: "source",
  type: "type",
  subject: "subject",
  timestamp: "time",
  dataContentType: "datacontenttype",
  specVersion: "specversion",
};

/** Turns intents into calls on a plain transport. Each step is a method, so that a variant can break one. */
export class PlainService {
  publishers = new Map();
  endpoints = [];
  received = [];

  constructor(transport, intents) {
    this.transport = transport;
    this.name = transport.name;
    for (const intent of intents) {
      if (intent.direction === "publish") this.addPublisher(intent);
      else this.addConsumer(intent);
    }
  }

  exchangeOf({ pattern, targetService = this.name, exchange = "events" }) {
    if (pattern === "queue-publish") return ["", ""];
    if (pattern === "service-request") return [`${targetService}.direct.exchange.request`, "direct"];
    if (pattern === "service-response") return [`${targetService}.headers.exchange.response`, "headers"];
    return [`${exchange}.topic.exchange`, "topic"];
  }

  queueOf(intent) {
    const [exchange, kind] = this.exchangeOf(intent);
    if (kind === "direct") return `${exchange}.queue`;
    const suffix = intent.ephemeral ? this.ephemeralId() : intent.queueSuffix;
    return intent.destinationQueue ?? `${exchange}.queue.${this.name}${suffix ? `-${suffix}` : ""}`;
  }

  ephemeralId() {
    return randomUUID();
  }

  addEndpoint(intent, details) {
    const [exchange, exchangeKind] = this.exchangeOf(intent);
    const { direction, pattern } = intent;
    if (exchange) this.transport.exchanges.set(exchange, exchangeKind);
    this.endpoints.push({ direction, pattern, exchangeName: exchange || "(default)", exchangeKind, ...details });
  }

  addPublisher(intent) {
    const { pattern, exchange, targetService, destinationQueue } = intent;
    const key =
      pattern === "event-stream" ? pattern : `${pattern}:${exchange ?? targetService ?? destinationQueue ?? ""}`;
    this.publishers.set(key, { exchange: this.exchangeOf(intent)[0], queue: destinationQueue });
    if (pattern !== "service-response") this.addEndpoint(intent, { queueName: destinationQueue });
  }

  addConsumer(intent) {
    const { routingKey, ephemeral, maxAttempts } = intent;
    const [exchange, kind] = this.exchangeOf(intent);
    const queue = this.queueOf(intent);
    if (kind === "direct") this.transport.exchanges.set(`${this.name}.headers.exchange.response`, "headers");
    const handler = this.handlerFor(intent.handler ?? {});
    this.transport.subscriptions.push({ exchange, queue, pattern: routingKey, ephemeral, maxAttempts, handler });
    this.addEndpoint(intent, { queueName: queue, routingKey, ephemeral });
  }

  handlerFor({ delayMs, failures = 0, forwardAs, echo }) {
    let runs = 0;
    return async (payload, deliveryInfo) => {
      this.record(payload, deliveryInfo);
      if (delayMs) await sleep(delayMs);
      if (failures === "always" || ++runs <= failures) throw new Error("scripted failure");
      if (forwardAs) await this.publish("event-stream", forwardAs, payload, this.traceContext(deliveryInfo.headers));
      return echo ? { echo: payload } : undefined;
    };
  }

  record(payload, deliveryInfo) {
    const entries = Object.entries(METADATA).map(([field, name]) => [field, deliveryInfo.headers[`ce-${name}`]]);
    this.received.push({ routingKey: deliveryInfo.key, payload, metadata: Object.fromEntries(entries), deliveryInfo });
  }

  traceContext({ traceparent, baggage }) {
    return traceparent ? { traceparent, baggage } : {};
  }

  publish(publisherKey, key, payload, { _tckTargetService: service, ...headers } = {}) {
    const { exchange, queue } = this.publishers.get(publisherKey);
    if (queue) return this.transport.publishToQueue(queue, key, payload, headers);
    return this.transport.publish(exchange, key, payload, service ? { ...headers, service } : headers);
  }
}

/** The methods of the protocol. */
export function protocolMethods() {
  const services = new Map();
  return {
    hello: () => ({
      protocolVersion: 1,
      transportKey: "amqp",
      brokerConfig: { amqpURL: process.env.RABBITMQ_URL, managementURL: process.env.RABBITMQ_MANAGEMENT_URL },
      capabilities: ["handlers", "attempt-limit", "queue-consumer", "requests", "tracing"],
    }),
    async start_service({ serviceName, intents }) {
      const service = new PlainService(new PlainTransport(serviceName), intents);
      services.set(serviceName, service);
      await service.transport.start();
      const topology = { transport: "amqp", serviceName, endpoints: service.endpoints };
      return { publisherKeys: [...service.publishers.keys()], topology };
    },
    async publish({ serviceName, publisherKey, routingKey, payload, headers }) {
      await services.get(serviceName).publish(publisherKey, routingKey, payload, headers);
    },
    async request({ serviceName, publisherKey, routingKey, payload, timeoutMs }) {
      const { transport, publishers } = services.get(serviceName);
      return {
        payload: await transport.request(publishers.get(publisherKey).exchange, routingKey, payload, timeoutMs),
      };
    },
    received: ({ serviceName }) => ({ messages: services.get(serviceName).received }),
    close_service: ({ serviceName }) => services.get(serviceName).transport.close(),
    shutdown: () => void setImmediate(process.exit),
  };
}
