import { entryOf } from "../maps.js";
import { exchangeSuffixes, serviceResponseExchangeName } from "../naming.js";
import { routingKeyOverlaps } from "../routing.js";
import {
  type ExchangeKind,
  endpointsOf,
  isQueueEndpoint,
  type JsonSchema,
  type ServiceEndpoint,
  type TopologyInput,
  type Transport,
} from "./model.js";
import { PatternIndex } from "./pattern-index.js";

/** Where messages meet their consumers: an exchange, or a queue that is published to directly. */
export interface Channel {
  readonly transport: Transport;
  readonly name: string;
  readonly kind: ExchangeKind | "queue";
  /** What is known to be sent here, by routing key. */
  readonly offers: Map<string, Offer>;
  /** What is consumed here, by key or pattern. */
  readonly subscriptions: Map<string, Subscription>;
  /** Those who may send keys beyond the offers: publishers that declare none, responders, and exchange bindings. */
  readonly openSenders: ServiceEndpoint[];
}

/** One routing key on one channel. Senders and receivers are grouped so that no step pairs each with each. */
export interface Offer {
  readonly channel: Channel;
  readonly key: string;
  /** Publishers, and on a response exchange the request consumers that answer under this key. */
  readonly senders: ServiceEndpoint[];
  /** The subscriptions that the key reaches, through exchange bindings too. */
  readonly reaches: Subscription[];
}

/** One key or pattern on one channel. */
export interface Subscription {
  readonly channel: Channel;
  readonly pattern: string;
  /** Whether wildcards in the pattern are ordinary characters, as on a direct exchange. */
  readonly literal: boolean;
  readonly receivers: ServiceEndpoint[];
  /** The channels into which exchange bindings with this pattern feed. */
  readonly feeds: Channel[];
  readonly offers: Offer[];
}

/** Topologies joined up: who sends what, and whom it reaches. Building it takes time in step with their size. */
export class System {
  readonly endpoints: readonly ServiceEndpoint[];
  readonly #channels = new Map<string, Channel>();
  readonly #subscriptions = new Map<ServiceEndpoint, Subscription[]>();
  readonly #indexes = new Map<Channel, PatternIndex<Subscription>>();

  constructor(topologies: readonly TopologyInput[]) {
    this.endpoints = endpointsOf(topologies);
    const consumers = this.endpoints.filter(({ endpoint }) => endpoint.direction === "consume");
    for (const at of this.endpoints) {
      const channel = this.channelOf(at);
      if (at.endpoint.direction === "publish") offer(channel, at, at.endpoint.routingKey);
    }
    for (const at of consumers) this.#addConsumer(at);
    for (const channel of this.channels) for (const each of channel.offers.values()) this.#route(each);
  }

  get channels(): Iterable<Channel> {
    return this.#channels.values();
  }

  /** The channel that an endpoint names. */
  channelOf({ transport, endpoint }: ServiceEndpoint): Channel {
    return isQueueEndpoint(endpoint)
      ? this.#channel(transport, endpoint.queueName || endpoint.exchangeName, "queue")
      : this.#channel(transport, endpoint.exchangeName, endpoint.exchangeKind);
  }

  /** The channel on which a request's responses travel, for either end of a request. */
  responseChannelOf({ transport, endpoint }: ServiceEndpoint): Channel | undefined {
    if (endpoint.pattern !== "service-request") return undefined;
    const name = endpoint.exchangeName;
    if (transport === "nats") return this.#channel(transport, name, "headers");
    const responder = name.endsWith(exchangeSuffixes.direct) ? name.slice(0, -exchangeSuffixes.direct.length) : name;
    return this.#channel(transport, serviceResponseExchangeName(responder), "headers");
  }

  /** The channel into which an exchange binding feeds. */
  destinationOf({ transport, endpoint }: ServiceEndpoint): Channel | undefined {
    return endpoint.destinationExchange ? this.#channel(transport, endpoint.destinationExchange, "") : undefined;
  }

  /** A consumer's subscription on its own channel, then one on its queue if someone publishes straight to that. */
  subscriptionsOf(consumer: ServiceEndpoint): readonly Subscription[] {
    return this.#subscriptions.get(consumer) ?? [];
  }

