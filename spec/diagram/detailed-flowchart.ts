import { entryOf } from "../maps.js";
import { Identifiers } from "../text.js";
import { type Endpoint, type TopologyInput, type Transport, transportOf } from "../topology/model.js";
import { type Channel, System } from "../topology/system.js";
import { partitionsNote } from "./kinds.js";
import { asText } from "./mermaid-text.js";

const looks = {
  service: { open: "[", close: "]", style: "fill:#dbeafe,stroke:#2563eb" },
  topic: { open: "{{", close: "}}", style: "fill:#dcfce7,stroke:#16a34a" },
  direct: { open: "[", close: "]", style: "fill:#ffedd5,stroke:#ea580c" },
  headers: { open: "((", close: "))", style: "fill:#f3e8ff,stroke:#9333ea" },
  fanout: { open: "[/", close: "\\]", style: "fill:#fef9c3,stroke:#ca8a04" },
  queue: { open: "[(", close: ")]", style: "fill:#e0f2fe,stroke:#0891b2" },
  other: { open: "([", close: "])", style: "fill:#f1f5f9,stroke:#64748b" },
};
type Look = keyof typeof looks;

interface ChartNode {
  readonly id: string;
  readonly name: string;
  readonly look: Look;
  readonly transport: Transport;
}

/**
 * Services, the exchanges and queues between them, and routing keys on the edges. Responses are dotted, and several
 * transports become subgraphs.
 */
export function detailedFlowchart(topologies: readonly TopologyInput[]): string {
  const system = new System(topologies);
  const chart = new Flowchart();
  for (const topology of topologies) chart.service(transportOf(topology), topology.serviceName);

  for (const at of system.endpoints) {
    const { endpoint } = at;
    const service = chart.service(at.transport, at.service);
    const channel = chart.channel(system.channelOf(at));
    const destination = system.destinationOf(at);
    const arrow = endpoint.pattern === "service-response" ? "-.->" : "-->";
    if (endpoint.direction === "publish") {
      chart.connect(service, arrow, channel, labelOf(endpoint));
      continue;
    }
    chart.connect(channel, arrow, destination ? chart.channel(destination) : service, labelOf(endpoint));
    if (endpoint.partitions) chart.connect(channel, arrow, service, `(${partitionsNote(endpoint.partitions)})`);
    const responses = system.responseChannelOf(at);
    if (responses?.subscriptions.size) {
      chart.connect(service, "-.->", chart.channel(responses), endpoint.responseKey || endpoint.routingKey);
    }
  }
  return chart.toString();
}

function labelOf({ routingKey, bindingArguments }: Endpoint): string | undefined {
  if (routingKey || !bindingArguments) return routingKey;
  return Object.entries(bindingArguments)
    .map(([name, value]) => `${name}=${typeof value === "object" ? JSON.stringify(value) : String(value)}`)
    .join(",");
}

class Flowchart {
  readonly #ids = new Identifiers();
  readonly #nodes = new Map<Channel | string, ChartNode>();
  readonly #edges = new Map<string, { from: string; arrow: string; to: string; labels: Set<string> }>();

  service(transport: Transport, name: string): ChartNode {
    return entryOf(this.#nodes, `${transport} ${name}`, () => this.#node("service", transport, name));
  }

  channel(channel: Channel): ChartNode {
    const look = Object.hasOwn(looks, channel.kind) ? (channel.kind as Look) : "other";
    return entryOf(this.#nodes, channel, () => this.#node(look, channel.transport, channel.name));
  }

  connect({ id: from }: ChartNode, arrow: string, { id: to }: ChartNode, label: string | undefined): void {
    const edge = entryOf(this.#edges, from + arrow + to, () => ({ from, arrow, to, labels: new Set<string>() }));
    if (label) edge.labels.add(label);
  }

  toString(): string {
    const nodes = [...this.#nodes.values()];
    const transports = new Set(nodes.map((node) => node.transport));
    const declarations =
      transports.size < 2
        ? nodes.map(declare)
        : [...transports].flatMap((transport) => [
            `subgraph ${this.#ids.take(`transport ${transport}`)}["${asText(transport.toUpperCase())}"]`,
            ...nodes.filter((node) => node.transport === transport).map((node) => `  ${declare(node)}`),
            "end",
          ]);
    const edges = [...this.#edges.values()].map(({ from, arrow, to, labels }) => {
      const label = labels.size > 0 ? `|"${[...labels].map(asText).join("<br>")}"|` : "";
      return `${from} ${arrow}${label} ${to}`;
    });
    const styles = [...new Set(nodes.map((node) => node.look))].map(
      (look) => `classDef ${look} ${looks[look].style},color:#0f172a`,
    );
    return `${["flowchart LR", ...declarations, ...edges, ...styles].join("\n  ")}\n`;
  }

  /** The prefix keeps an identifier from being one of Mermaid's keywords, such as `end`. */
  #node(look: Look, transport: Transport, name: string): ChartNode {
    return { id: this.#ids.take(`${look} ${name}`), name, look, transport };
  }
}

function declare({ id, name, look }: ChartNode): string {
  return `${id}${looks[look].open}"${asText(name || "(unnamed)")}"${looks[look].close}:::${look}`;
}
