import type { Topology } from "hopline/spec";
import { entryOf } from "../../../spec/maps.js";
import { ownerOfDeadQueue } from "../../../spec/retry-names.js";
import { namesakeOf } from "../../live/dead/service-queues.js";
import type { Declared } from "../../live/declared.js";
import { discover, unknownReaders, unknownSenders } from "../../live/discovery.js";
import { cliService, tailService } from "../../live/names.js";
import type { VhostState } from "../../live/vhost.js";

/** The topology files, and what they declare. */
export interface Files {
  readonly topologies: readonly Topology[];
  readonly declared: Declared;
}

/** Who is in a vhost, and whose each queue is. */
export interface Roster {
  readonly services: ReadonlySet<string>;
  /** For each durable queue that is read, or has a dead queue: the services that read it. It may have none. */
  readonly readers: ReadonlyMap<string, readonly string[]>;
  /** The files' topologies, and what the broker shows of the rows that are not in them. */
  readonly topologies: readonly Topology[];
}

const notServices = new Set([unknownReaders, unknownSenders, cliService, tailService]);

/** The files decide where they speak of a queue, and the broker's names and consumers elsewhere. */
export function rosterOf(
  { topologies: files, declared }: Files,
  live: VhostState,
  deadQueues: readonly string[],
): Roster {
  const isInFiles = (queue = ""): boolean => !!declared.queues.get(queue)?.isConsumed;
  const found = discover(live).topologies.flatMap((topology): Topology[] => {
    if (files.length > 0 && topology.serviceName === unknownSenders) return [];
    const endpoints = topology.endpoints.filter(({ queueName }) => !isInFiles(queueName));
    return endpoints.length > 0 ? [{ ...topology, endpoints }] : [];
  });

  const readers = new Map<string, Set<string>>();
  for (const { serviceName, endpoints } of [...files, ...found]) {
    for (const { direction, queueName, ephemeral } of endpoints) {
      if (direction !== "consume" || !queueName || ephemeral) continue;
      const names = entryOf(readers, queueName, () => new Set<string>());
      if (!notServices.has(serviceName)) names.add(serviceName);
    }
  }
  for (const dead of deadQueues) entryOf(readers, ownerOfDeadQueue(dead) ?? dead, () => new Set());
  for (const [queue, names] of readers) {
    const namesake = names.size === 0 && namesakeOf(queue)?.owner;
    if (namesake) names.add(namesake);
  }

  const named = [...files, ...found].map(({ serviceName }) => serviceName);
  const reading = [...readers.values()].flatMap((names) => [...names]);
  const services = new Set([...named, ...reading, ...live.connected].filter((name) => !notServices.has(name)));
  const roster = { services, readers: new Map([...readers].map(([queue, names]) => [queue, [...names].sort()])) };
  const others = found.flatMap((topology) =>
    topology.serviceName === unknownReaders ? underRows(topology, roster) : topology,
  );
  const bare = [...services].sort().map((serviceName): Topology => ({ transport: "amqp", serviceName, endpoints: [] }));
  const notInFiles = [...others, ...bare].filter(({ serviceName }) => !declared.services.has(serviceName));
  return { ...roster, topologies: [...files, ...notInFiles] };
}

/** The rows of the overview under which a queue stands. */
export function rowsOf(queue: string, { readers }: Pick<Roster, "readers">): readonly string[] {
  const services = readers.get(queue) ?? [];
  return services.length > 0 ? services : [queue];
}

/** What unknown readers consume, under the names that the overview has for it. */
function underRows(topology: Topology, roster: Pick<Roster, "readers">): Topology[] {
  return topology.endpoints.flatMap((endpoint) => {
    const { queueName = "" } = endpoint;
    const rows = roster.readers.has(queueName) ? rowsOf(queueName, roster) : [];
    return rows.map((serviceName) => ({ ...topology, serviceName, endpoints: [endpoint] }));
  });
}
