import type { Budget } from "../budget.js";
import type { Judge } from "../schema/judge.js";
import { type JsonType, jsonTypes, type Rule, type Rules, type Test, typeOf } from "../schema/rules.js";
import { findArray } from "./arrays.js";
import { bestOf, type Demands, doubtful, type Example, ofKind, type Tools } from "./demands.js";
import { findNumber } from "./numbers.js";
import { findObject } from "./objects.js";
import { findString } from "./strings.js";

/** One line of the search: the type, what has been taken to hold, and the choices that are still open. */
interface Branch extends Demands {
  readonly type: JsonType;
  readonly assumed: ReadonlySet<Rule>;
  /** Of each list, one rule must hold. */
  readonly choices: readonly (readonly Rule[])[];
}

const finders = { number: findNumber, string: findString, array: findArray, object: findObject };

/**
 * Finds a value that meets a rule, or proves that there is none. It builds a value for what is demanded outright, and
 * goes into a choice only if that value misses it. So the many options of a union that are beside the point cost little.
 */
export class Search implements Tools {
  readonly #found = new Map<Rule, Example | undefined>();
  /** The rules being searched for, and whether one has come up again within its own search. */
  readonly #open = new Map<Rule, boolean>();

  constructor(
    readonly rules: Rules,
    readonly judge: Judge,
    readonly budget: Budget,
  ) {}

  readonly find = (rule: Rule): Example | undefined => {
    this.budget.spend();
    if (this.#found.has(rule)) return this.#found.get(rule);
    // The smallest example of a rule does not hold another example of it.
    if (this.#open.has(rule)) return void this.#open.set(rule, true);
    const before = this.#found.size;
    this.#open.set(rule, false);
    const empty = { pass: [], fail: [], choices: [], assumed: new Set<Rule>() };
    const example = bestOf(jsonTypes, (type) => this.#explore({ ...empty, type }, rule));
    // What failed for lack of this example may now be possible.
    if (example && this.#open.get(rule)) this.#forgetFailures(before);
    this.#open.delete(rule);
    this.#found.set(rule, example);
    return example;
  };

  #forgetFailures(since: number): void {
    this.budget.spend(this.#found.size / 50);
    for (const [rule, example] of [...this.#found].slice(since))
      if (!example || example.doubt) this.#found.delete(rule);
  }

  #explore(parent: Branch, rule: Rule): Example | undefined {
    return this.budget.nested(() => {
      const branch = this.#assume(parent, rule);
      const example = branch && this.#build(branch);
      if (!branch || !example) return undefined;
      const [missed] = branch.choices
        .filter((options) => !options.some((option) => this.judge.meets(option, example.value)))
        .sort((a, b) => a.length - b.length);
      if (!missed) return example;
      const rest = { ...branch, choices: branch.choices.filter((options) => options !== missed) };
      return bestOf(missed, (option) => this.#explore(rest, option));
    });
  }

  /** The branch with one more rule taken apart into tests and choices, or `undefined` if that plainly cannot be. */
  #assume(parent: Branch, added: Rule): Branch | undefined {
    const { rules, budget } = this;
    const { type } = parent;
    const [pass, fail] = [[...parent.pass], [...parent.fail]];
    const choices: Rule[][] = [];
    const assumed = new Set(parent.assumed);
    budget.spend(assumed.size / 10);
    const pending = [added];
    for (let rule = pending.pop(); rule; rule = pending.pop()) {
      budget.spend();
      if (assumed.has(rule)) continue;
      if (assumed.has(rules.not(rule))) return undefined;
      assumed.add(rule);
      const holds = rule.kind !== "not";
      const inner = rule.kind === "not" ? rule.of : rule;
      const signed = (part: Rule): Rule => (holds ? part : rules.not(part));
      if (inner.kind === "link") pending.push(signed(inner.target()));
      else if ("parts" in inner) {
        budget.spend(inner.parts.length / 4);
        const parts = inner.parts.map(signed);
        if (holds !== (inner.kind === "all")) choices.push(parts);
        else for (const part of parts.reverse()) pending.push(part);
      } else if (inner.kind !== "not") {
        const known = verdictForType(inner, type);
        if (known === undefined) (holds ? pass : fail).push(inner);
        else if (known !== holds) return undefined;
      }
    }
    const possible = choices.map((options) => options.filter((option) => !assumed.has(rules.not(option))));
    if (possible.some(({ length }) => length === 0)) return undefined;
    return { type, assumed, pass, fail, choices: [...parent.choices, ...possible] };
  }

  /** A value for the branch's tests. The judge has the last word on it. */
  #build(branch: Branch): Example | undefined {
    const { type } = branch;
    const listed = ofKind(branch.pass, "values")[0]?.values;
    if (listed || type === "null" || type === "boolean") {
      const candidates = [...(listed ?? [null, true, false])].filter((value) => typeOf(value) === type);
      return bestOf(candidates, (value) => {
        const { test, verdict } = this.#unmet(branch, value);
        return verdict === false ? undefined : test ? doubtful(value, doubtAbout(test)) : { value };
      });
    }
    const example = finders[type](branch, this);
    const { test } = example && !example.doubt ? this.#unmet(branch, example.value) : {};
    return test ? doubtful(example?.value, doubtAbout(test)) : example;
  }

  /** A test that the value is known to get wrong, or else one of which that cannot be told. */
  #unmet({ pass, fail }: Demands, value: unknown): { test?: Test; verdict?: false } {
    let unknown: Test | undefined;
    for (const [tests, wanted] of [
      [pass, true],
      [fail, false],
    ] as const) {
      for (const test of tests) {
        this.budget.spend();
        const verdict = this.judge.passes(test, value);
        // Any text passes for an unknown format only for lack of knowing better.
        if (verdict === undefined || (test.kind === "opaque" && test.lenient && !wanted)) unknown ??= test;
        else if (verdict !== wanted) return { test, verdict: false };
      }
    }
    return { test: unknown };
  }
}

/** What a test says of every value of a type, if it says the same of all. */
function verdictForType(test: Test, type: JsonType): boolean | undefined {
  if (test.kind === "type") return test.types.includes(type);
  if (test.kind === "values") return type === "array" || type === "object" ? false : undefined;
  return test.on && test.on !== type ? true : undefined;
}

function doubtAbout(test: Test): string {
  return test.kind === "opaque" ? `which values are ${test.wants}` : "which names its fields may have";
}
