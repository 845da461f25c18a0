import type { Rule, Test } from "../schema/rules.js";
import { preview } from "./preview.js";

const units: Record<string, string> = { string: "characters", array: "items", object: "fields" };

/** What a rule asks, as alternatives that can each follow "to be". */
export function wantsOf(rule: Rule): string[] {
  switch (rule.kind) {
    case "type":
      return [...rule.types];
    case "values":
      return Array.from(rule.values, preview);
    case "bound":
      return [boundInWords(rule)];
    case "multiple":
      return [rule.of === 1 ? "an integer" : `a multiple of ${rule.of}`];
    case "unique":
      return ["free of repeats"];
    case "not": {
      const parts = rule.of.kind === "all" ? rule.of.parts : [rule.of];
      const values = parts.find(({ kind }) => kind === "values");
      return [values ? `other than ${either(wantsOf(values))}` : 'other than what "not" describes'];
    }
    default:
      return "wants" in rule && rule.wants ? [rule.wants] : [];
  }
}

/** Alternatives in a sentence. */
export function either(wants: readonly string[]): string {
  const shown = wants.length > 8 ? [...wants.slice(0, 7), `one of ${wants.length - 7} more`] : wants;
  return shown.length > 1 ? `${shown.slice(0, -1).join(", ")} or ${shown.at(-1)}` : shown.join("");
}

function boundInWords({ on, side, limit, exclusive }: Extract<Test, { kind: "bound" }>): string {
  const relation = exclusive ? { min: "above", max: "below" } : { min: "at least", max: "at most" };
  return `${relation[side]} ${limit}${on === "number" ? "" : ` ${limit === 1 ? units[on]?.slice(0, -1) : units[on]} long`}`;
}
