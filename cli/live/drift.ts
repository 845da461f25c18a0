import type { QueueCounts } from "hopline";
import type { Headers, Severity } from "hopline/spec";
import type { BindingInfo } from "hopline/tck";
import { deadQueueName, defaultDelayPrefix, ladderName, ownerOfDeadQueue } from "../../spec/retry-names.js";
import { count } from "../terminal.js";
import type { Declared } from "./declared.js";
import { failsOverSlowly, type Harm, harmfulSettings } from "./keeping.js";
import { readQueueName } from "./names.js";
import type { VhostState } from "./vhost.js";

/** Codes are stable. Only an error is drift. */
export const driftSeverities = {
  "missing-exchange": "error",
  "wrong-exchange-kind": "error",
  "missing-queue": "error",
  "missing-binding": "error",
  "stale-binding": "error",
  "no-consumer": "error",
  "parked-messages": "error",
  "orphaned-messages": "error",
  "foreign-binding": "warning",
  "harmful-policy": "warning",
  "slow-failover": "warning",
  "unrelayed-events": "warning",
} as const satisfies Record<string, Severity>;

/** One difference between the topologies and the broker. */
export interface Drift {
  code: keyof typeof driftSeverities;
  /** `""` for a delay ladder, which is the whole vhost's. */
  service: string;
  message: string;
  fix: string;
  exchange?: string;
  queue?: string;
  routingKey?: string;
  messages?: number;
  /** The binding that `--prune` removes for it. */
  prunable?: BindingInfo;
}

type Counts = ReadonlyMap<string, QueueCounts>;

const quote = (name: string): string => JSON.stringify(name);
const restart = "Start the service, or run its declare().";

/** Each reads after "by which it". */
const harms: Readonly<Record<Harm, string>> = {
  loss: "can lose messages",
  order: "holds returned messages back, so that later ones pass them and a listing misses them",
  stall: "can leave delayed messages untaken, and so stall the delay ladder for every service",
  key: "replaces routing keys: delayed events then need a running service, other programs get delayed queue messages under that key, and the first release of hopline parks its retries and loses its delayed events",
  copies: "dead-letters a copy of each event that the first release of hopline delays",
};

/** The queues whose counts {@link findDrift} needs. */
export function queuesToCount(declared: Declared, live: VhostState): string[] {
  const consumed = [...declared.queues.values()].filter(({ isConsumed }) => isConsumed).map(({ name }) => name);
  const abandoned = live.bindings.filter((each) => formerOwnerOf(each, declared, live)).map((each) => each.destination);
  return [
    ...consumed,
    ...consumed.map(deadQueueName),
    ...abandoned,
    ...live.ladders.prefixes.flatMap((prefix) => [ladderName(prefix, "orphans"), ladderName(prefix, "relay")]),
  ];
}

/** Compares what the services declare with what the broker has. It says nothing of what belongs to other services. */
export function findDrift(declared: Declared, live: VhostState, counts: Counts): Drift[] {
  return [
    ...exchangeDrift(declared, live),
    ...queueDrift(declared, live, counts),
    ...missingBindings(declared, live),
    ...extraBindings(declared, live, counts),
    ...orphans(live, counts),
    ...unrelayedEvents(live, counts),
    ...harmfulPolicies(declared, live),
    ...slowFailovers(declared, live),
  ];
}

function* exchangeDrift(declared: Declared, live: VhostState): Iterable<Drift> {
  for (const { service, name: exchange, type } of declared.exchanges.values()) {
    const actual = live.exchanges.get(exchange)?.type;
    if (actual === undefined) {
      const message = `exchange ${quote(exchange)} does not exist`;
      yield { code: "missing-exchange", service, exchange, message, fix: restart };
    } else if (type !== undefined && type !== actual) {
      const message = `exchange ${quote(exchange)} is of kind ${actual}, not ${type}`;
      const fix = "Delete the exchange, and start the services that use it again.";
      yield { code: "wrong-exchange-kind", service, exchange, message, fix };
    }
  }
}

