import { entryOf } from "../maps.js";
import { Identifiers } from "../text.js";
import { Chains } from "./chains.js";
import { colours, partitionsNote } from "./kinds.js";
import { asText, fitsMermaid } from "./mermaid-text.js";
import { type Box, type Bundle, leftOut, type Member, type Overview, thicknessOf } from "./overview.js";

const looks: Record<Box["role"] | "remark", string> = {
  group: "fill:#e8eef6,stroke:#94a3b8,color:#0f172a",
  service: "fill:#fff,stroke:#64748b,color:#0f172a",
  focus: "fill:#1d4ed8,stroke:#1d4ed8,color:#fff",
  junction: "fill:#64748b,stroke:#64748b,color:#fff",
  remark: "fill:#fef9c3,stroke:none,color:#713f12,font-size:13px",
};

/** Past these, Mermaid's layout grows too large to read long before it reaches its own limits. */
const most = {
  boxes: 300,
  /** Services that are named in their groups. */
  listed: 120,
  /** So few boxes keep all their lines, up to this many. */
  tangle: { boxes: 16, lines: 70 },
  /** The lines and columns of a picture that cannot have all lines. More boxes get a line each. */
  lines: 24,
  columns: 6,
  characters: 40,
};

/** An overview as a flowchart that Mermaid draws with its default limits, whatever the size of the system. */
export function overviewFlowchart(overview: Overview): string {
  for (let room = most.boxes; ; room = Math.floor(room * 0.8)) {
    const chart = flowchartOf(overview, room);
    if (fitsMermaid(chart)) return chart;
  }
}

/** `room` is the number of boxes, and of names in groups, that may be shown. */
function flowchartOf(overview: Overview, room: number): string {
  const boxes = mostImportant(overview, room);
  const ids = new Identifiers();
  const idOf = new Map(boxes.map((box) => [box, ids.take(`${box.role} ${box.name.slice(0, most.characters)}`)]));
  const bundles = overview.bundles.filter(({ from, to }) => idOf.has(from) && idOf.has(to));
  const { edges, columns } = edgesOf(bundles, boxes.length);
  const grouped = boxes.flatMap(({ role, members }) => (role === "group" ? members : []));
  const lists = grouped.length <= Math.min(most.listed, room);

  const hidden = overview.boxes.filter((box) => !idOf.has(box)).flatMap(({ members }) => members).length;
  const omitted = leftOut(overview, { bundles: edges.length, inner: 0, hidden });
  const nodes = neighboursTogether(boxes, edges).map((box) => ({
    id: idOf.get(box),
    label: labelOf(box, lists),
    look: box.role,
  }));
  const remark = { id: "remark", label: ["Not drawn:", ...omitted].map(asText).join("<br>"), look: "remark" as const };
  const shown = omitted.length > 0 ? [...nodes, remark] : nodes;
  const leftmost = boxes.find((box) => edges.every(({ right }) => right !== box)) ?? boxes[0];
  const byStyle = new Map<string, number[]>();
  for (const [index, { bundle }] of edges.entries()) {
    const style = `stroke:${colours[bundle.kind]},stroke-width:${thicknessOf(bundle)}px,stroke-opacity:0.6`;
    entryOf(byStyle, style, () => []).push(index);
  }
  // A tangle takes a column for nearly every box, so its columns stand close.
  const isTangle = edges.length > 2 * boxes.length;
  // A page shrinks a picture to its width, and scrolls through its height.
  const isLong = !isTangle && columns > 7 && columns ** 2 > boxes.length;
  const statements = [
    `flowchart ${isLong ? "TB" : "LR"}`,
    ...shown.map(({ id, label, look }) => `${id}(${look === "junction" ? `["${label}"]` : `"${label}"`}):::${look}`),
    ...edges.map(
      ({ left, right, bundle: { twoWay, possible } }) =>
        `${idOf.get(left)} ${twoWay ? "<" : ""}${possible ? "-.->" : "-->"} ${idOf.get(right)}`,
    ),
    // An unseen edge gives the remark a column before the first, where it covers no line.
    ...(omitted.length > 0 && leftmost ? [`remark ~~~ ${idOf.get(leftmost)}`] : []),
    ...[...byStyle].map(([style, indexes]) => `linkStyle ${indexes.join(",")} ${style}`),
    ...[...new Set(shown.map(({ look }) => look))].map((look) => `classDef ${look} ${looks[look]}`),
  ];
  const spacing = `nodeSpacing: 20, rankSpacing: ${isTangle ? 36 : 90}`;
  const settings = `config:\n  flowchart: { ${spacing}, padding: 8, wrappingWidth: 500 }`;
  return `---\n${settings}\n---\n${statements.join("\n  ")}\n`;
}

