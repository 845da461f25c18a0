import type { Budget } from "../budget.js";
import type { Judge } from "../schema/judge.js";
import type { Rule, Rules, Test } from "../schema/rules.js";

/** The steps from a payload to a value within it. `[]` stands for any item, and `*` for a field that no schema names. */
export type Path = readonly string[];

/** A value that meets a rule. With a doubt, it only may: one may exist, or none. */
export interface Example {
  readonly value: unknown;
  readonly doubt?: { readonly path: Path; readonly about: string };
}

/** The tests that a value of one type has to pass, and those that it has to fail. */
export interface Demands {
  readonly pass: readonly Test[];
  readonly fail: readonly Test[];
}

/** What the search for a value of one type works with. */
export interface Tools {
  readonly rules: Rules;
  readonly judge: Judge;
  readonly budget: Budget;
  /** An example for a part of the value, or `undefined` if there is none. */
  find(rule: Rule): Example | undefined;
}

/** No example has a longer text or list. */
export const maxSize = 2 ** 21;

export function ofKind<K extends Test["kind"]>(tests: readonly Test[], kind: K): Extract<Test, { kind: K }>[] {
  return tests.filter((test): test is Extract<Test, { kind: K }> => test.kind === kind);
}

/** The values that have been ruled out one by one. */
export function excludedBy({ fail }: Demands): Set<unknown> {
  return new Set(ofKind(fail, "values").flatMap(({ values }) => [...values]));
}

/** The bounds, each included. `past` gives the nearest value beyond a limit, upwards or downwards. */
export function rangeOf(
  { pass, fail }: Demands,
  past: (limit: number, direction: 1 | -1) => number,
): { min: number; max: number } {
  const range = { min: -Number.MAX_VALUE, max: Number.MAX_VALUE };
  const narrow = (isMin: boolean, limit: number, exclusive: boolean): void => {
    if (isMin) range.min = Math.max(range.min, exclusive ? past(limit, 1) : limit);
    else range.max = Math.min(range.max, exclusive ? past(limit, -1) : limit);
  };
  for (const { side, limit, exclusive } of ofKind(pass, "bound")) narrow(side === "min", limit, exclusive);
  for (const { side, limit, exclusive } of ofKind(fail, "bound")) narrow(side === "max", limit, !exclusive);
  return range;
}

/** How many characters, items or fields a value may have. */
export function sizesOf(demands: Demands): { min: number; max: number } {
  const { min, max } = rangeOf(demands, (limit, direction) => limit + direction / 2);
  return { min: Math.max(Math.ceil(min), 0), max: Math.floor(max) };
}

/** The first example without a doubt, or else the first with one. */
export function bestOf<T>(options: Iterable<T>, attempt: (option: T) => Example | undefined): Example | undefined {
  let doubtful: Example | undefined;
  for (const option of options) {
    const example = attempt(option);
    if (example && !example.doubt) return example;
    doubtful ??= example;
  }
  return doubtful;
}

/** A value made of parts, with the first doubt about any of them. */
export function madeOf(value: unknown, parts: Iterable<readonly [step: string, Example]>): Example {
  for (const [step, { doubt }] of parts) if (doubt) return { value, doubt: { ...doubt, path: [step, ...doubt.path] } };
  return { value };
}

export function doubtful(value: unknown, about: string): Example {
  return { value, doubt: { path: [], about } };
}
