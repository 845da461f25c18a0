import type { Endpoint, Transport } from "hopline/spec";
import { answers, channelName, type Kind, kindOf, partitionsNote } from "../../spec/diagram/kinds.js";

/** An endpoint in a few words, such as "calls Invoice.Generate billing". */
export interface RowText {
  readonly kind: Kind;
  readonly verb: string;
  readonly key: string;
  /** The stream, service or queue, where it is not plain from the rest. */
  note: string;
  /** The exchange and the queue in full. */
  readonly detail: string;
  /** Whether lines that leave it are responses. */
  readonly answers: boolean;
}

const verbs = {
  event: { publish: "emits", consume: "gets" },
  request: { publish: "calls", consume: "serves" },
  response: { publish: "sends", consume: "awaits" },
  queue: { publish: "sends", consume: "takes" },
};

export function describeEndpoint(endpoint: Endpoint, transport: Transport | undefined): RowText {
  const { direction, pattern, exchangeName, queueName, destinationExchange } = endpoint;
  const kind = kindOf(endpoint);
  const isPlain = answers(endpoint) || pattern === "event-stream";
  const place = kind === "queue" ? queueName : isPlain ? "" : channelName(exchangeName);
  const detail = [
    kind !== "queue" && `${endpoint.external ? "external " : ""}exchange ${exchangeName}`,
    queueName && `${endpoint.ephemeral ? "ephemeral " : ""}queue ${queueName}`,
    destinationExchange && `into exchange ${destinationExchange}`,
    endpoint.messageType && `type ${endpoint.messageType}`,
  ];
  return {
    kind,
    verb: destinationExchange ? "binds" : verbs[kind][direction],
    key: endpoint.routingKey || "(any key)",
    note: [transport === "nats" && "NATS", place, partitionsNote(endpoint.partitions)].filter(Boolean).join(" "),
    detail: detail.filter(Boolean).join(", "),
    answers: answers(endpoint),
  };
}
