import type { Rule } from "../schema/rules.js";
import {
  bestOf,
  type Demands,
  doubtful,
  type Example,
  madeOf,
  maxSize,
  ofKind,
  sizesOf,
  type Tools,
} from "./demands.js";

/** The shortest array that meets the demands. */
export function findArray(demands: Demands, tools: Tools): Example | undefined {
  return new ArraySearch(demands, tools).find();
}

/** What has been asked of single items, by their index. */
type Placed = ReadonlyMap<number, Rule>;

class ArraySearch {
  readonly #demands: Demands;
  readonly #tools: Tools;
  readonly #sizes: { min: number; max: number };
  /** Items from this index on are all alike, and are never asked for one by one. */
  readonly #reach: number;

  constructor(demands: Demands, tools: Tools) {
    this.#demands = demands;
    this.#tools = tools;
    this.#sizes = sizesOf(demands);
    const edges = ofKind([...demands.pass, ...demands.fail], "items").map(({ from, to }) =>
      to < Infinity ? to : from,
    );
    const twins = ofKind(demands.fail, "unique").length * 2;
    this.#reach = edges.reduce((a, b) => Math.max(a, b), 0) + ofKind(demands.fail, "items").length + twins;
  }

  find(): Example | undefined {
    return this.#place(new Map(), 0);
  }

  /** To fail a test of items, the array needs an item that breaks it. This tries each place for one after another. */
  #place(placed: Placed, done: number): Example | undefined {
    const { rules, budget, find } = this.#tools;
    const test = ofKind(this.#demands.fail, "items")[done];
    if (!test) return ofKind(this.#demands.fail, "unique").length > 0 ? this.#withTwins(placed) : this.#fill(placed);
    return bestOf(this.#indexes(test.from, test.to), (index) => {
      const next = new Map(placed).set(index, rules.all([this.#ruleAt(index, placed), rules.not(test.rule)]));
      return find(this.#ruleAt(index, next)) && budget.nested(() => this.#place(next, done + 1));
    });
  }

  /** Two items under one rule get the same example. */
  #withTwins(placed: Placed): Example | undefined {
    return bestOf(this.#indexes(1, Infinity), (second) =>
      bestOf(this.#indexes(0, second), (first) => {
        const both = this.#tools.rules.all([first, second].map((index) => this.#ruleAt(index, placed)));
        return this.#fill(new Map(placed).set(first, both).set(second, both));
      }),
    );
  }

  #fill(placed: Placed): Example | undefined {
    const { rules, budget, find } = this.#tools;
    const length = Math.max(this.#sizes.min, ...Array.from(placed.keys(), (index) => index + 1));
    if (length > this.#sizes.max) return undefined;
    if (length > maxSize) return doubtful([], "lists this long");
    const unique = ofKind(this.#demands.pass, "unique").length > 0;
    const items: Example[] = [];
    const values: unknown[] = [];
    while (values.length < length) {
      const rule = this.#ruleAt(values.length, placed);
      const item = find(unique ? rules.all([rule, rules.not(rules.among(values))]) : rule);
      if (!item) {
        // Under different rules, another choice for an earlier item might have left a value for this one.
        const hopeless = !find(rule) || values.every((_, index) => this.#ruleAt(index, placed) === rule);
        return hopeless ? undefined : doubtful(values, "whether enough different items exist");
      }
      items.push(item);
      const copies = unique || values.length < this.#reach ? 1 : length - values.length;
      budget.spend(copies / 10);
      for (let copy = 0; copy < copies; copy++) values.push(item.value);
    }
    return madeOf(
      values,
      items.map((item) => ["[]", item]),
    );
  }

  #ruleAt(index: number, placed: Placed): Rule {
    const tests = ofKind(this.#demands.pass, "items").filter(({ from, to }) => from <= index && index < to);
    this.#tools.budget.spend(this.#demands.pass.length / 10);
    return placed.get(index) ?? this.#tools.rules.all(tests.map(({ rule }) => rule));
  }

  *#indexes(from: number, to: number): Generator<number> {
    for (let index = from; index < Math.min(to, this.#reach, this.#sizes.max); index++) yield index;
  }
}
