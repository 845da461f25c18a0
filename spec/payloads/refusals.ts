import type { Budget } from "../budget.js";
import type { Judge } from "../schema/judge.js";
import { type Rule, type Rules, type Test, typeOf } from "../schema/rules.js";
import type { Path } from "./demands.js";
import { wantsOf } from "./wants.js";

/** One reason for which a rule refuses a payload. */
export interface Refusal {
  /** A field is missing, or is there and may not be; or a value has the wrong type, or is wrong in another way. */
  readonly kind: "missing" | "extra" | "type" | "value";
  readonly path: Path;
  /** The value at that path. */
  readonly value: unknown;
  /** What would do there, each in a few words. */
  readonly wants: readonly string[];
  /** Met by the payloads that are not refused for this reason. */
  readonly cure: Rule;
  /** Whether the rule lists the values that it takes there, as a union does to tell its options apart. */
  readonly listed?: boolean;
  /** The rules that references led to, on the way there. */
  readonly through?: readonly Rule[];
}

/** More would only bury the first. */
const maxRefusals = 10;

/** Says why a rule refuses a value. */
export class Refusals {
  readonly #rules: Rules;
  readonly #judge: Judge;
  readonly #budget: Budget;

  constructor({ rules, judge, budget }: { rules: Rules; judge: Judge; budget: Budget }) {
    this.#rules = rules;
    this.#judge = judge;
    this.#budget = budget;
  }

  /** The first reason at each path. */
  of(rule: Rule, value: unknown): Refusal[] {
    if (this.#judge.meets(rule, value) !== false) return [];
    return this.#budget.nested(() => {
      const here = (kind: Refusal["kind"]): Refusal[] => [
        { kind, path: [], value, wants: wantsOf(rule), cure: rule, listed: rule.kind === "values" },
      ];
      if (rule === this.#rules.nothing) return here("extra");
      switch (rule.kind) {
        case "all":
          return gather(rule.parts, (part) => this.of(part, value));
        case "any":
          return this.#ofUnion(rule.parts, value);
        case "link":
          return rule.wants ? here("value") : this.#ofTarget(rule.target(), value);
        case "required":
          return [{ kind: "missing", path: [rule.name], value: undefined, wants: [], cure: rule }];
        case "fields":
          return this.#ofFields(rule, value as Record<string, unknown>);
        case "items":
          return this.#ofItems(rule, value as unknown[]);
        default:
          return here(rule.kind === "type" ? "type" : "value");
      }
    });
  }

  #ofTarget(target: Rule, value: unknown): Refusal[] {
    return this.of(target, value).map((refusal) => ({ ...refusal, through: [target, ...(refusal.through ?? [])] }));
  }

  #ofFields({ names, rule }: Extract<Test, { kind: "fields" }>, object: Record<string, unknown>): Refusal[] {
    const present =
      typeof names === "string" ? [names] : Object.keys(object).filter((name) => this.#judge.meets(names, name));
    return gather(present, (name) => {
      const isNamed = this.#rules.fieldNames.has(name);
      return within(isNamed ? name : "*", this.of(rule, object[name]), (cure) =>
        this.#rules.fields(isNamed ? name : names, cure),
      );
    });
  }

  #ofItems({ from, to, rule }: Extract<Test, { kind: "items" }>, array: readonly unknown[]): Refusal[] {
    const step = to < Infinity ? `[${from}]` : "[]";
    return gather(new Set(array.slice(from, to)), (item) =>
      within(step, this.of(rule, item), (cure) => this.#rules.items(from, to, cure)),
    );
  }

  /** The reasons of the option that the value was meant for, or else what sets it apart from all the options. */
  #ofUnion(options: readonly Rule[], value: unknown): Refusal[] {
    const all = options.map((option) => this.of(option, value));
    const isWrongType = ({ kind, path }: Refusal): boolean => kind === "type" && path.length === 0;
    const ofType = all.filter((refusals) => !refusals.some(isWrongType));
    if (ofType.length === 0) return [this.#merged(all.flat().filter(isWrongType))].flat();
    if (!["object", "array"].includes(typeOf(value))) return this.#merged(ofType.flat());

    const tags = ofType.map((refusals) => refusals.find(({ listed, path }) => listed && path.length === 1));
    const wrongTags = tags.filter((tag) => tag !== undefined);
    const meant = ofType.filter((_, index) => !tags[index]);
    if (meant.length === 0 && ofType.length > 1 && new Set(wrongTags.map(({ path }) => path[0])).size === 1) {
      return this.#merged(wrongTags);
    }
    const [nearest = []] = (meant.length > 0 ? meant : ofType).toSorted((a, b) => a.length - b.length);
    const otherOption = wrongTags.filter((tag) => !nearest.includes(tag)).map(({ cure }) => cure);
    return nearest.map((refusal) => ({ ...refusal, cure: this.#rules.any([refusal.cure, ...otherOption]) }));
  }

  /** One reason for several at the same path, of which any one may be cured. */
  #merged(refusals: readonly Refusal[]): Refusal[] {
    const wants = [...new Set(refusals.flatMap((refusal) => refusal.wants))];
    const cure = this.#rules.any(refusals.map((refusal) => refusal.cure));
    return refusals.slice(0, 1).map((first) => ({ ...first, wants, cure }));
  }
}

function within(step: string, refusals: readonly Refusal[], lift: (cure: Rule) => Rule): Refusal[] {
  return refusals.map((refusal) => ({ ...refusal, path: [step, ...refusal.path], cure: lift(refusal.cure) }));
}

function gather<T>(things: Iterable<T>, refusalsOf: (thing: T) => readonly Refusal[]): Refusal[] {
  const byPath = new Map<string, Refusal>();
  for (const thing of things) {
    for (const refusal of refusalsOf(thing)) {
      const path = JSON.stringify(refusal.path);
      if (!byPath.has(path)) byPath.set(path, refusal);
      if (byPath.size === maxRefusals) return [...byPath.values()];
    }
  }
  return [...byPath.values()];
}
