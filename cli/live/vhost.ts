import type { ConnectionOptions, QueueCountOptions, QueueCounts } from "hopline";
import type { BindingInfo, ExchangeInfo, ManagementError, QueueInfo } from "hopline/tck";
import { readPartitionName } from "../../spec/partition-names.js";
import { readLadderName } from "../../spec/retry-names.js";
import { codeOf } from "../errors.js";
import type { Broker } from "./broker.js";
import { cliService, Ladders } from "./names.js";
import { type LivePartitions, partitionsIn } from "./partitions.js";
import { type Obstacle, type Readers, readReaders } from "./readers.js";

const questionsAtOnce = 16;
/** In these states a queue is out of reach, or reports that it is empty whatever it holds. */
const silentStates = ["down", "crashed", "stopped", "minority"];

const askOverAmqp = "Set RABBITMQ_URL or pass --url, so that the queues themselves are asked";
const obstacles = {
  statisticsOff: { cause: "the broker's statistics are off", remedy: askOverAmqp },
  tooNew: {
    cause: "the broker has no statistics on them yet",
    remedy: `${askOverAmqp}, or try again in a few seconds`,
  },
  exclusive: { cause: "only its own connection may ask an exclusive queue", remedy: "Count it in its service" },
  refused: {
    cause: "the broker does not let this user count them",
    remedy: "See docs/permissions.md#the-command-line",
  },
  silent: { cause: "they do not answer", remedy: "Check that their nodes are up, and try again" },
} satisfies Record<string, Obstacle>;

/** A queue's counts. Those from statistics are some seconds old. */
type Count = QueueCounts & { readonly isFromStatistics?: true };
export type Counts = ReadonlyMap<string, Count>;

/** What a vhost holds. */
export interface VhostState extends Readers {
  /** The broker's, or `""`. */
  readonly version: string;
  /** Whether the broker measures rates. */
  readonly hasRates: boolean;
  readonly exchanges: ReadonlyMap<string, ExchangeInfo>;
  readonly queues: ReadonlyMap<string, QueueInfo>;
  /** Without the default exchange's, and without those by which hopline delays or renews a message, or its replicas talk. */
  readonly bindings: readonly BindingInfo[];
  readonly ladders: Ladders;
  /** The bindings by which a message leaves a ladder. */
  readonly ladderExits: readonly BindingInfo[];
  /** By the name of their intake. */
  readonly partitions: ReadonlyMap<string, LivePartitions>;
}

interface ReadOptions {
  readonly timeoutMs?: number;
  /** Has each queue's rates averaged. The plain ones drop to zero between two of the broker's samples. */
  readonly withRates?: boolean;
}

const overTenSeconds = "msg_rates_age=10&msg_rates_incr=5";

/** Reads a vhost through the management API, and changes nothing. */
export async function readVhost(broker: Broker, { timeoutMs, withRates }: ReadOptions = {}): Promise<VhostState> {
  const api = await broker.management(timeoutMs);
  const asking = api.get<{ rabbitmq_version?: string; rates_mode?: string }>("overview");
  const listings = Promise.all([
    api.exchanges(),
    withRates ? api.list<QueueInfo>(`queues/${encodeURIComponent(api.vhost)}?${overTenSeconds}`) : api.queues(),
    api.bindings(),
    readReaders(api),
    // Without it, a missing rate could not be told from one of zero.
    withRates ? asking : asking.catch(() => undefined),
  ]);
  const [exchanges, queues, bindings, readers, about] = await listings.catch((cause: ManagementError) => {
    if (cause.status !== 404) throw cause;
    const missing = `The management API knows no vhost ${JSON.stringify(broker.vhost)}.`;
    throw new Error(`${missing} Check the name, and the management URL.`, { cause });
  });
  const ladders = new Ladders(exchanges, broker.delayPrefix);
  return {
    version: about?.rabbitmq_version ?? "",
    hasRates: about?.rates_mode !== "none",
    exchanges: new Map(exchanges.map((exchange) => [exchange.name, exchange])),
    queues: new Map(queues.map((queue) => [queue.name, queue])),
    bindings: bindings.filter(
      (binding) =>
        binding.source !== "" && !ladders.has(binding.source) && !isWayBack(binding) && !isAmongReplicas(binding),
    ),
    ladders,
    ladderExits: bindings.filter(({ source }) => ladders.has(source) && readLadderName(source)?.step === "out"),
    partitions: partitionsIn(exchanges, queues),
    ...readers,
  };
}

