import type { Budget } from "../budget.js";
import { entryOf } from "../maps.js";
import { quote } from "../text.js";
import { entriesOf, isObject, listOf, resolveRef } from "./json-pointer.js";
import { type JsonType, jsonTypes, type Rule, type Rules, typeOf } from "./rules.js";
import { areTagged } from "./tags.js";
import { patternRule, textRules } from "./text-rules.js";

type Schema = Record<string, unknown>;

const sizeKeywords = { string: "Length", array: "Items", object: "Properties" } as const;

/** Their meaning depends on what other keywords found, or on where the schema is used. */
const opaqueKeywords = [
  "unevaluatedProperties",
  "unevaluatedItems",
  "minContains",
  "maxContains",
  "$dynamicRef",
  "$recursiveRef",
];

/** Turns one JSON Schema, of any draft, into rules. A malformed keyword asks nothing. */
export class SchemaReader {
  readonly root: unknown;
  readonly #rules: Rules;
  readonly #budget: Budget;
  readonly #read = new Map<Schema, Rule>();
  readonly #links = new Map<unknown, Rule>();

  constructor(root: unknown, rules: Rules, budget: Budget) {
    this.root = root;
    this.#rules = rules;
    this.#budget = budget;
  }

  /** The rule of the root, or of a part of it. */
  readonly ruleOf = (schema: unknown): Rule => {
    if (!isObject(schema)) return schema === false ? this.#rules.nothing : this.#rules.anything;
    const read = (): Rule =>
      this.#rules.all([
        ...this.#values(schema),
        ...this.#bounds(schema),
        ...textRules(schema, this.#rules),
        ...this.#items(schema),
        ...this.#fields(schema),
        ...this.#combined(schema),
        ...opaqueKeywords.filter((name) => name in schema).map((name) => this.#opaque(`as ${quote(name)} asks`)),
      ]);
    return entryOf(this.#read, schema, () => this.#budget.nested(read));
  };

  #values(schema: Schema): Rule[] {
    const rules = this.#rules;
    const lists = [schema.enum, "const" in schema && [schema.const]].filter(Array.isArray);
    const found = lists.flatMap((values) => [typeRule(values.map(typeOf), rules), rules.among(values)]);
    const names = [schema.type].flat();
    const types = names.map((name) => (name === "integer" ? "number" : name)).filter(isJsonType);
    if (types.length > 0) found.unshift(typeRule(schema.nullable === true ? [...types, "null"] : types, rules));
    const divisors = [names.includes("integer") && !names.includes("number") && 1, schema.multipleOf];
    for (const of of divisors) {
      if (isNumber(of) && of > 0) found.push(rules.make(`multiple ${of}`, { kind: "multiple", on: "number", of }));
    }
    return found;
  }