/** The boxes in their own order. Where not all fit, those in focus are kept, and those with the most lines. */
function mostImportant({ boxes, bundles }: Overview, room: number): Box[] {
  const weights = boxes.map(({ role }) => (role === "focus" ? bundles.length + 1 : 0));
  for (const { index } of bundles.flatMap(({ from, to }) => [from, to])) weights[index] = (weights[index] ?? 0) + 1;
  const kept = boxes.toSorted((a, b) => (weights[b.index] ?? 0) - (weights[a.index] ?? 0)).slice(0, room);
  return kept.sort((a, b) => a.index - b.index);
}

interface Edge {
  readonly left: Box;
  readonly right: Box;
  readonly bundle: Bundle<Box>;
}

/**
 * Mermaid puts an edge's start left of its end, and so strings a tangle out into one long row. A bundle that runs both
 * ways is turned to keep that row short. Where there are too many bundles to draw, none is taken that lengthens it.
 */
function edgesOf(bundles: readonly Bundle<Box>[], boxes: number): { edges: Edge[]; columns: number } {
  const room = Math.max(most.lines, boxes);
  const takesAll = bundles.length <= (boxes <= most.tangle.boxes ? most.tangle.lines : 1.5 * room);
  const chains = new Chains<Box>();
  const edges: Edge[] = [];
  let columns = 1;
  for (const bundle of takesAll ? bundles.toSorted((a, b) => +a.twoWay - +b.twoWay) : bundles) {
    const { from, to, twoWay } = bundle;
    // A junction has lines to very many boxes, which then stand on both of its sides.
    const meetsJunction = from.role === "junction" || to.role === "junction";
    const turned =
      twoWay && (meetsJunction ? edges.length % 2 === 1 : chains.lengthWith(to, from) < chains.lengthWith(from, to));
    const [left, right] = turned ? [to, from] : [from, to];
    const length = chains.lengthWith(left, right);
    if (!takesAll && length > most.columns) continue;
    if (length < Infinity) {
      chains.add(left, right);
      columns = Math.max(columns, length);
    }
    if (edges.push({ left, right, bundle }) === room && !takesAll) break;
  }
  return { edges, columns };
}

/** Mermaid starts from the order in which nodes are declared, and undoes few of the crossings that it causes. */
function neighboursTogether(boxes: readonly Box[], edges: readonly Edge[]): Box[] {
  const ordered = new Set<Box>();
  const visit = (box: Box): void => {
    if (ordered.has(box)) return;
    ordered.add(box);
    for (const { left, right } of edges) if (left === box || right === box) visit(left === box ? right : left);
  };
  for (const box of boxes) visit(box);
  return [...ordered];
}

function labelOf({ name, role, members }: Box, lists: boolean): string {
  if (role !== "group") return nameOf(name) + (members[0] ? noteOf(members[0]) : "");
  const listed = members.filter(({ hears }) => lists || hears.size > 0).slice(0, lists ? undefined : 3);
  const title = `<b>${nameOf(name)}</b>${lists ? "" : asText(` (${members.length})`)}`;
  return [title, ...listed.map((each) => nameOf(each.short) + noteOf(each))].join("<br>");
}

function noteOf({ hears, partitions }: Member): string {
  const notes = [hears.size > 0 && `hears ${hears.size}`, partitionsNote(partitions)].filter(Boolean);
  return notes.map((note) => `<br><i>${note}</i>`).join("");
}

/** A long name loses its middle: names tend to differ at their ends. */
function nameOf(name: string): string {
  const characters = [...(name || "(unnamed)")];
  if (characters.length > most.characters)
    characters.splice(most.characters / 2, characters.length - most.characters, "…");
  return asText(characters.join(""));
}
