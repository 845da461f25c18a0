import { quote } from "../../spec/text.js";
import { compactJson } from "./compact-json.js";
import { readText } from "./files.js";
import { JsonScanner, type JsonSpan, type JsonWatcher } from "./json-scanner.js";
import { ValueBudget } from "./value-budget.js";

/** The steps from a document's root to one of its values. */
export type JsonPath = readonly (string | number)[];

const maxDepth = 200;

/** The one JSON value in a file. */
export async function readJson(file: string): Promise<unknown> {
  return parseJson(file, await readText(file));
}

/** Parses the one JSON value in a text. A fault is reported as `file:line:column`. */
export async function parseJson(file: string, text: string): Promise<unknown> {
  const scanner = new JsonScanner(file, text);
  const limits = limitsFor(scanner, text, new ValueBudget());
  const names = new Set<string>();
  const name: JsonWatcher["name"] = (start, end, depth) => {
    limits.name(start, end, depth);
    if (depth > 1) return;
    // The parser would keep the last, and so lose a whole list in silence.
    const given: string = JSON.parse(text.slice(start, end));
    if (names.has(given)) throw scanner.faultAt(start, `${quote(given)} is given twice. Keep one.`);
    names.add(given);
  };
  return parseSpan(text, scanner.only({ ...limits, name }));
}

/** Ends a scan at what would take too much memory to parse, or too much stack to work with. */
export function limitsFor(scanner: JsonScanner, text: string, budget: ValueBudget): JsonWatcher {
  budget.admit(text);
  return {
    value(start, depth) {
      if (depth >= maxDepth && "{[".includes(text[start] ?? " "))
        throw scanner.faultAt(start, `nested deeper than ${maxDepth} levels`);
      if (!budget.spendOnValue()) throw scanner.faultAt(start, ValueBudget.refusal);
    },
    name: (start, end) => budget.spendOnName(text, start, end),
  };
}

/** The value that a scanner has passed. */
export function parseSpan(text: string, { start, end, isLoose }: JsonSpan): unknown {
  const json = text.slice(start, end);
  return JSON.parse(isLoose ? compactJson(json).toString() : json);
}

/** A path as people write it, such as `$[0].endpoints[2].routingKey`. */
export function formatPath(path: JsonPath): string {
  return `$${path.map((step) => (typeof step === "number" ? `[${step}]` : `.${step}`)).join("")}`;
}
