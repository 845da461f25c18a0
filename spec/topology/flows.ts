import { hasWildcard } from "../routing.js";
import type { Endpoint, ServiceEndpoint, Topology, TopologyInput } from "./model.js";
import { type Channel, System } from "./system.js";

/** Messages of one kind on their way from some endpoints to others. */
export interface Flow {
  /** The exchange that they are published to, or the queue if they go straight to one. */
  readonly channel: string;
  /** Absent where the senders declare no keys, so that the flow is only possible. */
  readonly routingKey?: string;
  /** Publishers. A consume endpoint here is a request consumer that answers, or an exchange binding. */
  readonly senders: readonly ServiceEndpoint[];
  readonly receivers: readonly ServiceEndpoint[];
}

/** Who sends what to whom: a flow for each declared key, and one for each channel on which others may be sent. */
export function traceFlows(topologies: readonly TopologyInput[]): Flow[] {
  const system = new System(topologies);
  return [...system.channels].flatMap((channel) => [
    ...[...channel.offers.values()].map(({ key, senders, reaches }) => ({
      channel: channel.name,
      routingKey: key,
      senders,
      receivers: reaches.flatMap(({ receivers }) => receivers),
    })),
    ...possibleFlow(system, channel),
  ]);
}

/** Leaves out the consumers whose one key has a declared sender: that is most likely all that they get. */
function possibleFlow(system: System, channel: Channel): Flow[] {
  const senders = channel.openSenders;
  if (senders.length === 0) return [];
  const hasPublisher = senders.some(({ endpoint }) => endpoint.direction === "publish");
  const receivers = [...channel.subscriptions.values()].flatMap(({ pattern, receivers }) =>
    receivers.filter((at) => (hasPublisher && hasWildcard(pattern)) || (!system.isFed(at) && system.openSenderFor(at))),
  );
  return receivers.length > 0 ? [{ channel: channel.name, senders, receivers }] : [];
}

/**
 * The corner of a system around a service, or several: those, and of the others just the endpoints that send to them or
 * hear from them. The endpoints are the same objects as in `topologies`.
 */
export function focusOn(topologies: readonly TopologyInput[], service: string | readonly string[]): Topology[] {
  const focus = new Set([service].flat());
  const kept = new Set<Endpoint>();
  const isFocus = (at: ServiceEndpoint): boolean => focus.has(at.service);
  for (const { senders, receivers } of traceFlows(topologies)) {
    if (senders.some(isFocus)) for (const { endpoint } of receivers) kept.add(endpoint);
    if (receivers.some(isFocus)) for (const { endpoint } of senders) kept.add(endpoint);
  }
  return topologies.flatMap((topology) => {
    const whole = focus.has(topology.serviceName);
    const endpoints = (topology.endpoints ?? []).filter((endpoint) => whole || kept.has(endpoint));
    return whole || endpoints.length > 0 ? [{ ...topology, endpoints }] : [];
  });
}
