import { entryOf } from "../maps.js";
import { hasWildcard } from "../routing.js";
import { type Flow, traceFlows } from "../topology/flows.js";
import { type Endpoint, endpointsOf, type ServiceEndpoint, type TopologyInput } from "../topology/model.js";
import type { Membership } from "./groups.js";
import { answers, channelName, type Kind, kindOf } from "./kinds.js";

/** What lines join: a group, a service that is in none, or a junction between many senders and many receivers. */
export interface Box {
  readonly index: number;
  readonly name: string;
  readonly role: "group" | "service" | "focus" | "junction";
  readonly members: Member[];
}

export interface Member {
  readonly name: string;
  /** The name without its group's prefix. */
  readonly short: string;
  readonly box: Box;
  /** The services that its wildcards hear with no line drawn, since so many lines would bury the rest. */
  readonly hears: Set<Member>;
  /** The most that one of its queues has, or 0. */
  partitions: number;
}

/** All the flows between two ends, as one line. */
export interface Bundle<End> {
  readonly from: End;
  readonly to: End;
  twoWay: boolean;
  kind: Kind | "mixed";
  /** Whether all of its flows are only possible, since their senders declare no keys. */
  possible: boolean;
  /** Their indexes in what `traceFlows` gives. */
  readonly flows: Set<number>;
}

/** A system without its keys. */
export interface Overview {
  readonly boxes: readonly Box[];
  /** In the order in which to keep them where not all fit: each box's heaviest, and then the others by weight. */
  readonly bundles: readonly Bundle<Box>[];
  /** Those between the services of one group. */
  readonly inner: readonly Bundle<Member>[];
}

/** Whether a picture with every key would be too large to read on one screen. */
export function isLarge(topologies: readonly TopologyInput[]): boolean {
  const services = servicesOf(topologies).length;
  const endpoints = topologies.reduce((sum, { endpoints }) => sum + (endpoints?.length ?? 0), 0);
  return services > 12 && 2 * services + endpoints > 100;
}

export function servicesOf(topologies: readonly TopologyInput[]): string[] {
  return [...new Set(topologies.map(({ serviceName }) => serviceName))];
}

/** Whether joining each sender to each receiver takes clearly more lines than joining all of them to one junction. */
export function needsJunction(senders: number, receivers: number): boolean {
  return senders * receivers > senders + receivers + 2;
}

/** A wildcard that hears more boxes than this gets a count in place of lines. */
const maxBoxesHeard = 6;

/** The services in focus stand outside their groups, and keep all their lines. */
export function overviewOf(
  topologies: readonly TopologyInput[],
  groups: ReadonlyMap<string, Membership>,
  focus: readonly string[] = [],
): Overview {
  const boxes: Box[] = [];
  const named = new Map<string, Box>();
  const boxOf = (role: Box["role"], name: string): Box =>
    entryOf(named, `${role} ${name}`, () => {
      boxes.push({ index: boxes.length, name, role, members: [] });
      return boxes.at(-1) as Box;
    });
  const members = new Map<string, Member>();
  for (const name of servicesOf(topologies)) {
    const { group, short = name } = (focus.includes(name) ? undefined : groups.get(name)) ?? {};
    const box = group === undefined ? boxOf(focus.includes(name) ? "focus" : "service", name) : boxOf("group", group);
    box.members.push({ name, short, box, hears: new Set(), partitions: 0 });
    members.set(name, box.members.at(-1) as Member);
  }
  const memberOf = ({ service }: ServiceEndpoint): Member => members.get(service) as Member;

  for (const at of endpointsOf(topologies))
    memberOf(at).partitions = Math.max(memberOf(at).partitions, at.endpoint.partitions ?? 0);

  const flows = traceFlows(topologies);
  const wide = wideEndpoints(flows, (at) => memberOf(at).box);
  const [outer, inner, pairs] = [new Bundles<Box>(), new Bundles<Member>(), new Bundles<Member>()];
  // Responses come last, since they get a line only where no request has one.
  for (const [index, flow] of [...flows.entries()].sort(([, a], [, b]) => +isResponse(a) - +isResponse(b))) {
    const kind = isResponse(flow) ? "response" : kindOf((flow.senders[0] as ServiceEndpoint).endpoint);
    const carried = { index, kind, possible: flow.routingKey === undefined };
    const senders = new Set(flow.senders.map(memberOf));
    const receivers = new Set(flow.receivers.filter((at) => !wide.has(at.endpoint)).map(memberOf));
    for (const listener of flow.receivers.filter((at) => wide.has(at.endpoint)).map(memberOf)) {
      for (const sender of senders) if (sender !== listener) listener.hears.add(sender);
    }
    if (needsJunction(senders.size, receivers.size)) {
      const junction = boxOf("junction", channelName(flow.channel));
      for (const { box } of senders) outer.add(box, junction, carried);
      for (const { box } of receivers) outer.add(junction, box, carried);
      continue;
    }
    for (const from of senders) {
      for (const to of receivers) {
        if (from === to || (kind === "response" && pairs.between(from, to))) continue;
        pairs.add(from, to, carried);
        if (from.box === to.box) inner.add(from, to, carried);
        else outer.add(from.box, to.box, carried);
      }
    }
  }
  return { boxes, bundles: byImportance(outer.all), inner: inner.all };
}

