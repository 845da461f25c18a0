import type { ManagementApi, QueueInfo } from "hopline/tck";
import {
  deadQueueName,
  defaultDelayPrefix,
  ladderName,
  ownerOfDeadQueue,
  readLadderName,
} from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import { reasonOf } from "../../errors.js";
import { likelyMeant, someOf } from "../../suggestion.js";
import type { Broker } from "../broker.js";
import { heldIn } from "../held.js";
import { hasHighLimit, isDeclaredForKeeping } from "../keeping.js";
import { readReaders } from "../readers.js";
import { withCounter } from "./counts.js";
import { DeadQueue } from "./dead-queue.js";
import { isShared, type Scope, type Target } from "./scope.js";
import { namesakeOf, predictableQueuesOf, queuesOf, type ServiceQueue } from "./service-queues.js";

export interface NameOptions {
  /** A queue that has a service's name is changed alone, and shown together with that service's queues. */
  readonly purpose: "show" | "change";
  readonly assumeHighLimit?: boolean;
}

/** The queues of a vhost, as far as they could be found out. */
interface Catalog {
  /** Each queue that exists or has a dead queue, and no dead queue. */
  readonly owners: readonly string[];
  readonly listing?: { readonly api: ManagementApi; readonly version: string; readonly infos: Map<string, QueueInfo> };
  /** Why there is no listing. */
  readonly obstacle?: string;
  /** Whether the user may not even ask for the name as a queue. */
  readonly isForbidden?: boolean;
}

/** For a queue's name the management API only saves copying, while for a service's it is what finds the queues. */
const managementPatienceMs = { queue: 3000, service: 15_000 };

/** What a name stands for: a queue, its dead queue, a ladder's orphans, or all the queues of a service. */
export async function resolveName(broker: Broker, name: string, options: NameOptions): Promise<Scope> {
  const catalog = await readCatalog(broker, name);
  const { listing, owners } = catalog;
  const targetOf = ({ queue, ...doubts }: ServiceQueue): Target => {
    const prefix = ladderOf(queue, catalog);
    const isKeeping = prefix !== undefined || queue === orphansOf(broker) || ownerOfDeadQueue(queue) !== undefined;
    const dead = listing?.infos.get(deadQueueName(queue)) ?? (isKeeping ? listing?.infos.get(queue) : undefined);
    const isHigh = !!options.assumeHighLimit || (!!listing && !!dead && hasHighLimit(dead, listing.version));
    return { queue: new DeadQueue(broker, queue, isHigh, prefix), ...doubts, heldIn: heldIn(dead) };
  };
  const found = { name, api: listing?.api };
  const ofService = await serviceQueuesIn(catalog, name);
  const itself = { queue: name, isDoubtful: false };

  if (isQueueIn(catalog, broker, name) || (catalog.isForbidden && !listing && ofService.length === 0)) {
    const others = ofService.filter((each) => !each.isDoubtful);
    if (others.length > 0 && options.purpose === "show")
      return { ...found, kind: "service", targets: [itself, ...others].map(targetOf), caveat: partly(catalog, name) };
    const hasOthers = `${quote(name)} is a queue, so these of the service of that name are left out`;
    const mayBeOrphans = !listing && name !== orphansOf(broker) && readLadderName(name)?.step === "orphans";
    let caveat = mayBeOrphans ? "If these are the orphans of a delay ladder, pass its --delay-prefix." : undefined;
    if (others.length > 0) caveat = `${hasOthers}: ${someOf(others.map((each) => each.queue))}.`;
    return { ...found, kind: "queue", targets: [targetOf(itself)], caveat };
  }
  if (ofService.length > 0)
    return { ...found, kind: "service", targets: ofService.map(targetOf), caveat: partly(catalog, name) };

  const missing = `No queue or service ${quote(name)} is found in vhost ${quote(broker.vhost)}.`;
  const services = [...new Set(owners.flatMap((queue) => namesakeOf(queue)?.owner ?? []))].sort();
  const meant = likelyMeant(ownerOfDeadQueue(name) ?? name, [...services, ...owners]);
  if (meant) throw new Error(`${missing} Did you mean ${quote(meant)}?`);
  const choices = services.length > 0 ? `There are queues for ${someOf(services)}.` : "Check the name and the vhost.";
  throw new Error(`${missing} ${partly(catalog, name) ?? choices}`);
}

