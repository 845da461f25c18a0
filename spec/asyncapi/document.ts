import { AMQPCEHeaderKey, CESpecVersionValue } from "../cloudevents/attributes.js";
import { entryOf } from "../maps.js";
import { Identifiers } from "../text.js";
import type { JsonSchema, ServiceEndpoint, TopologyInput, Transport } from "../topology/model.js";
import { type Channel, type Subscription, System, sentSchema } from "../topology/system.js";
import { bindingVersion, describeRoute } from "./channel.js";
import { embedSchema } from "./payload-schema.js";

/** What goes into an AsyncAPI document. */
export interface AsyncApiOptions {
  /**
   * Describe this service alone; the others then only lend it their payload schemas. AsyncAPI's tools expect one
   * application in a document. Default: every service.
   */
  service?: string;
  /** Default: the service's name if there is just one, and otherwise "Messaging". */
  title?: string;
  /** The version of your API. Default: "1.0.0". */
  version?: string;
}

/** The objects of one kind in an AsyncAPI document, by their ids. */
export type AsyncApiSection = Record<string, Record<string, unknown>>;

/** An AsyncAPI 3 document, ready for `JSON.stringify`. */
export interface AsyncApiDocument {
  asyncapi: "3.0.0";
  info: { title: string; version: string };
  defaultContentType: string;
  channels: AsyncApiSection;
  operations: AsyncApiSection;
  components: { messages: AsyncApiSection; schemas: AsyncApiSection; messageTraits: AsyncApiSection };
}

interface Ref {
  $ref: string;
}

interface Message {
  readonly key: string | undefined;
  readonly type?: string | undefined;
  readonly schema?: JsonSchema | undefined;
}

interface WrittenChannel {
  readonly id: string;
  readonly messages: Record<string, Ref>;
}

/** Where an operation's messages travel. Without `messages`, AsyncAPI takes it to carry all those of its channel. */
interface Carriage {
  channel: Ref;
  messages?: Ref[];
}

/** A longer list of messages is written once, however many consumers receive it. */
const maxRepeated = 10;

/**
 * Describes topologies in AsyncAPI 3, with AMQP bindings and payload schemas: a channel for each routing key of each
 * exchange and for each queue, and an operation for each endpoint, tagged with its service. It lists no servers. A
 * `$ref` to another file is kept as `x-unresolved-ref`.
 */
export function asyncApi(topologies: readonly TopologyInput[], options: AsyncApiOptions = {}): AsyncApiDocument {
  const services = new Set(topologies.map(({ serviceName }) => serviceName));
  const only = options.service ?? (services.size === 1 ? [...services][0] : undefined);
  const system = new System(topologies);
  // An exchange binding is the broker's doing: the service neither sends nor receives there.
  const described = system.endpoints.filter(
    ({ service, endpoint }) => (only === undefined || service === only) && !endpoint.destinationExchange,
  );
  const writer = new DocumentWriter(system, described, {
    title: options.title ?? only ?? "Messaging",
    version: options.version ?? "1.0.0",
  });
  for (const at of described) writer.addOperations(at);
  return writer.document;
}

