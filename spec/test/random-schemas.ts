import { toStandardJsonSchema } from "@valibot/to-json-schema";
import { type } from "arktype";
import fc from "fast-check";
import * as v from "valibot";
import { z } from "zod";

const names = ["a", "b", "xa"];
const name = fc.constantFrom(...names);
const scalars = [null, true, false, -1, 0, 0.5, 1, 2, 3, 4, 6, "", "a", "b", "ab", "ba", "xa", "1", "abc"];
const scalar = fc.constantFrom(...scalars);
const size = fc.nat(3);
const limit = fc.constantFrom(-1, 0, 0.5, 1, 2, 4);
const pattern = fc.constantFrom("^a", "a$", "^x", "^[ab]*$", "^\\d+$", "^(?!a).", "b");
const some = (fields) => fc.record(fields, { requiredKeys: [] });
const few = (item, minLength = 1) => fc.array(item, { minLength, maxLength: 3 });
const typed = (type, fields) => fc.tuple(fc.nat(5), fields).map(([n, rest]) => (n ? { type, ...rest } : rest));
const rarely = (arbitrary) => fc.option(arbitrary, { freq: 2, nil: undefined });

export const { value: randomValue } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    scalar,
    few(tie("value"), 0),
    fc.dictionary(fc.constantFrom(...names, "c"), tie("value"), { maxKeys: 3, noNullPrototype: true }),
  ),
}));

/** Any mix of draft 7's keywords, over so few names and values that two schemas often meet. */
export const randomSchema = fc
  .letrec((tie) => ({
    part: fc.oneof({ weight: 8, arbitrary: tie("schema") }, fc.boolean(), fc.constant({ $ref: "#" })),
    schema: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(
        fc.record({ type: fc.subarray(["null", "boolean", "integer", "string", "array", "object"], { minLength: 1 }) }),
        fc.record({ enum: fc.subarray([...scalars, [1], { a: 1 }], { minLength: 1, maxLength: 3 }) }),
        typed("string", some({ minLength: size, maxLength: size, pattern })),
        typed("number", some({ minimum: limit, exclusiveMaximum: limit, multipleOf: fc.constantFrom(0.5, 2, 3) })),
        typed("integer", some({ exclusiveMinimum: limit, maximum: limit })),
      ),
      typed(
        "object",
        some({
          properties: fc.dictionary(name, tie("part"), { maxKeys: 3, noNullPrototype: true }),
          required: fc.subarray(names, { maxLength: 2 }),
          additionalProperties: fc.oneof(fc.constant(false), tie("part")),
        }),
      ),
      typed(
        "object",
        some({
          patternProperties: fc.dictionary(pattern, tie("part"), { maxKeys: 2, noNullPrototype: true }),
          additionalProperties: rarely(tie("part")),
          propertyNames: rarely(fc.oneof(fc.record({ pattern }), fc.constant({ enum: ["a", "b"] }))),
          dependencies: rarely(fc.constant({ a: ["b"] })),
          minProperties: rarely(size),
          maxProperties: rarely(size),
        }),
      ),
      typed(
        "array",
        some({
          items: fc.oneof(tie("part"), few(tie("part"))),
          additionalItems: tie("part"),
          minItems: size,
          maxItems: rarely(size),
        }),
      ),
      fc.oneof(
        fc.record({ anyOf: few(tie("schema")) }),
        fc.record({ oneOf: few(tie("schema")) }),
        fc.record({ allOf: few(tie("schema")) }),
        fc.record({ not: tie("schema") }),
        fc.record(Object.fromEntries(["if", "then", "else"].map((keyword) => [keyword, tie("schema")]))),
        typed("array", fc.record({ contains: tie("schema") })),
        typed("array", fc.record({ uniqueItems: fc.constant(true), items: tie("schema"), minItems: size })),
      ),
    ),
  }))
  .schema.map((schema) => JSON.parse(JSON.stringify(schema)));

/** A schema, and a copy in which one part is replaced or gone, as after a change to a contract. */
export const changedSchema = fc
  .tuple(randomSchema, randomSchema, fc.nat(), fc.boolean())
  .map(([schema, other, n, swap]) => {
    const copy = structuredClone(schema);
    const parts = (each) => (typeof each === "object" && each ? [each, ...Object.values(each).flatMap(parts)] : []);
    const schemas = parts(copy).filter((part) => "type" in part);
    const part = schemas[n % schemas.length] ?? copy;
    const keywords = Object.keys(part);
    if (n % 3 === 0) Object.assign(part, other);
    else delete part[keywords[n % keywords.length]];
    return swap ? [copy, schema] : [schema, copy];
  });

