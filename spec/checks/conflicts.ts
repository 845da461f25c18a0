import { entryOf } from "../maps.js";
import { quote } from "../text.js";
import { isQueueEndpoint, type ServiceEndpoint } from "../topology/model.js";
import { type Finding, findingAt } from "./finding.js";

/** Finds names that the endpoints use in ways that cannot both hold. NATS has no such conflicts: its names have scopes. */
export function findConflicts(endpoints: readonly ServiceEndpoint[]): Finding[] {
  const onRabbit = endpoints.filter(({ transport }) => transport === "amqp");
  return [...sharedQueues(onRabbit), ...kindConflicts(onRabbit), ...partitionConflicts(onRabbit)];
}

function* sharedQueues(endpoints: readonly ServiceEndpoint[]): Iterable<Finding> {
  const readers = new Map<string, { first: ServiceEndpoint; services: Set<string> }>();
  for (const at of endpoints) {
    const { direction, queueName, ephemeral } = at.endpoint;
    // Each run gives an ephemeral queue a name of its own, whatever the topology calls it.
    if (direction !== "consume" || !queueName || ephemeral) continue;
    const { first, services } = entryOf(readers, queueName, () => ({ first: at, services: new Set([at.service]) }));
    if (services.has(at.service)) continue;
    services.add(at.service);

    const message = `reads queue ${quote(queueName)}, as ${quote(first.service)} does, so each message reaches only one of them`;
    const mayCompete = [first, at].every(({ endpoint }) => endpoint.external || isQueueEndpoint(endpoint));
    yield findingAt(
      at,
      mayCompete
        ? { code: "shared-work-queue", message, fix: "Give both the same handlers, or give each a queue of its own." }
        : {
            code: "shared-queue",
            message,
            fix: "Give each service a queue of its own: change a name or a queueSuffix.",
          },
    );
  }
}

function* partitionConflicts(endpoints: readonly ServiceEndpoint[]): Iterable<Finding> {
  const readers = new Map<string, { first: ServiceEndpoint; counts: Set<number | undefined> }>();
  const inWords = ({ endpoint: { partitions } }: ServiceEndpoint): string => `${partitions ?? "no"} partitions`;
  for (const at of endpoints) {
    const { direction, queueName, partitions } = at.endpoint;
    if (direction !== "consume" || !queueName) continue;
    const { first, counts } = entryOf(readers, queueName, () => ({ first: at, counts: new Set([partitions]) }));
    if (counts.has(partitions)) continue;
    counts.add(partitions);
    yield findingAt(at, {
      code: "partition-conflict",
      message: `reads queue ${quote(queueName)} with ${inWords(at)}, but ${quote(first.service)} does with ${inWords(first)}`,
      fix: "Use one number everywhere: another is refused, and a reader without any overtakes the partitions.",
    });
  }
}

function* kindConflicts(endpoints: readonly ServiceEndpoint[]): Iterable<Finding> {
  const exchanges = new Map<string, Map<string, ServiceEndpoint[]>>();
  for (const at of endpoints) {
    const { exchangeName, exchangeKind } = at.endpoint;
    if (!exchangeName || !exchangeKind || isQueueEndpoint(at.endpoint)) continue;
    entryOf(
      entryOf(exchanges, exchangeName, () => new Map<string, ServiceEndpoint[]>()),
      exchangeKind,
      () => [],
    ).push(at);
  }
  for (const [name, kinds] of exchanges) {
    // The fewer are the likelier to be wrong.
    const [usual = [], ...others] = [...kinds.values()].sort((a, b) => b.length - a.length);
    const { service, endpoint } = usual[0] as ServiceEndpoint;
    for (const at of others.flat()) {
      yield findingAt(at, {
        code: "exchange-kind-conflict",
        message: `takes exchange ${quote(name)} to be ${at.endpoint.exchangeKind}, but ${quote(service)} takes it to be ${endpoint.exchangeKind}`,
        fix: "Use one kind everywhere: the broker refuses whichever is declared second.",
      });
    }
  }
}
