import type { Budget } from "../budget.js";
import { entryOf, memo } from "../maps.js";
import { Automaton } from "../regex/automaton.js";
import type { Expression } from "../regex/expression.js";
import { decimalOf, isMultiple } from "./decimal.js";
import { isObject } from "./json-pointer.js";
import { type Rule, type Test, typeOf } from "./rules.js";

/** Whether a value meets a rule, or `undefined` where that cannot be told. */
type Verdict = boolean | undefined;

/** The same samples meet the same patterns in one schema after another. */
const knownMatches = memo<boolean>(1000);

/** Holds values against rules. */
export class Judge {
  readonly #budget: Budget;
  readonly #automata = new Map<Expression, Automaton>();
  /** Values share their parts, and each part is judged once. */
  readonly #verdicts = new WeakMap<object, Map<Rule, { verdict: Verdict }>>();

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  meets(rule: Rule, value: unknown): Verdict {
    const judge = (): Verdict => this.#budget.nested(() => this.#judge(rule, value));
    if (typeof value !== "object" || value === null || !("parts" in rule)) return judge();
    const verdicts = this.#verdicts.get(value) ?? new Map<Rule, { verdict: Verdict }>();
    this.#verdicts.set(value, verdicts);
    return entryOf(verdicts, rule, () => ({ verdict: judge() })).verdict;
  }

  #judge(rule: Rule, value: unknown): Verdict {
    switch (rule.kind) {
      case "all":
        return every(rule.parts, (part) => this.meets(part, value));
      case "any":
        return not(every(rule.parts, (part) => not(this.meets(part, value))));
      case "not":
        return not(this.meets(rule.of, value));
      case "link":
        return this.meets(rule.target(), value);
      default:
        return this.passes(rule, value);
    }
  }

  passes(test: Test, value: unknown): Verdict {
    if (test.on && test.on !== typeOf(value)) return true;
    switch (test.kind) {
      case "type":
        return test.types.includes(typeOf(value));
      case "values":
        return test.values.has(value);
      case "bound": {
        const size = this.#sizeOf(value);
        return size === test.limit ? !test.exclusive : size > test.limit === (test.side === "min");
      }
      case "multiple":
        return isMultiple(decimalOf(value as number), decimalOf(test.of));
      case "pattern":
        return this.#matches(test, value as string);
      case "items":
        return every(this.#distinct((value as unknown[]).slice(test.from, test.to)), (item) =>
          this.meets(test.rule, item),
        );
      case "unique":
        return new Set((value as unknown[]).map((item) => this.#textOf(item))).size === (value as unknown[]).length;
      case "fields":
        return this.#fields(test.names, test.rule, value as Record<string, unknown>);
      case "required":
        return Object.hasOwn(value as object, test.name);
      case "opaque":
        return test.lenient ?? test.passes?.(value as string);
    }
  }

  #matches({ source, expression }: Extract<Test, { kind: "pattern" }>, text: string): boolean {
    const run = (): boolean =>
      entryOf(this.#automata, expression, () => new Automaton([expression], [], this.#budget)).accepts(text);
    return text.length > 100 ? run() : knownMatches(`${text.length} ${text}${source}`, run);
  }

  #fields(names: string | Rule, rule: Rule, object: Record<string, unknown>): Verdict {
    if (typeof names === "string") return !Object.hasOwn(object, names) || this.meets(rule, object[names]);
    return every(Object.keys(object), (name) => {
      const applies = this.meets(names, name);
      if (applies === false) return true;
      const met = this.meets(rule, object[name]);
      return applies ? met : met || undefined;
    });
  }

  #distinct(items: readonly unknown[]): Set<unknown> {
    this.#budget.spend(items.length / 50);
    return new Set(items);
  }

  /** A number itself, or the count of characters, items or fields. */
  #sizeOf(value: unknown): number {
    if (typeof value === "number") return value;
    if (typeof value === "string") return value.length - (value.match(/[\u{10000}-\u{10ffff}]/gu)?.length ?? 0);
    return Array.isArray(value) ? value.length : Object.keys(value as object).length;
  }

  /** The same text for equal values, whatever the order of their fields. */
  #textOf(value: unknown): string {
    return JSON.stringify(value, (_, part: unknown) => {
      this.#budget.spend(typeof part === "string" ? 1 + part.length / 10 : 1);
      return isObject(part) ? Object.fromEntries(Object.entries(part).sort(([a], [b]) => (a < b ? -1 : 1))) : part;
    });
  }
}

function every<T>(things: Iterable<T>, judge: (thing: T) => Verdict): Verdict {
  let all: Verdict = true;
  for (const thing of things) {
    const verdict = judge(thing);
    if (verdict === false) return false;
    if (verdict === undefined) all = undefined;
  }
  return all;
}

function not(verdict: Verdict): Verdict {
  return verdict === undefined ? undefined : !verdict;
}
