import { exchangeSuffixes } from "../naming.js";
import { mostPartitions } from "../partition-names.js";
import { wordsOf } from "../routing.js";
import { quote } from "../text.js";
import { type Endpoint, isQueueEndpoint, type Transport } from "../topology/model.js";
import type { Problem } from "./finding.js";

/** The problem of a topology without a name. */
export const emptyServiceName: Problem = {
  code: "empty-service-name",
  message: "service name must not be empty",
  fix: "Set serviceName.",
};

const maxNameBytes = 255;
const utf8 = new TextEncoder();

/** What is wrong with an endpoint on its own. The messages keep the phrases that gomessaging's tests look for. */
export function endpointProblems(endpoint: Endpoint, transport: Transport | undefined): Problem[] {
  return [
    exchangeProblem(endpoint, transport),
    queueProblem(endpoint, transport),
    keyProblem(endpoint, transport),
    transport === "nats" ? undefined : lengthProblem(endpoint),
    partitionProblem(endpoint),
  ].filter((problem) => problem !== undefined);
}

function exchangeProblem(endpoint: Endpoint, transport: Transport | undefined): Problem | undefined {
  const { exchangeName: name, exchangeKind: kind } = endpoint;
  if (!name) {
    const fix = 'Set exchangeName; for a queue that is published to directly it is "(default)".';
    return { code: "empty-exchange-name", message: "exchange name must not be empty", fix };
  }
  if (endpoint.external) return undefined;

  const code = "invalid-exchange-name";
  if (kind === "fanout") {
    const message = `fanout exchange ${quote(name)} must be external`;
    return { code, message, fix: "Mark the endpoint external: gomessaging has no name for a fanout exchange." };
  }
  if (transport === "nats") {
    const suffix = Object.values(exchangeSuffixes).find((each) => name.endsWith(each));
    if (!suffix) return undefined;
    const message = `NATS exchange ${quote(name)} must not use AMQP suffix ${suffix}`;
    return { code, message, fix: `Name it ${quote(name.slice(0, -suffix.length))}.` };
  }
  const suffix = transport === "amqp" && kind ? exchangeSuffixes[kind] : undefined;
  if (!suffix || name.endsWith(suffix)) return undefined;
  const message = `${kind} exchange ${quote(name)} must end with ${suffix}`;
  return { code, message, fix: `Name it ${quote(name + suffix)}, or mark the endpoint external.` };
}

function queueProblem(endpoint: Endpoint, transport: Transport | undefined): Problem | undefined {
  if (endpoint.queueName) return undefined;
  const code = "missing-queue-name";
  if (endpoint.direction === "consume" && !endpoint.ephemeral && !endpoint.destinationExchange) {
    return { code, message: "consume endpoint must have a queue name", fix: "Set queueName, or mark it ephemeral." };
  }
  if (isQueueEndpoint(endpoint) && transport !== "nats") {
    return { code, message: "queue endpoint must have a queue name", fix: "Set queueName." };
  }
  return undefined;
}

function keyProblem(endpoint: Endpoint, transport: Transport | undefined): Problem | undefined {
  const { routingKey: key, exchangeKind: kind } = endpoint;
  if (endpoint.external) return undefined;
  if (!key) {
    if (kind !== "topic" && kind !== "direct") return undefined;
    if (endpoint.direction === "publish" && endpoint.anyRoutingKey) return undefined;
    const message = `routing key must not be empty for ${kind} exchange ${quote(endpoint.exchangeName)}`;
    return { code: "missing-routing-key", message, fix: "Set routingKey." };
  }
  if (!key.includes(">")) return undefined;
  // RabbitMQ takes ">" as text, so there it is a mistake only where it stands as NATS's wildcard would.
  if (transport !== "nats" && !(endpoint.direction === "consume" && wordsOf(key).includes(">"))) return undefined;
  const message = `routing key must not contain '>', as ${quote(key)} does`;
  return { code: "invalid-routing-key", message, fix: 'Write "#" for any number of words, on every transport.' };
}

function lengthProblem(endpoint: Endpoint): Problem | undefined {
  for (const field of ["exchangeName", "queueName", "routingKey", "responseKey", "destinationExchange"] as const) {
    const name = endpoint[field];
    // A UTF-16 unit takes at most three bytes, so most names need no encoding.
    const bytes = name && name.length * 3 > maxNameBytes ? utf8.encode(name).length : 0;
    if (bytes > maxNameBytes) {
      const message = `${field} is ${bytes} bytes long, and AMQP allows ${maxNameBytes}`;
      return { code: "name-too-long", message, fix: "Shorten it." };
    }
  }
  return undefined;
}

function partitionProblem({ partitions, direction, pattern, ephemeral, queueName }: Endpoint): Problem | undefined {
  if (partitions === undefined) return undefined;
  const code = "invalid-partitions";
  if (direction !== "consume" || pattern === "service-request" || ephemeral || !queueName) {
    return {
      code,
      message: "only a durable queue of events or responses can have partitions",
      fix: "Leave partitions out.",
    };
  }
  if (Number.isInteger(partitions) && partitions >= 1 && partitions <= mostPartitions) return undefined;
  return { code, message: `partitions is ${partitions}`, fix: `Make it a whole number from 1 to ${mostPartitions}.` };
}