/** Each is a schema in Zod, Valibot and ArkType, in that order. */
const leaves = [
  [z.string(), v.string(), type.string],
  [z.string().min(1).max(2), v.pipe(v.string(), v.minLength(1), v.maxLength(2)), type("1 <= string <= 2")],
  [z.string().startsWith("a"), v.pipe(v.string(), v.startsWith("a")), type(/^a/)],
  [z.email(), v.pipe(v.string(), v.email()), type("string.email")],
  [z.uuid(), v.pipe(v.string(), v.uuid()), type("string.uuid")],
  [z.iso.datetime(), v.pipe(v.string(), v.isoTimestamp()), type("string.date.iso")],
  [z.url(), v.pipe(v.string(), v.url()), type("string.url")],
  [z.ipv4(), v.pipe(v.string(), v.ipv4()), type("string.ip.v4")],
  [z.number(), v.number(), type.number],
  [z.int(), v.pipe(v.number(), v.integer()), type("number.integer")],
  [z.number().gt(0).lte(4), v.pipe(v.number(), v.gtValue(0), v.maxValue(4)), type("0 < number <= 4")],
  [z.number().multipleOf(2), v.pipe(v.number(), v.multipleOf(2)), type("number % 2")],
  [z.literal("a"), v.literal("a"), type("'a'")],
  [z.enum(["a", "b"]), v.picklist(["a", "b"]), type("'a' | 'b'")],
  [z.boolean(), v.boolean(), type.boolean],
  [z.unknown(), v.unknown(), type.unknown],
];

const wrappers = [
  (a) => [() => a.nullable(), () => v.nullable(a), () => a.or("null")],
  (a) => [() => z.array(a), () => v.array(a), () => a.array()],
  (a) => [() => z.array(a).min(1), () => v.pipe(v.array(a), v.minLength(1)), () => a.array().atLeastLength(1)],
  (a) => [() => z.record(z.string(), a), () => v.record(v.string(), a), () => type({ "[string]": a })],
  (a, b) => [() => z.tuple([a, b]), () => v.strictTuple([a, b]), () => type([a, b])],
  (a, b) => [() => z.union([a, b]), () => v.union([a, b]), () => a.or(b)],
  (a, b) => [() => z.object({ a, b }), () => v.object({ a, b }), () => type({ a, b })],
  (a, b) => [
    () => z.object({ a, b: b.optional() }),
    () => v.object({ a, b: v.optional(b) }),
    () => type({ a, "b?": b }),
  ],
  (a) => [() => z.strictObject({ a }), () => v.strictObject({ a }), () => type({ a, "+": "reject" })],
  (a, b) => [
    () => z.discriminatedUnion("b", [z.object({ b: z.literal(1), a }), z.object({ b: z.literal(2), a: b })]),
    () => v.variant("b", [v.object({ b: v.literal(1), a }), v.object({ b: v.literal(2), a: b })]),
    () => type({ b: "1", a }).or({ b: "2", a: b }),
  ],
];

const { recipe } = fc.letrec((tie) => ({
  recipe: fc.oneof({ maxDepth: 2 }, fc.nat(leaves.length - 1), {
    weight: 3,
    arbitrary: fc.tuple(fc.nat(wrappers.length - 1), tie("recipe"), tie("recipe")),
  }),
}));

const build = (steps, library) =>
  Array.isArray(steps)
    ? wrappers[steps[0]](build(steps[1], library), build(steps[2], library))[library]()
    : leaves[steps][library];

function jsonSchemaOf(steps, library) {
  const schema = build(steps, library);
  return (library === 1 ? toStandardJsonSchema(schema) : schema)["~standard"].jsonSchema.input({ target: "draft-07" });
}

/** What two of the libraries make of a recipe, and of the same with one part replaced. */
export const librarySchemas = fc
  .tuple(recipe, recipe, fc.array(fc.constantFrom(1, 2), { maxLength: 3 }), fc.nat(2), fc.nat(2))
  .map(([steps, other, path, writer, reader]) => {
    const replace = (at, [step, ...rest]) =>
      step && Array.isArray(at) ? at.with(step, replace(at[step], rest)) : other;
    return [jsonSchemaOf(steps, writer), jsonSchemaOf(replace(steps, path), reader)];
  });

const formatted = ["a@b.co", "12345678-1234-4234-8234-123456789012", "2020-02-29T10:00:00Z", "http://a.b/", "10.0.0.1"];

/** A payload that may well fit the schema. It knows nothing of the code under test, and Ajv sorts out what it gets wrong. */
export function guessPayload(schema, pick, root = schema, depth = 0) {
  const inner = (part) => guessPayload(part, pick, root, depth + 1);
  if (typeof schema !== "object" || depth > 5) return pick([...scalars, [], {}]);
  if (schema.$ref) return inner(root);
  const options = schema.anyOf ?? schema.oneOf ?? schema.allOf ?? (schema.if && [schema.if, schema.then, schema.else]);
  if (options) return inner(pick(options));
  if (schema.enum || "const" in schema) return pick(schema.enum ?? [schema.const]);
  const type = pick([schema.type ?? (schema.items ? "array" : schema.properties && "object")].flat());
  if (type === "array") {
    const item = (index) =>
      Array.isArray(schema.items) ? (schema.items[index] ?? schema.additionalItems) : schema.items;
    return Array.from({ length: pick([0, 1, 2, 2, 3, 4]) }, (_, index) => inner(item(index) ?? schema.contains));
  }
  if (type === "object") {
    const present = [...names, "c"].filter((each) => schema.required?.includes(each) || pick([true, false, false]));
    return Object.fromEntries(
      present.map((each) => [each, inner(schema.properties?.[each] ?? schema.additionalProperties)]),
    );
  }
  if (schema.format) return pick(formatted);
  const ofType = scalars.filter((each) => typeof each === (type === "integer" ? "number" : type));
  return type === "null" ? null : pick(ofType.length > 0 ? ofType : scalars);
}
