import { Budget, OverBudget } from "../budget.js";
import { memo } from "../maps.js";
import { Automaton } from "../regex/automaton.js";
import { exactly } from "../regex/expression.js";
import { findText } from "../regex/find-text.js";
import { type Demands, doubtful, type Example, excludedBy, maxSize, ofKind, sizesOf, type Tools } from "./demands.js";

/** Each search has a budget of its own, so that one hard field leaves the others to be compared. */
const maxSteps = 1_500_000;
const searched = memo<Example | undefined>(200);

/** A string that meets the demands: one that reads well if that will do, and else a short one. */
export function findString(demands: Demands, { judge, budget }: Tools): Example | undefined {
  const { min, max } = sizesOf(demands);
  if (min > max) return undefined;
  if (min > maxSize) return doubtful("", "texts this long");
  budget.spend(min / 100);
  const { pass, fail } = demands;
  const samples = pass.flatMap((test) => ("sample" in test && test.sample) || []);
  const text = [...samples, ..."a1", "", "a".repeat(min)].find(
    (each) =>
      pass.every((test) => judge.passes(test, each)) && fail.every((test) => judge.passes(test, each) === false),
  );
  if (text !== undefined) return { value: text };

  const [required, forbidden] = [ofKind(pass, "pattern"), ofKind(fail, "pattern")];
  const excluded = [...excludedBy(demands)].filter((value) => typeof value === "string");
  const sources = [required, forbidden].map((tests) => tests.map(({ source }) => source));
  return searched(JSON.stringify([sources, excluded, min, max]), () => {
    const own = new Budget(maxSteps);
    try {
      const others = [...forbidden.map(({ expression }) => expression), exactly(excluded)];
      const automaton = new Automaton(
        required.map(({ expression }) => expression),
        others,
        own,
      );
      const value = findText(automaton, min, max, own);
      return value === undefined ? undefined : { value };
    } catch (error) {
      if (error instanceof OverBudget) return doubtful(samples[0] ?? "", "patterns this involved");
      throw error;
    } finally {
      budget.spend(own.spent / 4);
    }
  });
}
