import type { ConnectionInfo, ConsumerInfo, ManagementApi, ManagementError } from "hopline/tck";
import { entryOf } from "../../spec/maps.js";
import { quote } from "../../spec/text.js";
import { reasonOf } from "../errors.js";
import { readConnectionName } from "./names.js";

/** Why something cannot be known, and what would make it known. Neither ends in a full stop. */
export interface Obstacle {
  /** It reads after "since". */
  readonly cause: string;
  readonly remedy: string;
}

/** Who reads the queues of a vhost, as far as the management API tells. It is some seconds behind. */
export interface Readers {
  /** The services that consume each queue, as far as their connections say. */
  readonly readers: ReadonlyMap<string, ReadonlySet<string>>;
  /** How many consumers are listed for each queue, by whether their connection names a service. */
  readonly consumersListed: ReadonlyMap<string, { readonly named: number; readonly nameless: number }>;
  /** The services that have a connection. */
  readonly connected: ReadonlySet<string>;
  /** How many replicas of each are connected. */
  readonly replicas: ReadonlyMap<string, number>;
  /** Why there may be consumers that are not listed, however long one waits. */
  readonly blindSpot: Obstacle | undefined;
  readonly hasStatistics: boolean;
}

const statisticsOff: Obstacle = { cause: "the broker's statistics are off", remedy: "Turn them on" };
const tagsThatSeeAll = ["monitoring", "administrator"];

/** Never fails, since the rest of a vhost is of use without its readers. */
export async function readReaders(api: ManagementApi): Promise<Readers> {
  let blindSpot: Obstacle | undefined;
  const orNone = (error: ManagementError): never[] => {
    if (error.status === 400 && /stats.*disabled/i.test(error.message)) blindSpot = statisticsOff;
    else blindSpot ??= { cause: reasonOf(error).replace(/\.$/, ""), remedy: "Try again" };
    return [];
  };
  const [consumers, connections, narrowView] = await Promise.all([
    api.consumers().catch(orNone),
    api.connections().catch(orNone),
    narrowViewOf(api).catch((error) => void orNone(error)),
  ]);
  return {
    ...readersAmong(consumers, connections),
    blindSpot: blindSpot ?? narrowView,
    hasStatistics: blindSpot !== statisticsOff,
  };
}

/** The broker gives a user with other tags its own connections and consumers, and no sign that there are more. */
async function narrowViewOf(api: ManagementApi): Promise<Obstacle | undefined> {
  const { name, tags } = await api.get<{ name: string; tags: readonly string[] }>("whoami");
  if (tagsThatSeeAll.some((tag) => tags.includes(tag))) return undefined;
  return { cause: `user ${quote(name)} sees only its own consumers`, remedy: 'Give that user the tag "monitoring"' };
}

function readersAmong(
  consumers: readonly ConsumerInfo[],
  connections: readonly ConnectionInfo[],
): Pick<Readers, "readers" | "consumersListed" | "connected" | "replicas"> {
  const services = new Map<string, string>();
  const byRole = new Map<string, { publisher: number; other: number }>();
  for (const { name, client_properties } of connections) {
    const service = readConnectionName(client_properties?.connection_name);
    if (!service) continue;
    services.set(name, service);
    const role = / publisher on \S*$/.test(String(client_properties.connection_name)) ? "publisher" : "other";
    entryOf(byRole, service, () => ({ publisher: 0, other: 0 }))[role]++;
  }
  const readers = new Map<string, Set<string>>();
  const consumersListed = new Map<string, { named: number; nameless: number }>();
  for (const { queue, channel_details } of consumers) {
    const service = services.get(channel_details?.connection_name);
    if (service) entryOf(readers, queue.name, () => new Set()).add(service);
    entryOf(consumersListed, queue.name, () => ({ named: 0, nameless: 0 }))[service ? "named" : "nameless"]++;
  }
  // A replica of hopline's has a connection for publishing, one for consuming, or both.
  const replicas = new Map([...byRole].map(([service, { publisher, other }]) => [service, Math.max(publisher, other)]));
  return { readers, consumersListed, connected: new Set(services.values()), replicas };
}
