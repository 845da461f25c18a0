import type { Budget } from "../budget.js";
import { entryOf } from "../maps.js";
import type { Expression } from "../regex/expression.js";

export const jsonTypes = ["null", "boolean", "number", "string", "array", "object"] as const;
export type JsonType = (typeof jsonTypes)[number];

export function typeOf(value: unknown): JsonType {
  return value === null ? "null" : Array.isArray(value) ? "array" : (typeof value as JsonType);
}

/** One thing that is asked of a value. As in JSON Schema, a value of another type than `on` passes. */
export type Test = Readonly<
  | { kind: "type"; on?: undefined; types: readonly JsonType[] }
  | { kind: "values"; on?: undefined; values: ReadonlySet<unknown> }
  /** Limits a number, or else a size. */
  | { kind: "bound"; on: JsonType; side: "min" | "max"; limit: number; exclusive: boolean }
  | { kind: "multiple"; on: "number"; of: number }
  | { kind: "pattern"; on: "string"; source: string; expression: Expression; wants: string; sample?: string }
  /** The items from one index up to another, where the array has them. */
  | { kind: "items"; on: "array"; from: number; to: number; rule: Rule }
  | { kind: "unique"; on: "array" }
  /** The field with a name, or those whose names meet a rule, where the object has them. */
  | { kind: "fields"; on: "object"; names: string | Rule; rule: Rule }
  | { kind: "required"; on: "object"; name: string }
  /** Something that cannot be reasoned about. `passes` may still tell of a given text, and if `lenient` any will do. */
  | {
      kind: "opaque";
      on?: JsonType;
      wants: string;
      sample?: string;
      lenient?: true;
      passes?(text: string): boolean | undefined;
    }
>;

type Form = Readonly<
  | Test
  | { kind: "all"; parts: readonly Rule[] }
  | { kind: "any"; parts: readonly Rule[] }
  | { kind: "not"; of: Rule }
  /** Another rule, made when it is needed. With `wants`, a refusal is put in those words, and not looked into. */
  | { kind: "link"; target: () => Rule; wants?: string }
>;

/** What a schema, or a part of one, asks of a value. */
export type Rule = Form & { readonly id: number };

/** Makes rules, one object for each, so that what two schemas have in common is seen at a glance. */
export class Rules {
  readonly #made = new Map<string, Rule>();
  readonly #budget: Budget;
  readonly anything = this.make("all ", { kind: "all", parts: [] });
  readonly nothing = this.make("any ", { kind: "any", parts: [] });
  /** Every field that a rule names. */
  readonly fieldNames = new Set<string>();

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  /** Rules with the same key must mean the same. */
  make(key: string, form: Form): Rule {
    return entryOf(this.#made, key, () => ({ ...form, id: this.#made.size }));
  }

  /** A rule that is taken for no other. */
  unique(form: Form): Rule {
    return this.make(`only ${this.#made.size}`, form);
  }

  /** A test that is costly to make, and so is made only where a value has to meet it. */
  deferred(key: string, make: () => Test): Rule {
    let test: Rule | undefined;
    return this.make(key, { kind: "link", target: () => (test ??= this.make(`test ${key}`, make())) });
  }

  all(rules: readonly Rule[]): Rule {
    return this.#join("all", rules, this.nothing);
  }

  any(rules: readonly Rule[]): Rule {
    return this.#join("any", rules, this.anything);
  }

  not(of: Rule): Rule {
    if (of === this.anything) return this.nothing;
    if (of === this.nothing) return this.anything;
    return of.kind === "not" ? of.of : this.make(`not ${of.id}`, { kind: "not", of });
  }

  lazy(make: () => Rule): Rule {
    let target: Rule | undefined;
    return this.unique({ kind: "link", target: () => (target ??= make()) });
  }

  /** The same rule, with words for it. */
  worded(wants: string, rule: Rule): Rule {
    if (rule === this.anything) return rule;
    return this.make(`${rule.id} as ${wants}`, { kind: "link", target: () => rule, wants });
  }

  type(...types: JsonType[]): Rule {
    return this.make(`type ${types}`, { kind: "type", types });
  }

  /** That a value equals one of these. */
  among(values: readonly unknown[]): Rule {
    this.#budget.spend(values.length / 4);
    const isCompound = (value: unknown): value is object => typeof value === "object" && value !== null;
    const plain = values.filter((value) => !isCompound(value));
    const listed = plain.length > 0 && this.make(JSON.stringify(plain), { kind: "values", values: new Set(plain) });
    return this.any([listed || this.nothing, ...values.filter(isCompound).map((value) => this.#equal(value))]);
  }

  bound(on: JsonType, side: "min" | "max", limit: number, exclusive = false): Rule {
    return this.make(`${side} ${on} ${limit} ${exclusive}`, { kind: "bound", on, side, limit, exclusive });
  }

  items(from: number, to: number, rule: Rule): Rule {
    if (rule === this.anything) return rule;
    if (rule === this.nothing) return this.bound("array", "max", from);
    return this.make(`items ${from} ${to} ${rule.id}`, { kind: "items", on: "array", from, to, rule });
  }

  fields(names: string | Rule, rule: Rule): Rule {
    if (typeof names === "string") this.fieldNames.add(names);
    if (rule === this.anything) return rule;
    const key = typeof names === "string" ? `field ${rule.id} ${names}` : `fields ${rule.id} ${names.id}`;
    return this.make(key, { kind: "fields", on: "object", names, rule });
  }

  required(name: string): Rule {
    this.fieldNames.add(name);
    return this.make(`required ${name}`, { kind: "required", on: "object", name });
  }

  #equal(value: object): Rule {
    const type = typeOf(value);
    const entries = Object.entries(value);
    const parts = entries.flatMap(([name, part], index) => {
      const same = this.#budget.nested(() => this.among([part]));
      return type === "array" ? this.items(index, index + 1, same) : [this.required(name), this.fields(name, same)];
    });
    const size = (["min", "max"] as const).map((side) => this.bound(type, side, entries.length));
    return this.all([this.type(type), ...size, ...parts]);
  }

  #join(kind: "all" | "any", rules: readonly Rule[], decisive: Rule): Rule {
    const parts = [...new Set(rules.flatMap((rule) => (rule.kind === kind ? rule.parts : rule)))];
    this.#budget.spend(1 + parts.length / 4);
    if (parts.includes(decisive)) return decisive;
    const [only] = parts;
    if (only && parts.length === 1) return only;
    return this.make(`${kind} ${parts.map(({ id }) => id).sort((a, b) => a - b)}`, { kind, parts });
  }
}
