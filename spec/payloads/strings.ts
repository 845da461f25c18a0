import { Automaton } from "../regex/automaton.js";
import { exactly } from "../regex/expression.js";
import { findText } from "../regex/find-text.js";
import { type Demands, type Example, excludedBy, ofKind, sizesOf, type Tools } from "./demands.js";

/** A string that meets the demands: one that reads well if that will do, and else a short one. */
export function findString(demands: Demands, { judge, budget }: Tools): Example | undefined {
  const { min, max } = sizesOf(demands);
  if (min > max) return undefined;
  budget.spend(min / 10);
  const { pass, fail } = demands;
  const samples = pass.flatMap((test) => ("sample" in test && test.sample) || []);
  const text = [...samples, ..."a1", "", "a".repeat(min)].find(
    (each) =>
      pass.every((test) => judge.passes(test, each)) && fail.every((test) => judge.passes(test, each) === false),
  );
  if (text !== undefined) return { value: text };

  const required = ofKind(pass, "pattern").map(({ expression }) => expression);
  const forbidden = ofKind(fail, "pattern").map(({ expression }) => expression);
  const excluded = [...excludedBy(demands)].filter((value) => typeof value === "string");
  if (excluded.length > 0) forbidden.push(exactly(excluded));
  const value = findText(new Automaton(required, forbidden, budget), min, max, budget);
  return value === undefined ? undefined : { value };
}
