import { compile } from "../regex/characters.js";
import { parsePattern } from "../regex/expression.js";
import { quote } from "../text.js";
import { formats } from "./formats.js";
import { isObject } from "./json-pointer.js";
import type { Rule, Rules } from "./rules.js";

/** The engine backtracks, so it is trusted only with a short text, and a pattern with few choices and no repeated group. */
function endsSoon(source: string, text: string): boolean {
  return text.length <= 16 && !/\)[*+{]/.test(source) && source.replace(/[^*+?{|]/g, "").length <= 4;
}

/** What a schema's `format`, `contentEncoding`, `contentMediaType` and `pattern` ask of a string. */
export function textRules(schema: Record<string, unknown>, rules: Rules): Rule[] {
  const { format, pattern, allOf, contentEncoding, contentMediaType } = schema;
  // Zod names each of its checks as a format, beside the pattern that is all there is to it.
  const spelt = [schema, allOf].flat().some((part) => isObject(part) && "pattern" in part);
  const named = [
    typeof format === "string" && (formats.has(format) || !spelt) && format,
    contentEncoding === "base64" && "base64",
    contentMediaType === "application/json" && !contentEncoding && "json-string",
  ];
  const matched = typeof pattern === "string" ? [patternRule(pattern, rules)] : [];
  return [...named.flatMap((name) => (name ? formatRule(name, rules) : [])), ...matched];
}

export function patternRule(source: string, rules: Rules): Rule {
  return rules.deferred(`pattern ${source}`, () => {
    const wants = `a match of ${quote(source.length > 60 ? `${source.slice(0, 60)}…` : source)}`;
    const expression = parsePattern(source);
    if (expression) return { kind: "pattern", on: "string", source, expression, wants };
    const passes = (text: string): boolean | undefined =>
      endsSoon(source, text) ? compile(source)?.test(text) : undefined;
    return { kind: "opaque", on: "string", wants, passes };
  });
}

function formatRule(name: string, rules: Rules): Rule {
  return rules.deferred(`format ${name}`, () => {
    const wants = `of the format ${quote(name)}`;
    const known = formats.get(name);
    const expression = known && parsePattern(known.pattern);
    if (expression)
      return { kind: "pattern", on: "string", source: known.pattern, expression, wants, sample: known.sample };
    if (name === "json-string") return { kind: "opaque", on: "string", wants, sample: "{}", passes: isJson };
    // Validators let any text pass for a format that they do not know, so an example need not fit it.
    return { kind: "opaque", on: "string", wants, lenient: true };
  });
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
