import { entryOf } from "../maps.js";

type Neighbours<Node> = Map<Node, Set<Node>>;

/** Which nodes stand left of which. A layered layout is as many columns wide as the longest chain among them. */
export class Chains<Node> {
  readonly #toLeft: Neighbours<Node> = new Map();
  readonly #toRight: Neighbours<Node> = new Map();

  joins(one: Node, other: Node): boolean {
    return [this.#toLeft, this.#toRight].some((side) => side.get(one)?.has(other));
  }

  /** The longest chain that would run through the two, or `Infinity` if they would close a ring. */
  lengthWith(left: Node, right: Node): number {
    const after = chainsFrom(right, this.#toRight);
    return after.has(left) ? Infinity : (after.get(right) ?? 0) + (chainsFrom(left, this.#toLeft).get(left) ?? 0);
  }

  /** The two must not close a ring. */
  add(left: Node, right: Node): void {
    entryOf(this.#toRight, left, () => new Set()).add(right);
    entryOf(this.#toLeft, right, () => new Set()).add(left);
  }
}

/** Every node that can be reached from `start`, with the number of nodes in the longest chain that it begins. */
function chainsFrom<Node>(start: Node, next: Neighbours<Node>, lengths = new Map<Node, number>()): Map<Node, number> {
  let longest = 0;
  for (const node of next.get(start) ?? []) {
    if (!lengths.has(node)) chainsFrom(node, next, lengths);
    longest = Math.max(longest, lengths.get(node) ?? 0);
  }
  return lengths.set(start, longest + 1);
}
