import type { QueueCounts } from "hopline";
import type { BindingInfo, ExchangeInfo, ManagementApi, ManagementError, QueueInfo } from "hopline/tck";
import { entryOf } from "../../spec/maps.js";
import { type Broker, codeOf } from "./broker.js";
import { Ladders, readConnectionName } from "./names.js";

const questionsAtOnce = 16;

/** What a vhost holds. */
export interface VhostState {
  /** The broker's, or `""`. */
  readonly version: string;
  readonly exchanges: ReadonlyMap<string, ExchangeInfo>;
  readonly queues: ReadonlyMap<string, QueueInfo>;
  /** Without the default exchange's, and without those by which hopline delays or renews a message. */
  readonly bindings: readonly BindingInfo[];
  readonly ladders: Ladders;
  /** The services that consume each queue, as far as their connections say. It is some seconds behind. */
  readonly readers: ReadonlyMap<string, ReadonlySet<string>>;
}

/** Reads a vhost through the management API, and changes nothing. */
export async function readVhost(broker: Broker): Promise<VhostState> {
  const api = await broker.management();
  const listings = Promise.all([
    api.exchanges(),
    api.queues(),
    api.bindings(),
    readersIn(api),
    api.version().catch(() => ""),
  ]);
  const [exchanges, queues, bindings, readers, version] = await listings.catch((cause: ManagementError) => {
    if (cause.status !== 404) throw cause;
    const missing = `The management API knows no vhost ${JSON.stringify(broker.vhost)}.`;
    throw new Error(`${missing} Check the name, and the management URL.`, { cause });
  });
  const ladders = new Ladders(exchanges, broker.delayPrefix);
  return {
    version,
    exchanges: new Map(exchanges.map((exchange) => [exchange.name, exchange])),
    queues: new Map(queues.map((queue) => [queue.name, queue])),
    bindings: bindings.filter(
      (binding) => binding.source !== "" && !ladders.has(binding.source) && !isWayBack(binding),
    ),
    ladders,
    readers,
  };
}

/**
 * The counts of those queues that exist. They come over AMQP, since by the management API's a service that has just
 * started has no consumer. Without an AMQP URL those have to do, and a queue that has none yet is left out.
 */
export async function countQueues(
  broker: Broker,
  state: VhostState,
  names: readonly string[],
): Promise<Map<string, QueueCounts>> {
  const counts = new Map<string, QueueCounts>();
  const toAsk: string[] = [];
  for (const name of new Set(names)) {
    const queue = state.queues.get(name);
    const { messages_ready: messages, consumers } = queue ?? {};
    // Only its own connection may ask about an exclusive queue.
    if (queue && broker.hasUrl && !queue.exclusive) toAsk.push(name);
    else if (messages !== undefined && consumers !== undefined) counts.set(name, { messages, consumers });
  }
  if (!broker.hasUrl) return counts;
  await broker.lend({ serviceName: "hopline-cli" }, async (connection) => {
    const askInTurn = async (): Promise<void> => {
      for (let name = toAsk.pop(); name !== undefined; name = toAsk.pop()) {
        try {
          counts.set(name, await connection.queueCounts(name));
        } catch (error) {
          if (codeOf(error) !== "TOPOLOGY_MISSING") throw error;
        }
      }
    };
    await connection.start();
    await Promise.all(Array.from({ length: questionsAtOnce }, askInTurn));
  });
  return counts;
}

/** From the exchange through which a consumer with few permissions copies a message to the end of its queue. */
function isWayBack({ source, destination, arguments: match }: BindingInfo): boolean {
  return source === destination && match["hopline-to-queue"] === destination;
}

async function readersIn(api: ManagementApi): Promise<Map<string, Set<string>>> {
  // A broker whose statistics are switched off refuses these listings, and the rest is of use without them.
  const [consumers, connections] = await Promise.all([api.consumers(), api.connections()]).catch(() => [[], []]);
  const services = new Map(
    connections.map(({ name, client_properties }) => [name, readConnectionName(client_properties?.connection_name)]),
  );
  const readers = new Map<string, Set<string>>();
  for (const { queue, channel_details } of consumers) {
    const service = services.get(channel_details.connection_name);
    if (service) entryOf(readers, queue.name, () => new Set()).add(service);
  }
  return readers;
}