export function isResponse({ senders }: Flow): boolean {
  return senders.every(({ endpoint }) => answers(endpoint));
}

function wideEndpoints(flows: readonly Flow[], boxOf: (at: ServiceEndpoint) => Box): Set<Endpoint> {
  const heard = new Map<Endpoint, Set<Box>>();
  for (const { senders, receivers } of flows) {
    for (const at of receivers) {
      if (!hasWildcard(at.endpoint.routingKey || "#") || boxOf(at).role === "focus") continue;
      const boxes = entryOf(heard, at.endpoint, () => new Set<Box>());
      for (const sender of senders) if (boxes.add(boxOf(sender)).size > maxBoxesHeard) break;
    }
  }
  return new Set([...heard].filter(([, boxes]) => boxes.size > maxBoxesHeard).map(([endpoint]) => endpoint));
}

class Bundles<End> {
  readonly all: Bundle<End>[] = [];
  readonly #byEnds = new Map<End, Map<End, Bundle<End>>>();

  between(one: End, other: End): Bundle<End> | undefined {
    return this.#byEnds.get(one)?.get(other) ?? this.#byEnds.get(other)?.get(one);
  }

  add(from: End, to: End, { index, kind, possible }: { index: number; kind: Kind; possible: boolean }): void {
    let bundle = this.between(from, to);
    if (!bundle) {
      bundle = { from, to, twoWay: false, kind, possible, flows: new Set() };
      entryOf(this.#byEnds, from, () => new Map()).set(to, bundle);
      this.all.push(bundle);
    }
    bundle.twoWay ||= bundle.from !== from;
    bundle.possible &&= possible;
    if (bundle.kind !== kind) bundle.kind = "mixed";
    bundle.flows.add(index);
  }
}

/** Bundles of one weight take turns among the boxes, so that none looks like a hub just because it came first. */
function byImportance(bundles: readonly Bundle<Box>[]): Bundle<Box>[] {
  const lines = new Map<Box, number>();
  const turnAt = (box: Box): number => lines.set(box, (lines.get(box) ?? 0) + 1).get(box) as number;
  return bundles
    .toSorted((a, b) => b.flows.size - a.flows.size)
    .map((bundle) => {
      const [one, other] = [turnAt(bundle.from), turnAt(bundle.to)];
      return { bundle, isFirst: one === 1 || other === 1, turn: Math.max(one, other) };
    })
    .sort((a, b) => +b.isFirst - +a.isFirst || b.bundle.flows.size - a.bundle.flows.size || a.turn - b.turn)
    .map(({ bundle }) => bundle);
}

/** The width of a bundle's line, in pixels. */
export function thicknessOf({ flows }: Bundle<Box>): number {
  return Math.min(1 + Math.round(Math.log2(flows.size)) / 2, 3);
}

/** What a picture lacks that draws so many bundles and inner ones, and hides so many services. Its reader is told. */
export function leftOut(overview: Overview, drawn: { bundles: number; inner: number; hidden?: number }): string[] {
  const { bundles, inner } = overview;
  return [
    drawn.hidden ? `${drawn.hidden} services` : "",
    drawn.bundles < bundles.length ? `${bundles.length - drawn.bundles} of ${bundles.length} lines` : "",
    drawn.inner < inner.length ? `flows within ${drawn.inner > 0 ? "large groups" : "groups"}` : "",
  ].filter(Boolean);
}