  #bounds(schema: Schema): Rule[] {
    return (["min", "max"] as const).flatMap((side) => {
      const bound = (on: JsonType, limit: unknown, exclusive = false): Rule =>
        isNumber(limit) ? this.#rules.bound(on, side, limit, exclusive) : this.#rules.anything;
      // Draft 4 has a flag where later drafts have a number.
      const exclusive = schema[side === "min" ? "exclusiveMinimum" : "exclusiveMaximum"];
      return [
        bound("number", schema[`${side}imum`], exclusive === true),
        bound("number", exclusive, true),
        ...Object.entries(sizeKeywords).map(([on, size]) => bound(on as JsonType, schema[`${side}${size}`])),
      ];
    });
  }

  #items(schema: Schema): Rule[] {
    const rules = this.#rules;
    const { first, rest } = itemSchemas(schema);
    const found = first.map((item, index) => rules.items(index, index + 1, this.ruleOf(item)));
    found.push(rules.items(first.length, Infinity, this.ruleOf(rest)));
    if (schema.uniqueItems === true) found.push(rules.make("unique", { kind: "unique", on: "array" }));
    if ("contains" in schema && schema.minContains !== 0) {
      const none = rules.items(0, Infinity, rules.not(this.ruleOf(schema.contains)));
      found.push(rules.worded('as "contains" asks', rules.not(rules.all([rules.type("array"), none]))));
    }
    return found;
  }

  #fields(schema: Schema): Rule[] {
    const rules = this.#rules;
    const named = entriesOf(schema.properties);
    const matched = entriesOf(schema.patternProperties).map(
      ([source, part]) => [patternRule(source, rules), part] as const,
    );
    // Values come before missing fields, so that the tag of a union is among the first reasons for a refusal.
    const found = [
      ...[...named, ...matched].map(([names, part]) => rules.fields(names, this.ruleOf(part))),
      ...this.#required(schema.required),
    ];
    if ("additionalProperties" in schema) {
      const listed = rules.any([rules.among(named.map(([name]) => name)), ...matched.map(([names]) => names)]);
      found.push(rules.fields(rules.not(listed), this.ruleOf(schema.additionalProperties)));
    }
    if ("propertyNames" in schema)
      found.push(rules.fields(rules.not(this.ruleOf(schema.propertyNames)), rules.nothing));
    const dependencies = [schema.dependencies, schema.dependentRequired, schema.dependentSchemas].flatMap(entriesOf);
    for (const [name, then] of dependencies) {
      const consequence = Array.isArray(then) ? rules.all(this.#required(then)) : this.ruleOf(then);
      found.push(rules.any([consequence, rules.fields(name, rules.nothing)]));
    }
    return found;
  }

  #required(names: unknown): Rule[] {
    return listOf(names).flatMap((name) => (typeof name === "string" ? this.#rules.required(name) : []));
  }

  #combined(schema: Schema): Rule[] {
    const rules = this.#rules;
    const found = listOf(schema.allOf).map(this.ruleOf);
    if ("$ref" in schema) found.push(this.#link(schema.$ref));
    if (Array.isArray(schema.anyOf)) found.push(rules.any(schema.anyOf.map(this.ruleOf)));
    if (Array.isArray(schema.oneOf)) {
      const options = schema.oneOf.map(this.ruleOf);
      const two = areTagged(schema.oneOf, this.root) ? rules.nothing : twoOf(options, rules);
      found.push(rules.any(options), rules.worded('of only one kind in "oneOf"', rules.not(two)));
    }
    if ("not" in schema) found.push(rules.not(this.ruleOf(schema.not)));
    if ("if" in schema) {
      const [when, then, otherwise] = [this.ruleOf(schema.if), this.ruleOf(schema.then), this.ruleOf(schema.else)];
      const either = rules.any([rules.all([when, then]), rules.all([rules.not(when), otherwise])]);
      found.push(rules.worded('as "if" asks', either));
    }
    return found;
  }

  #link(ref: unknown): Rule {
    const target = resolveRef(this.root, ref);
    if (target !== undefined) return entryOf(this.#links, target, () => this.#rules.lazy(() => this.ruleOf(target)));
    const wants = `as ${quote(String(ref))} asks, which is not in the file`;
    // An address means the same to both schemas, and a pointer or an anchor does not.
    return String(ref).startsWith("#") ? this.#opaque(wants) : this.#rules.make(wants, { kind: "opaque", wants });
  }

  #opaque(wants: string): Rule {
    return this.#rules.unique({ kind: "opaque", wants });
  }
}

/** The schemas of a tuple's first items, and of those after them. Draft 2020-12 renamed both keywords. */
export function itemSchemas({ prefixItems, items, additionalItems }: Schema): { first: unknown[]; rest: unknown } {
  return Array.isArray(items) ? { first: items, rest: additionalItems } : { first: listOf(prefixItems), rest: items };
}

/** That two or more of the options hold. Halving keeps this far smaller than a list of all pairs. */
function twoOf(options: readonly Rule[], rules: Rules): Rule {
  if (options.length < 2) return rules.nothing;
  const halves = [options.slice(0, options.length / 2), options.slice(options.length / 2)];
  return rules.any([rules.all(halves.map((half) => rules.any(half))), ...halves.map((half) => twoOf(half, rules))]);
}

function typeRule(types: readonly JsonType[], rules: Rules): Rule {
  return rules.type(...new Set(types));
}

function isJsonType(name: unknown): name is JsonType {
  return jsonTypes.includes(name as JsonType);
}

function isNumber(value: unknown): value is number {
  return Number.isFinite(value);
}