function* queueDrift(declared: Declared, live: VhostState, counts: Counts): Iterable<Drift> {
  for (const { service, name: queue, isConsumed } of declared.queues.values()) {
    const { consumers, messages = 0 } = counts.get(queue) ?? {};
    if (!live.queues.has(queue)) {
      const fix = isConsumed ? restart : "Start the service that consumes it.";
      yield { code: "missing-queue", service, queue, message: `queue ${quote(queue)} does not exist`, fix };
    } else if (consumers === 0) {
      const message = `queue ${quote(queue)} has no consumer, and holds ${count(messages, "message")}`;
      const expires = live.queues.get(queue)?.arguments["x-expires"] !== undefined;
      const fix = `Start the service${expires ? " before the queue expires with its messages" : ""}.`;
      yield { code: "no-consumer", service, queue, messages, message, fix };
    }
    const parked = counts.get(deadQueueName(queue))?.messages;
    if (parked) {
      const message = `queue ${quote(queue)} has ${count(parked, "parked message")}`;
      const fix = 'See why with "hopline dead list", then redrive or purge.';
      yield { code: "parked-messages", service, queue, messages: parked, message, fix };
    }
  }
}

function* missingBindings(declared: Declared, live: VhostState): Iterable<Drift> {
  const fulfilled = new Set(live.bindings.flatMap((binding) => declared.fulfilledBy(binding)));
  for (const binding of declared.bindings) {
    const { service, source: exchange, to, destination, key: routingKey } = binding;
    // A missing end is reported as such.
    const hasEnds = live.exchanges.has(exchange) && (to === "queue" ? live.queues : live.exchanges).has(destination);
    if (fulfilled.has(binding) || !hasEnds) continue;
    const message = `${to} ${quote(destination)} is not bound to ${routeOf(exchange, routingKey, binding.arguments)}`;
    const queue = to === "queue" ? destination : undefined;
    yield { code: "missing-binding", service, exchange, queue, routingKey, message, fix: restart };
  }
}

/** Work queues and external queues are passed over: any service may bind those. */
function* extraBindings(declared: Declared, live: VhostState, counts: Counts): Iterable<Drift> {
  for (const binding of live.bindings) {
    const { source: exchange, destination: queue, routing_key: routingKey } = binding;
    const own = binding.destination_type === "queue" ? declared.queues.get(queue) : undefined;
    const service = own?.ownExchange ? own.service : formerOwnerOf(binding, declared, live);
    if (service === undefined || declared.fulfilledBy(binding).length > 0) continue;
    const message = `queue ${quote(queue)} is bound to ${routeOf(exchange, routingKey, binding.arguments)}, which the files do not declare`;
    const at = { service, exchange, queue, routingKey, message };
    if (own?.ownExchange && own.ownExchange !== exchange) {
      const fix = "The service did not make this binding, so it is never pruned. Unbind it if no one wants it.";
      yield { code: "foreign-binding", ...at, fix };
      continue;
    }
    const doubt = doubtAbout(binding, service, !!own?.ownExchange, live, counts);
    if (doubt)
      yield { code: "stale-binding", ...at, fix: `It is not pruned, since ${doubt}. Unbind it if you are sure.` };
    else yield { code: "stale-binding", ...at, fix: "Remove it with --prune.", prunable: binding };
  }
}

/** The service, among those given, that a queue is named after although it does not consume it. */
function formerOwnerOf(binding: BindingInfo, declared: Declared, live: VhostState): string | undefined {
  const exchange = live.exchanges.get(binding.source);
  if (!exchange || binding.destination_type !== "queue" || declared.queues.get(binding.destination)?.isConsumed) return;
  const name = readQueueName(binding.destination, exchange);
  return name !== undefined && declared.services.has(name) ? name : undefined;
}

