import { entryOf } from "../maps.js";
import type { Rule } from "../schema/rules.js";
import { bestOf, type Demands, type Example, madeOf, ofKind, sizesOf, type Tools } from "./demands.js";

/** The smallest object that meets the demands. */
export function findObject(demands: Demands, tools: Tools): Example | undefined {
  return new ObjectSearch(demands, tools).find();
}

/** A rule for the fields whose names meet another. */
interface Fields {
  readonly names: Rule;
  readonly rule: Rule;
}

/** The fields that the object has so far, each with all that is asked of its value. */
type Placed = ReadonlyMap<string, Rule>;

class ObjectSearch {
  readonly #tools: Tools;
  readonly #sizes: { min: number; max: number };
  /** What holds for a field if the object has it. */
  readonly #byName = new Map<string, Rule[]>();
  readonly #byRule: Fields[] = [];
  /** The fields that the object must have: with a given name, or under any that meets a rule. */
  readonly #needed = new Set<string>();
  readonly #neededSomewhere: Fields[] = [];

  constructor(demands: Demands, tools: Tools) {
    const { rules } = tools;
    this.#tools = tools;
    this.#sizes = sizesOf(demands);
    const ask = (name: string, rule: Rule): void => void entryOf(this.#byName, name, () => []).push(rule);
    for (const { name } of ofKind(demands.pass, "required")) this.#needed.add(name);
    for (const { name } of ofKind(demands.fail, "required")) ask(name, rules.nothing);
    for (const { names, rule } of ofKind(demands.pass, "fields")) {
      if (typeof names === "string") ask(names, rule);
      else this.#byRule.push({ names, rule });
    }
    for (const { names, rule } of ofKind(demands.fail, "fields")) {
      if (typeof names === "string") {
        ask(names, rules.not(rule));
        this.#needed.add(names);
      } else this.#neededSomewhere.push({ names, rule: rules.not(rule) });
    }
  }

  find(): Example | undefined {
    const placed = new Map(Array.from(this.#needed, (name) => [name, this.#ruleFor(name)]));
    return [...placed.values()].every(this.#tools.find) ? this.#place(placed, 0) : undefined;
  }

  /** Tries each name for each field that is needed somewhere. */
  #place(placed: Placed, done: number): Example | undefined {
    const { rules, judge, budget, find } = this.#tools;
    if (Math.max(placed.size, this.#sizes.min) > this.#sizes.max) return undefined;
    const needed = this.#neededSomewhere[done];
    if (!needed) return this.#fill(new Map(placed));
    return bestOf(this.#names(needed.names, placed), (name) => {
      const rule = rules.all([placed.get(name) ?? this.#ruleFor(name), needed.rule]);
      if (judge.meets(needed.names, name) === false || !find(rule)) return undefined;
      return budget.nested(() => this.#place(new Map(placed).set(name, rule), done + 1));
    });
  }

  #fill(placed: Map<string, Rule>): Example | undefined {
    const { rules, find } = this.#tools;
    while (placed.size < this.#sizes.min) {
      const name = first(
        this.#names(rules.anything, placed),
        (each) => !placed.has(each) && !!find(this.#ruleFor(each)),
      );
      if (name === undefined) return undefined;
      placed.set(name, this.#ruleFor(name));
    }
    const fields: [string, Example][] = [];
    for (const [name, rule] of placed) {
      const example = find(rule);
      if (!example) return undefined;
      fields.push([name, example]);
    }
    return madeOf(Object.fromEntries(fields.map(([name, { value }]) => [name, value])), fields);
  }

  #ruleFor(name: string): Rule {
    const matching = this.#byRule.filter(({ names }) => this.#tools.judge.meets(names, name));
    return this.#tools.rules.all([...(this.#byName.get(name) ?? []), ...matching.map(({ rule }) => rule)]);
  }

  /** Every name that is known, and a new one for each way in which the rules for names can fall. */
  *#names(among: Rule, placed: Placed): Generator<string> {
    const { rules } = this.#tools;
    const known = [...new Set([...this.#byName.keys(), ...placed.keys()])];
    yield* known;
    const splits = new Set([...this.#byRule, ...this.#neededSomewhere].map(({ names }) => names));
    yield* this.#newNames(
      rules.all([rules.type("string"), among, rules.not(rules.among(known))]),
      [...splits],
      placed.size,
    );
  }

  *#newNames(within: Rule, [split, ...splits]: readonly Rule[], number: number): Generator<string> {
    const { rules, judge, find } = this.#tools;
    const name = ["extra", `extra${number}`].find((each) => judge.meets(within, each)) ?? find(within)?.value;
    if (typeof name !== "string") return;
    if (!split) return yield name;
    for (const side of [rules.not(split), split]) yield* this.#newNames(rules.all([within, side]), splits, number);
  }
}

function first<T>(things: Iterable<T>, suits: (thing: T) => boolean): T | undefined {
  for (const thing of things) if (suits(thing)) return thing;
  return undefined;
}