class DocumentWriter {
  readonly document: AsyncApiDocument;
  readonly #system: System;
  readonly #ids = {
    channels: new Identifiers(),
    operations: new Identifiers(),
    messages: new Identifiers(),
    schemas: new Identifiers(),
  };
  readonly #channels = new Map<string, WrittenChannel>();
  readonly #messages = new Map<string, string>();
  readonly #schemas = new Map<string, string>();
  /** How many consumers without a schema of their own each subscription has. */
  readonly #borrowers = new Map<Subscription, number>();
  readonly #received = new Map<Subscription, string[]>();
  readonly #sharedChannels = new Map<Subscription, Ref>();

  constructor(system: System, described: readonly ServiceEndpoint[], info: AsyncApiDocument["info"]) {
    this.#system = system;
    for (const each of described.flatMap((at) => this.#lendersOf(at))) {
      this.#borrowers.set(each, (this.#borrowers.get(each) ?? 0) + 1);
    }
    const components = { messages: {}, schemas: {}, messageTraits: {} };
    this.document = {
      asyncapi: "3.0.0",
      info,
      defaultContentType: "application/json",
      channels: {},
      operations: {},
      components,
    };
  }

  addOperations(at: ServiceEndpoint): void {
    const { endpoint, service, transport } = at;
    const key = endpoint.routingKey || undefined;
    const sends = endpoint.direction === "publish";
    const action = sends ? "send" : "receive";
    const name = `${service} ${action} ${key ?? this.#system.channelOf(at).name}`;
    const amqp = { ...(key && { cc: [key] }), ...(sends ? { deliveryMode: 2 } : { ack: true }), bindingVersion };
    const reply = this.#replyOf(at);

    for (const carriage of this.#carriagesOf(at, key)) {
      this.document.operations[this.#ids.operations.take(name)] = {
        action,
        ...carriage,
        tags: [{ name: service }],
        ...(reply && { reply }),
        ...(transport === "amqp" && { bindings: { amqp } }),
        ...(!sends && endpoint.queueName && !endpoint.ephemeral && { "x-queue": endpoint.queueName }),
        ...(endpoint.bindingArguments && { "x-binding-arguments": endpoint.bindingArguments }),
      };
    }
  }

  /** One, unless a consumer receives a shared list and also what is sent straight to its queue. */
  #carriagesOf(at: ServiceEndpoint, key: string | undefined): Carriage[] {
    const { direction, messageType: type, schema } = at.endpoint;
    const isPattern = direction === "consume" && !this.#system.subscriptionsOf(at)[0]?.literal;
    const carry = (ids: string[]): Carriage => this.#carry(this.#system.channelOf(at), key, isPattern, ids);
    const lenders = this.#lendersOf(at);
    if (lenders.length === 0) return [carry([this.#message(at.transport, { key, type, schema })])];

    const isShared = (each: Subscription): boolean =>
      this.#borrowers.get(each) !== 1 && this.#receivedBy(each).length > maxRepeated;
    const listed = new Set(lenders.flatMap((each) => (isShared(each) ? [] : this.#receivedBy(each))));
    return [
      ...lenders.filter(isShared).map((each) => ({ channel: this.#sharedChannel(each, key) })),
      ...(listed.size > 0 ? [carry([...listed])] : []),
    ];
  }

  /** A consumer that has no schema of its own receives whatever the senders to these subscriptions describe. */
  #lendersOf(at: ServiceEndpoint): Subscription[] {
    return at.endpoint.schema ? [] : this.#system.subscriptionsOf(at).filter(({ offers }) => offers.length > 0);
  }

  #receivedBy(subscription: Subscription): string[] {
    return entryOf(this.#received, subscription, () => {
      const ids = subscription.offers.flatMap(({ key, senders }) =>
        senders.map((sender) => {
          const type = sender.endpoint.direction === "publish" ? sender.endpoint.messageType : undefined;
          return this.#message(sender.transport, { key, type, schema: sentSchema(sender) });
        }),
      );
      return [...new Set(ids)];
    });
  }

  /** A channel that holds what a subscription receives and nothing else, so that its operations need list nothing. */
  #sharedChannel(subscription: Subscription, key: string | undefined): Ref {
    return entryOf(this.#sharedChannels, subscription, () => {
      const { channel, literal } = subscription;
      const made = this.#addChannel(channel, key, describeRoute(channel, key, !literal));
      return list(made, this.#receivedBy(subscription)).channel;
    });
  }

  #replyOf(at: ServiceEndpoint): Carriage | undefined {
    const responses = this.#system.responseChannelOf(at);
    if (!responses) return undefined;
    const { routingKey, responseSchema, direction } = at.endpoint;
    const request = direction === "publish" ? this.#system.channelOf(at).offers.get(routingKey ?? "") : undefined;
    const server = (request?.reaches[0]?.receivers[0] ?? at).endpoint;
    const key = server.responseKey || routingKey || undefined;
    const message = this.#message(at.transport, { key, schema: responseSchema ?? server.responseSchema });
    return this.#carry(responses, key, false, [message]);
  }

  #carry(channel: Channel, key: string | undefined, isPattern: boolean, messageIds: string[]): Carriage {
    const route = describeRoute(channel, key, isPattern);
    const written = entryOf(this.#channels, JSON.stringify(route), () => this.#addChannel(channel, key, route));
    return list(written, messageIds);
  }

  #addChannel({ kind, name }: Channel, key: string | undefined, route: object): WrittenChannel {
    const id = this.#ids.channels.take(kind === "queue" ? name : `${name.split(".")[0]} ${key ?? "any"}`);
    const messages = {};
    this.document.channels[id] = { ...route, messages };
    return { id, messages };
  }

  #message(transport: Transport, { key, type, schema }: Message): string {
    const name = type || key || "message";
    const payload = schema && this.#schema(name, schema);
    return entryOf(this.#messages, JSON.stringify([transport, key, type, payload]), () => {
      const id = this.#ids.messages.take(key || name);
      this.document.components.messageTraits[transport] ??= cloudEventTrait(transport);
      this.document.components.messages[id] = {
        name: key ?? name,
        ...(type && { title: type }),
        ...(payload && { payload: { $ref: payload } }),
        traits: [{ $ref: `#/components/messageTraits/${transport}` }],
        ...(transport === "amqp" && type && { bindings: { amqp: { messageType: type, bindingVersion } } }),
      };
      return id;
    });
  }

  #schema(name: string, schema: JsonSchema): string {
    return entryOf(this.#schemas, JSON.stringify(schema), () => {
      const id = this.#ids.schemas.take(name);
      const address = `#/components/schemas/${id}`;
      this.document.components.schemas[id] = embedSchema(schema, address);
      return address;
    });
  }
}

/** Lists the messages in their channel, and refers to both. */
function list({ id, messages }: WrittenChannel, messageIds: readonly string[]): Carriage {
  for (const each of messageIds) messages[each] = { $ref: `#/components/messages/${each}` };
  return {
    channel: { $ref: `#/channels/${id}` },
    messages: messageIds.map((each) => ({ $ref: `#/channels/${id}/messages/${each}` })),
  };
}

/** The headers of a CloudEvent in binary mode. */
function cloudEventTrait(transport: Transport): Record<string, unknown> {
  const header = (attribute: string): string => (transport === "amqp" ? AMQPCEHeaderKey(attribute) : `ce-${attribute}`);
  const properties = {
    [header("specversion")]: { type: "string", const: CESpecVersionValue },
    [header("id")]: { type: "string", description: "Identifies the event, together with its source." },
    [header("source")]: { type: "string", description: "The service that sent it." },
    [header("type")]: { type: "string", description: "The routing key." },
    [header("time")]: { type: "string", format: "date-time" },
  };
  return { headers: { type: "object", properties, required: Object.keys(properties) } };
}
