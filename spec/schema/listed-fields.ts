import type { Budget } from "../budget.js";
import { entryOf } from "../maps.js";
import { entriesOf, isObject, listOf, resolveRef } from "./json-pointer.js";
import type { Rule, Rules } from "./rules.js";
import { itemSchemas, type SchemaReader } from "./schema-reader.js";

type Schema = Record<string, unknown>;

/** With any of these, an object may well have fields that its schema does not name. */
const openingKeywords = [
  "patternProperties",
  "propertyNames",
  "minProperties",
  "if",
  "dependencies",
  "dependentSchemas",
];

/**
 * Makes the rule that objects have only the fields which a schema lists. JSON Schema lets an object have others unless
 * told otherwise, but a sender seldom means to send them.
 */
export class ListedFields {
  readonly #reader: SchemaReader;
  readonly #rules: Rules;
  readonly #budget: Budget;
  readonly #numbers = new Map<unknown, number>();
  readonly #made = new Map<string, Rule>();

  constructor(reader: SchemaReader, rules: Rules, budget: Budget) {
    this.#reader = reader;
    this.#rules = rules;
    this.#budget = budget;
  }

  /** The rule for a value to which all these schemas apply. */
  of(schemas: readonly unknown[]): Rule {
    const objects = [...new Set(schemas.filter(isObject))];
    if (objects.length === 0) return this.#rules.anything;
    const numbers = objects.map((schema) => entryOf(this.#numbers, schema, () => this.#numbers.size));
    return entryOf(this.#made, numbers.sort().join(), () => this.#rules.lazy(() => this.#choose(objects, [])));
  }

  /** Each option of a union lists fields of its own. */
  #choose(schemas: readonly unknown[], chosen: readonly unknown[]): Rule {
    const rules = this.#rules;
    const together = this.#withParts(schemas);
    const union = together
      .flatMap(({ anyOf, oneOf }) => [anyOf, oneOf])
      .find((options) => Array.isArray(options) && !chosen.includes(options));
    if (!union) return rules.all([...this.#fields(together), ...this.#items(together)]);
    const within = (option: unknown): Rule => rules.lazy(() => this.#choose([...schemas, option], [...chosen, union]));
    return rules.any(listOf(union).map((option) => rules.all([this.#reader.ruleOf(option), within(option)])));
  }

  #withParts(schemas: readonly unknown[]): Schema[] {
    const all = new Set(schemas.filter(isObject));
    for (const { allOf, $ref } of all) {
      this.#budget.spend();
      for (const part of [...listOf(allOf), resolveRef(this.#reader.root, $ref)]) if (isObject(part)) all.add(part);
    }
    return [...all];
  }

  #fields(schemas: readonly Schema[]): Rule[] {
    const rules = this.#rules;
    const listed = new Map<string, unknown[]>();
    for (const [name, part] of schemas.flatMap(({ properties }) => entriesOf(properties))) {
      entryOf(listed, name, () => []).push(part);
    }
    const closed = listed.size > 0 && !schemas.some((schema) => this.#isOpen(schema));
    const names = [...listed.keys(), ...schemas.flatMap(({ required }) => listOf(required))];
    const others = closed ? rules.nothing : this.of(schemas.map(({ additionalProperties }) => additionalProperties));
    const named = [...listed].map(([name, parts]) => rules.fields(name, this.of(parts)));
    return [...named, rules.fields(rules.not(rules.among(closed ? names : [...listed.keys()])), others)];
  }

  #isOpen(schema: Schema): boolean {
    const unread = "$ref" in schema && resolveRef(this.#reader.root, schema.$ref) === undefined;
    const others = schema.additionalProperties ?? schema.unevaluatedProperties;
    return unread || Boolean(others) || openingKeywords.some((keyword) => keyword in schema);
  }

  #items(schemas: readonly Schema[]): Rule[] {
    const all = schemas.map(itemSchemas);
    const tuple = all.reduce((longest, { first }) => Math.max(longest, first.length), 0);
    return Array.from({ length: tuple + 1 }, (_, index) => {
      const parts = all.map(({ first, rest }) => first[index] ?? rest);
      return this.#rules.items(index, index < tuple ? index + 1 : Infinity, this.of(parts));
    });
  }
}
