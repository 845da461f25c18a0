import { type Topology, traceFlows } from "hopline/spec";
import { type GroupMap, groupServices } from "../../spec/diagram/groups.js";
import { channelName } from "../../spec/diagram/kinds.js";
import { type Bundle, isResponse, leftOut, overviewOf, servicesOf, thicknessOf } from "../../spec/diagram/overview.js";
import { type Density, labelOf, layOutOverview } from "../diagram/overview-layout.js";
import { shortened } from "../diagram/typeset.js";
import type { Declared } from "../live/declared.js";
import { driftSeverities } from "../live/drift/finding.js";
import { findDrift } from "../live/drift.js";
import type { Diagram, Frame, MapBox, MapLine, SystemMap } from "./api.js";
import type { CountParked } from "./figures/rows.js";
import type { Sample } from "./figures/sampler.js";

/** A service has two lines: its name, and its figures. */
const roomy: Density = {
  font: 13,
  header: 26,
  row: 44,
  gap: 6,
  alone: 48,
  padding: 8,
  arcs: 24,
  short: false,
  characters: 26,
  least: 190,
  aside: 80,
  spacing: { across: 70, down: 40 },
};
const airy: Density = { ...roomy, spacing: { across: 110, down: 130 } };
const dense: Density = {
  ...roomy,
  header: 22,
  row: 37,
  gap: 3,
  alone: 37,
  padding: 6,
  arcs: 20,
  short: true,
  spacing: { across: 44, down: 26 },
};

/** Fewer services than this are easier to read without groups. */
const groupsFrom = 13;

/** The system's diagram, and where the broker differs from the files. */
export class SystemMaps {
  readonly #declared: Declared;
  readonly #groups: GroupMap | undefined;
  #latest: { readonly of: string; readonly diagram: Diagram } | undefined;

  constructor(declared: Declared, groups: GroupMap | undefined) {
    this.#declared = declared;
    this.#groups = groups;
  }

  mapOf(sample: Sample, countParked: CountParked): SystemMap {
    const { topologies } = sample.roster;
    const of = JSON.stringify(topologies, (name, value) => (/schema$/i.test(name) ? undefined : value));
    if (this.#latest?.of !== of) this.#latest = { of, diagram: diagramOf(topologies, this.#groups) };
    return {
      diagram: this.#latest.diagram,
      hasFiles: this.#declared.services.size > 0,
      findings: this.#drift(sample, countParked),
    };
  }

  /** As `hopline drift` finds it, but from the sample's figures: its own counts may take a message from a dead queue. */
  #drift({ live, states, deadQueues }: Sample, countParked: CountParked): SystemMap["findings"] {
    const dead = new Set([...deadQueues.keys()].map(({ name }) => name));
    const counts = new Map<string, { messages: number; consumers: number }>();
    for (const [name, { ready, consumers }] of states) {
      const messages = dead.has(name) ? countParked(name) : ready;
      if (messages !== null && consumers !== null) counts.set(name, { messages, consumers });
    }
    const obstacle = { cause: "the broker does not tell them", remedy: "See the overview" };
    const unknown = [...this.#declared.queues.keys(), ...dead].filter((name) => states.has(name) && !counts.has(name));
    return findDrift(this.#declared, live, counts, new Map(unknown.map((name) => [name, obstacle])))
      .map(({ code, service, message, fix }) => ({ severity: driftSeverities[code], code, service, message, fix }))
      .sort((a, b) => +isAboutParking(a) - +isAboutParking(b) || a.severity.localeCompare(b.severity));
  }
}

/** The map shows that as a figure already, so it comes last. */
function isAboutParking({ code }: { code: string }): boolean {
  return code === "parked-messages";
}

function diagramOf(topologies: readonly Topology[], groups: GroupMap | undefined): Diagram {
  const services = servicesOf(topologies);
  const overview = overviewOf(
    topologies,
    groupServices(services, groups ?? (services.length < groupsFrom ? {} : undefined)),
  );
  const { width, height, density, frameOf, lines, arcs } = layOutOverview(overview, [airy, roomy, dense]);
  const boxOf = (name: string, label: string, frame: Frame, aside = 0): MapBox => ({
    ...frame,
    name,
    label: shortened(label, density.font, frame.width - 2 * density.padding - aside),
  });
  const boxesFor = (role: string): MapBox[] =>
    overview.boxes.filter((box) => box.role === role).map((box) => boxOf(box.name, box.name, frameOf(box)));
  const lineOf = ({ kind, twoWay, possible, flows }: Bundle<unknown>, path: string, width: number): MapLine => {
    return { path, kind, twoWay, possible, width, flows: [...flows] };
  };
  const namesOf = (ends: readonly { service: string }[]): string[] => [...new Set(ends.map(({ service }) => service))];
  const members = overview.boxes.flatMap((box) => box.members);
  const hearsWidely = members.some(({ hears }) => hears.size > 0);
  return {
    width,
    height,
    groups: boxesFor("group"),
    junctions: boxesFor("junction"),
    services: members.map((member) => boxOf(member.name, labelOf(member, density), frameOf(member), density.aside)),
    lines: [
      ...lines.map(({ bundle, path }) => lineOf(bundle, path, thicknessOf(bundle) + 0.5)),
      ...arcs.map(({ bundle, path }) => lineOf(bundle, path, 1)),
    ],
    flows: traceFlows(topologies).map((flow) => ({
      key: flow.routingKey,
      channel: channelName(flow.channel),
      isResponse: isResponse(flow),
      from: namesOf(flow.senders),
      to: namesOf(flow.receivers),
    })),
    omitted: [
      ...leftOut(overview, { bundles: lines.length, inner: arcs.length }),
      ...(hearsWidely ? ["wildcards that hear most of the system"] : []),
    ],
  };
}
