import type { TopologyInput } from "../topology/model.js";
import { detailedFlowchart } from "./detailed-flowchart.js";
import { groupServices } from "./groups.js";
import { fitsMermaid } from "./mermaid-text.js";
import { overviewOf, servicesOf } from "./overview.js";
import { overviewFlowchart } from "./overview-flowchart.js";

/** How `mermaid` draws. */
export interface MermaidOptions {
  /**
   * By default, Mermaid draws no more than 50,000 characters or 500 edges, and only an overview is sure to fit.
   * Default: `"overview"` with `groups` or where the detail would not fit, and otherwise `"detail"`.
   */
  view?: "overview" | "detail";
  /**
   * The services of each group of an overview, where `*` stands for any text. A name in full comes before a pattern,
   * and an earlier pattern before a later one. A service that is not listed stands alone, so `{}` turns grouping off.
   * Default: by the names' first words.
   */
  groups?: Readonly<Record<string, readonly string[]>>;
}

/**
 * Draws topologies as a Mermaid flowchart. In detail, it shows services, the exchanges and queues between them, and
 * routing keys on the edges. An overview shows services in groups with their flows bundled, and stays within Mermaid's
 * limits at any size. Names stay text, whatever they hold.
 *
 * In detail, topic exchanges are hexagons, direct ones orange rectangles, headers exchanges circles and queues
 * cylinders. Responses are dotted.
 */
export function mermaid(topologies: readonly TopologyInput[]): string;
/** As `mermaid(topologies)`, in the view and with the groups of your choice. */
export function mermaid(topologies: readonly TopologyInput[], options?: MermaidOptions): string;
// With one signature, `systems.map(mermaid)` would not compile, since it passes an index.
export function mermaid(topologies: readonly TopologyInput[], { view, groups }: MermaidOptions = {}): string {
  if (view === "detail") return detailedFlowchart(topologies);
  const detail = view || groups ? undefined : detailedFlowchart(topologies);
  if (detail && fitsMermaid(detail)) return detail;
  return overviewFlowchart(overviewOf(topologies, groupServices(servicesOf(topologies), groups)));
}