/** A management API that no one has named is tried only where AMQP alone cannot tell what the name stands for. */
async function readCatalog(broker: Broker, name: string): Promise<Catalog> {
  const patienceMs = managementPatienceMs[namesakeOf(name) ? "queue" : "service"];
  const list = (): Promise<Catalog> =>
    listQueues(broker, patienceMs).catch((error) => ({ owners: [], obstacle: reasonOf(error) }));
  const listed = broker.hasManagementUrl && broker.hasUrl ? await list() : undefined;
  if (listed && (isQueueIn(listed, broker, name) || queuesOf(name, listed.owners).length > 0)) return listed;
  // Also before a name is called unknown: the trouble may be with the broker's URL.
  const probed = { ...(await probeQueues(broker, name)), obstacle: listed?.obstacle };
  if (isQueueIn(probed, broker, name)) return probed;
  const last = listed ?? (await list());
  return last.listing ? last : { ...probed, obstacle: last.obstacle };
}

async function listQueues(broker: Broker, patienceMs: number): Promise<Catalog> {
  const api = await broker.management(patienceMs);
  const [queues, version] = await Promise.all([api.queues(), api.version()]);
  const owners = [...new Set(queues.map(({ name }) => ownerOfDeadQueue(name) ?? name))];
  return { owners, listing: { api, version, infos: new Map(queues.map((info) => [info.name, info])) } };
}

/** AMQP cannot list queues, only ask for one by its name. */
function probeQueues(broker: Broker, name: string): Promise<Catalog> {
  return withCounter(broker, async (count) => {
    const itself = ownerOfDeadQueue(name) || name;
    const owners: string[] = [];
    let isForbidden = false;
    for (const owner of [itself, ...(namesakeOf(itself) ? [] : predictableQueuesOf(name))]) {
      let { kind } = await count(owner);
      if (kind === "absent" || kind === "forbidden") ({ kind } = await count(deadQueueName(owner)));
      if (kind === "counted" || kind === "unknown") owners.push(owner);
      isForbidden ||= kind === "forbidden" && owner === itself;
    }
    return { owners, isForbidden };
  });
}

/** Who reads a queue is asked only where its name leaves a doubt. */
async function serviceQueuesIn({ owners, listing }: Catalog, service: string): Promise<ServiceQueue[]> {
  const byName = queuesOf(service, owners);
  if (!listing || !byName.some(isShared)) return byName;
  return queuesOf(service, owners, (await readReaders(listing.api)).readers);
}

function isQueueIn({ owners }: Catalog, broker: Broker, name: string): boolean {
  return name === orphansOf(broker) || owners.includes(name) || owners.includes(ownerOfDeadQueue(name) ?? name);
}

function orphansOf({ delayPrefix = defaultDelayPrefix }: Broker): string {
  return ladderName(delayPrefix, "orphans");
}

/** The prefix of the ladder whose orphans a queue holds. A consumer's queue could have such a name, but not that limit. */
function ladderOf(queue: string, { listing }: Catalog): string | undefined {
  const [read, info] = [readLadderName(queue), listing?.infos.get(queue)];
  const isOrphans =
    read?.step === "orphans" && info && isDeclaredForKeeping(info) && !listing?.infos.has(deadQueueName(queue));
  return isOrphans ? read.prefix : undefined;
}

function partly({ listing, obstacle }: Catalog, service: string): string | undefined {
  if (listing) return undefined;
  const unseen = `Queues of ${quote(service)} on other streams, with a suffix or for responses are not looked at`;
  return `${unseen}: finding them takes the management API. ${obstacle ?? "Pass --management-url."}`;
}