/**
 * The counts of those queues that exist. They come over AMQP, since by the management API's a service that has just
 * started has no consumer. Without an AMQP URL those have to do. A queue whose counts are unknown is left out.
 *
 * @param onUnknown Is told of each such queue.
 */
export async function countQueues(
  broker: Broker,
  state: VhostState,
  names: readonly string[],
  onUnknown: (queue: string, obstacle: Obstacle) => void,
  { verifyEmpty, startTimeoutMs }: QueueCountOptions & Pick<ConnectionOptions, "startTimeoutMs"> = {},
): Promise<Map<string, Count>> {
  const counts = new Map<string, Count>();
  const take = (queue: QueueInfo, counted: Count): void => {
    if (counted.messages + counted.consumers === 0 && isSilent(queue)) onUnknown(queue.name, obstacles.silent);
    else counts.set(queue.name, counted);
  };
  const takeStatistics = (queue: QueueInfo, otherwise: Obstacle): void => {
    const { messages_ready: messages, consumers } = queue;
    if (messages === undefined || consumers === undefined) onUnknown(queue.name, otherwise);
    else take(queue, { messages, consumers, isFromStatistics: true });
  };

  const toAsk: QueueInfo[] = [];
  for (const queue of [...new Set(names)].flatMap((name) => state.queues.get(name) ?? [])) {
    if (!broker.hasUrl) takeStatistics(queue, state.hasStatistics ? obstacles.tooNew : obstacles.statisticsOff);
    else if (queue.exclusive) takeStatistics(queue, obstacles.exclusive);
    else toAsk.push(queue);
  }
  if (!broker.hasUrl) return counts;
  await broker.lend({ serviceName: cliService, startTimeoutMs }, async (connection) => {
    await connection.start();
    await askEach(toAsk, async (queue) => {
      try {
        take(queue, await connection.queueCounts(queue.name, { verifyEmpty }));
      } catch (error) {
        const code = codeOf(error);
        // A classic queue whose node is down is "not found" too, like one that was deleted a moment ago.
        if (code === "TOPOLOGY_MISSING") onUnknown(queue.name, obstacles.silent);
        else if (code === "ACCESS_DENIED") takeStatistics(queue, obstacles.refused);
        else throw error;
      }
    });
  });
  return counts;
}

/** Whether the queue is out of reach. Its statistics are then the last that it gave, or zeros. */
export function isSilent({ state = "" }: QueueInfo): boolean {
  return silentStates.includes(state);
}

/** Asks about a few queues at a time, so that a large vhost takes neither long nor many channels. */
export async function askEach(
  queues: readonly QueueInfo[],
  ask: (queue: QueueInfo) => Promise<unknown>,
): Promise<void> {
  const left = queues.values();
  const askInTurn = async (): Promise<void> => {
    for (const queue of left) await ask(queue);
  };
  await Promise.all(Array.from({ length: questionsAtOnce }, askInTurn));
}

/** From the exchange through which a consumer with few permissions copies a message to the end of its queue. */
function isWayBack({ source, destination, arguments: match }: BindingInfo): boolean {
  return source === destination && match["hopline-to-queue"] === destination;
}

function isAmongReplicas({ destination }: BindingInfo): boolean {
  return readPartitionName(destination)?.kind === "replica-queue";
}