  /** Whether a declared key reaches the consumer. */
  isFed(consumer: ServiceEndpoint): boolean {
    return this.subscriptionsOf(consumer).some(({ offers }) => offers.length > 0);
  }

  /** Someone who declares no key that reaches the consumer, but may send one all the same. */
  openSenderFor(consumer: ServiceEndpoint): ServiceEndpoint | undefined {
    for (const { channel, pattern } of this.subscriptionsOf(consumer)) {
      const sender = channel.openSenders.find(
        (open) => !open.endpoint.destinationExchange || routingKeyOverlaps(patternOf(open), pattern),
      );
      if (sender) return sender;
    }
    return undefined;
  }

  #channel(transport: Transport, name: string, kind: Channel["kind"]): Channel {
    return entryOf(this.#channels, channelId(transport, name, kind), () => {
      return { transport, name, kind, offers: new Map(), subscriptions: new Map(), openSenders: [] };
    });
  }

  #addConsumer(at: ServiceEndpoint): void {
    const { transport, endpoint } = at;
    const own = this.#subscribe(this.channelOf(at), at);
    const queue = this.#channels.get(channelId(transport, endpoint.queueName ?? "", "queue"));
    this.#subscriptions.set(at, queue && queue !== own.channel ? [own, this.#subscribe(queue, at)] : [own]);

    const destination = this.destinationOf(at);
    if (destination) {
      // Many services may declare one binding, and every key that it matches walks this list.
      if (!own.feeds.includes(destination)) own.feeds.push(destination);
      destination.openSenders.push(at);
    }
    const responses = this.responseChannelOf(at);
    if (responses) {
      const key = endpoint.responseKey || endpoint.routingKey;
      if (key) offer(responses, at, key);
      // `publishServiceResponse` takes any key, and leaves no trace in a topology.
      responses.openSenders.push(at);
    }
  }

  #subscribe(channel: Channel, at: ServiceEndpoint): Subscription {
    const pattern = patternOf(at);
    const subscription = entryOf(channel.subscriptions, pattern, () => {
      const literal = channel.kind === "direct" && channel.transport === "amqp" && !!at.endpoint.routingKey;
      const made: Subscription = { channel, pattern, literal, receivers: [], feeds: [], offers: [] };
      if (!literal) entryOf(this.#indexes, channel, () => new PatternIndex()).set(pattern, made);
      return made;
    });
    subscription.receivers.push(at);
    return subscription;
  }

  #route(sent: Offer): void {
    // A set is iterated as it grows, and takes each channel once, so bindings may form a ring.
    const reached = new Set([sent.channel]);
    for (const channel of reached) {
      const matches = this.#indexes.get(channel)?.match(sent.key) ?? [];
      const exact = channel.subscriptions.get(sent.key);
      if (exact?.literal) matches.push(exact);
      for (const subscription of matches) {
        sent.reaches.push(subscription);
        subscription.offers.push(sent);
        for (const next of subscription.feeds) reached.add(next);
      }
    }
  }
}

/** The schema of what a sender sends: a request consumer sends responses. */
export function sentSchema({ endpoint }: ServiceEndpoint): JsonSchema | undefined {
  return endpoint.direction === "publish" ? endpoint.schema : endpoint.responseSchema;
}

/** NATS gives a service's requests and its responses one name, so there the kind tells channels apart. */
function channelId(transport: Transport, name: string, kind: Channel["kind"]): string {
  return `${transport} ${kind === "queue" || transport === "nats" ? kind : "exchange"} ${name}`;
}

function offer(channel: Channel, sender: ServiceEndpoint, key: string | undefined): void {
  if (key) entryOf(channel.offers, key, () => ({ channel, key, senders: [], reaches: [] })).senders.push(sender);
  else channel.openSenders.push(sender);
}

/** The keys that may reach a consumer. Fanout exchanges and external headers bindings pay no heed to the key. */
function patternOf({ endpoint }: ServiceEndpoint): string {
  const ignoresKey = endpoint.exchangeKind === "fanout" || (endpoint.external && endpoint.exchangeKind === "headers");
  return ignoresKey ? "#" : endpoint.routingKey || "#";
}
