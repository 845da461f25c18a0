/** The broker that a service talks to. Endpoints of different transports never meet. */
export type Transport = "amqp" | "nats";

/** Whether a service sends or receives at an endpoint. */
export type EndpointDirection = "publish" | "consume";

/** The way in which an endpoint is used. */
export type Pattern = "event-stream" | "custom-stream" | "service-request" | "service-response" | "queue-publish";

/** How an exchange routes. `""` is the default exchange, and only an external exchange can be `fanout`. */
export type ExchangeKind = "topic" | "direct" | "headers" | "fanout" | "";

/** A JSON Schema, of any draft. */
export type JsonSchema = Record<string, unknown>;

/** One place where a service sends or receives messages. */
export interface Endpoint {
  direction: EndpointDirection;
  pattern: Pattern;
  /** `(default)` where messages go straight to a queue. */
  exchangeName: string;
  exchangeKind: ExchangeKind;
  /** The queue that a consumer reads, or that a queue publisher fills. */
  queueName?: string;
  /** The key that is published, or the key or pattern that is consumed. */
  routingKey?: string;
  /**
   * Marks a publisher that does not declare its keys. It may send any, so a consumer's misspelt key is only a warning.
   */
  anyRoutingKey?: true;
  /** The name of the payload's type. */
  messageType?: string;
  /** Whether the queue goes away with its consumer. */
  ephemeral?: boolean;
  /** How many partitions a consumer's queue has, from 1 to 256, if it has any. */
  partitions?: number;
  /** The payload's schema. */
  schema?: JsonSchema;
  /** The schema of a request's result. */
  responseSchema?: JsonSchema;
  /** The key of a request consumer's responses, where it is not the request's. */
  responseKey?: string;
  /** Marks an exchange or queue that does not follow gomessaging's names, and whose other end may be unknown. */
  external?: true;
  /** The arguments of a binding to an external headers exchange. */
  bindingArguments?: Record<string, unknown>;
  /** In place of `queueName`: the exchange into which this binding feeds. */
  destinationExchange?: string;
}

/** Everything that one service sends and receives. */
export interface Topology {
  /** Default: AMQP, without holding exchanges to its names. */
  transport?: Transport;
  /** A service may have several topologies. */
  serviceName: string;
  endpoints: Endpoint[];
}

/** A topology as any gomessaging transport writes it: Go has `null` for no endpoints. */
export interface TopologyInput extends Omit<Topology, "endpoints"> {
  endpoints?: readonly Endpoint[] | null;
}

/** The `exchangeName` of an endpoint whose messages go straight to a queue. */
export const DefaultExchangeName = "(default)";

/** The transport that a topology's endpoints are on. */
export function transportOf(topology: TopologyInput): Transport {
  return topology.transport || "amqp";
}

/** Whether the endpoint's messages go straight to a queue, through no exchange of their own. */
export function isQueueEndpoint(endpoint: Endpoint): boolean {
  return endpoint.pattern === "queue-publish";
}

/** An endpoint, and where it stands in a list of topologies. */
export interface ServiceEndpoint {
  readonly service: string;
  readonly transport: Transport;
  readonly endpoint: Endpoint;
  /** The index of its topology in the list. */
  readonly topologyIndex: number;
  /** Its index in that topology's `endpoints`. */
  readonly endpointIndex: number;
}

/** Every endpoint of the topologies, in order. */
export function endpointsOf(topologies: readonly TopologyInput[]): ServiceEndpoint[] {
  return topologies.flatMap((topology, topologyIndex) => {
    const service = topology.serviceName;
    const transport = transportOf(topology);
    return (topology.endpoints ?? []).map((endpoint, endpointIndex) => ({
      service,
      transport,
      endpoint,
      topologyIndex,
      endpointIndex,
    }));
  });
}