/** Why a stale binding may yet be wanted by a service that is not in the files. */
function doubtAbout(
  { source, destination }: BindingInfo,
  service: string,
  isDeclared: boolean,
  live: VhostState,
  counts: Counts,
): string | undefined {
  const stranger = [...(live.readers.get(destination) ?? [])].find((reader) => reader !== service);
  if (stranger !== undefined) return `service ${quote(stranger)} reads the queue`;
  if (isDeclared) return undefined;
  if (counts.get(destination)?.consumers !== 0) return "something that is not in the files may be reading the queue";
  const stem = /^(.+)-./s.exec(service)?.[1];
  const mayHaveSuffix = stem !== undefined && live.exchanges.get(source)?.type === "topic";
  return mayHaveSuffix ? `the queue may be that of a service ${quote(stem)} with a queueSuffix` : undefined;
}

function* orphans(live: VhostState, counts: Counts): Iterable<Drift> {
  for (const prefix of live.ladders.prefixes) {
    const queue = ladderName(prefix, "orphans");
    const messages = counts.get(queue)?.messages;
    if (!messages) continue;
    const message = `${quote(queue)} holds ${count(messages, "message")} whose queue was gone when a delay ended`;
    const flag = prefix === defaultDelayPrefix ? "" : `, with --delay-prefix ${quote(prefix)}`;
    const fix = `See them with "hopline dead list", then redrive or purge${flag}.`;
    yield { code: "orphaned-messages", service: "", queue, messages, message, fix };
  }
}

function* unrelayedEvents(live: VhostState, counts: Counts): Iterable<Drift> {
  for (const prefix of live.ladders.prefixes) {
    const queue = ladderName(prefix, "relay");
    const { messages, consumers } = counts.get(queue) ?? {};
    if (!messages || consumers) continue;
    const message = `${quote(queue)} holds ${count(messages, "delayed event")} whose key a policy replaced, and no service reads it`;
    const fix = "Start a service that may read and write this delay ladder: see docs/operations.md#dead-lettering.";
    yield { code: "unrelayed-events", service: "", queue, messages, message, fix };
  }
}

function* harmfulPolicies(declared: Declared, live: VhostState): Iterable<Drift> {
  for (const info of live.queues.values()) {
    const { name: queue } = info;
    const own = declared.queues.get(queue);
    const ownerName = ownerOfDeadQueue(queue);
    const owner = ownerName === undefined ? undefined : declared.queues.get(ownerName);
    const role = owner?.isConsumed ? "keeping" : own?.isConsumed ? "consumed" : live.ladders.roleOf(queue);
    const found = role ? [...harmfulSettings(info, role, live.version)] : [];
    if (found.length === 0) continue;
    const effects = found.map(([harm, settings]) => `${settings.join(", ")}, by which it ${harms[harm]}`);
    const message = `a policy gives queue ${quote(queue)} ${effects.join("; and ")}`;
    const spared = role === "consumed" ? "the queues that hopline reads" : "dead queues and the delay ladder";
    const fix = `Narrow the policy's pattern, so that it leaves out ${spared}.`;
    yield { code: "harmful-policy", service: (owner ?? own)?.service ?? "", queue, message, fix };
  }
}

function* slowFailovers(declared: Declared, live: VhostState): Iterable<Drift> {
  for (const { service, name: queue, isConsumed } of declared.queues.values()) {
    const info = live.queues.get(queue);
    if (!isConsumed || !info || !failsOverSlowly(info, live.version)) continue;
    const message = `queue ${quote(queue)} has no policy that shortens its wait, by default a minute, when its consumer's node dies`;
    const fix = "Set consumer-disconnected-timeout to 2000 in its policy: see docs/operations.md#failover.";
    yield { code: "slow-failover", service, queue, message, fix };
  }
}

function routeOf(exchange: string, key: string | undefined, match: Headers = {}): string {
  const terms = [key !== undefined && quote(key), Object.keys(match).length > 0 && JSON.stringify(match)].filter(
    Boolean,
  );
  return `${quote(exchange)}${terms.length > 0 ? ` by ${terms.join(" and ")}` : ""}`;
}
