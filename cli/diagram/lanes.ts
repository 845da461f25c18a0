import { Chains } from "../../spec/diagram/chains.js";
import type { Kind } from "../../spec/diagram/kinds.js";
import { type Card, cardOf, type Link } from "./picture.js";

/** Earlier kinds have the first claim on running left to right, so a caller stands left of its server. */
const precedence: Kind[] = ["request", "queue", "event", "response"];

/**
 * For each two cards that have links between them, which stands on the left. That is the sender, unless this would close
 * a ring or make the picture more than `columns` wide: left to itself, a layout strings a tangle out into one long row.
 */
export function lanesOf(links: readonly Link[], columns: number): [left: Card, right: Card][] {
  const lanes: [Card, Card][] = [];
  const chains = new Chains<Card>();
  for (const link of links.toSorted((a, b) => precedence.indexOf(a.kind) - precedence.indexOf(b.kind))) {
    const [from, to] = [cardOf(link.from), cardOf(link.to)];
    if (from === to || chains.joins(from, to)) continue;
    const width = chains.lengthWith(from, to);
    const [left, right] = width <= columns || width <= chains.lengthWith(to, from) ? [from, to] : [to, from];
    chains.add(left, right);
    lanes.push([left, right]);
  }
  return lanes;
}
