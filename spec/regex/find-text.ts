import type { Budget } from "../budget.js";
import { entryOf } from "../maps.js";
import type { Automaton, State } from "./automaton.js";

/** The states after a number of characters, each with one way to it from the states before. */
interface Layer {
  readonly ways: ReadonlyMap<State, { readonly from: State; readonly character: string }>;
  next?: Layer;
}

/** How many states a quick search follows at once. */
const quickWidth = 16;

/** A text of `min` to `max` characters that the automaton accepts, and a short one; or `undefined` if there is none. */
export function findText(automaton: Automaton, min: number, max: number, budget: Budget): string | undefined {
  const task = { automaton, alphabet: automaton.alphabet(), min, max, budget };
  // Patterns together may have as many states as their product. A few paths, or one pattern alone, often settle it.
  const quick = search(task, automaton.start, quickWidth);
  if (quick !== undefined) return quick;
  if (automaton.partialStarts().some((start) => search(task, start, Infinity) === undefined)) return undefined;
  return search(task, automaton.start, Infinity);
}

interface Task {
  readonly automaton: Automaton;
  readonly alphabet: readonly string[];
  readonly min: number;
  readonly max: number;
  readonly budget: Budget;
}

function search({ automaton, alphabet, min, max, budget }: Task, start: State, width: number): string | undefined {
  const advance = ({ ways: before }: Layer, passed?: Set<State>): Layer => {
    const ways = new Map<State, { from: State; character: string }>();
    for (const from of before.keys()) {
      if (ways.size >= width) break;
      budget.spend(alphabet.length);
      for (const character of alphabet) {
        const state = automaton.after(from, character);
        if (state && !ways.has(state) && !passed?.has(state)) ways.set(state, { from, character });
      }
    }
    return { ways };
  };

  let layer: Layer = { ways: new Map([[start, { from: start, character: "" }]]) };
  const layers = [layer];
  // Up to the least length, the layers soon go round in a ring, which is then only followed.
  const successors = new Map<string, Layer>();
  for (; layers.length <= min && layer.ways.size > 0; layers.push(layer)) {
    budget.spend(0.1);
    const last = layer;
    last.next ??= entryOf(successors, Array.from(last.ways.keys(), ({ id }) => id).join(), () => advance(last));
    layer = last.next;
  }
  // From there on, a second way to a state is no better than the first.
  for (const passed = new Set<State>(); layers.length - 1 <= max && layer.ways.size > 0; layers.push(layer)) {
    for (const state of layer.ways.keys()) {
      if (state.accepts) return textTo(state, layers);
      passed.add(state);
    }
    layer = advance(layer, passed);
  }
  return undefined;
}

function textTo(end: State, layers: readonly Layer[]): string {
  const characters: string[] = [];
  let state = end;
  for (const { ways } of layers.toReversed()) {
    const way = ways.get(state);
    if (!way) throw new Error("A state is missing from its layer.");
    characters.push(way.character);
    state = way.from;
  }
  return characters.reverse().join("");
}
