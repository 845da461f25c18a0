import { toStandardJsonSchema } from "@valibot/to-json-schema";
import { type } from "arktype";
import fc from "fast-check";
import { checkTopologies } from "hopline/spec";
import * as v from "valibot";
import { expect, it } from "vitest";
import { z } from "zod";
import { awaits, calls, consumes, object, publishes, serves, service } from "./topologies.js";

function json(schema) {
  const vendor = schema?.["~standard"]?.vendor;
  if (!vendor) return schema;
  const { jsonSchema } = (vendor === "valibot" ? toStandardJsonSchema(schema) : schema)["~standard"];
  return jsonSchema.input({ target: "draft-07", libraryOptions: vendor === "zod" ? { reused: "ref" } : {} });
}
const pair = (written, read) => [
  service("p", publishes("K", { schema: json(written) })),
  service("c", consumes("K", { schema: json(read) })),
];
const lines = (...topologies) =>
  checkTopologies(topologies).map(({ severity, code, message }) => `${severity} ${code}: ${message}`);
const compare = (written, read) => lines(...pair(written, read));
const faults = (written, read) =>
  checkTopologies(pair(written, read)).map(({ code, field, example }) => [code.replace("schema-", ""), field, example]);

const text = z.string();
const id = z.object({ id: text });
const tree = (value) => {
  const node = z.object({ value, children: z.lazy(() => z.array(node)) });
  return node;
};
const card = z.object({ kind: z.literal("card"), number: text });
const cash = z.object({ kind: z.literal("cash") });
const fields = (count, name, schema) => Object.fromEntries(Array.from({ length: count }, (_, n) => [name + n, schema]));
const tagged = (count, schemaOf) =>
  z.discriminatedUnion(
    "kind",
    Array.from({ length: count }, (_, n) => z.object({ kind: z.literal(n), ...fields(12, `f${n}_`, schemaOf(n)) })),
  );
const elsewhere = { $ref: "https://schemas.example/order.json" };

it.each([
  ["more fields", id.extend({ extra: z.number() }), id],
  ["a strict object without an optional field", id.strict(), id.extend({ note: text.optional() })],
  ["an integer for a number", z.object({ n: z.int() }), z.object({ n: z.number() })],
  ["a narrower union", card, z.union([cash, card])],
  ["the same union in another order", z.union([card, cash]), z.union([cash, card])],
  [
    "a union within an object",
    z.object({ a: z.enum(["x", "y"]) }),
    z.union(["x", "y"].map((a) => z.object({ a: z.literal(a) }))),
  ],
  ["an enum for a string", z.object({ id: z.enum(["a", "b"]) }), id],
  ["a range for a list of numbers", z.int().min(1).max(3), z.literal([1, 2, 3])],
  ["a range that two others cover", z.number().min(0).max(9), z.union([z.number().lt(5), z.number().gte(5)])],
  ["tenths for hundredths", z.number().multipleOf(0.1), z.number().multipleOf(0.01)],
  ["any number for a double", z.number(), z.float64()],
  ["a pattern for a list of texts", text.regex(/^[ab]c?$/), z.enum(["a", "b", "ac", "bc"])],
  ["a narrower pattern", z.iso.datetime(), z.iso.datetime({ offset: true })],
  ["another library's pattern", z.uuidv4(), type("string.uuid")],
  ["a pattern for a format", z.email(), v.pipe(v.string(), v.email())],
  ["a pattern that bounds the length", z.hostname(), text.max(255)],
  ["a tuple for a list", z.tuple([text, text]), z.array(text).min(1)],
  ["a recursive type", tree(z.int()), tree(z.number())],
  ["anything for any JSON", z.unknown(), z.json()],
  ["a union of a hundred kinds", tagged(100, () => z.int()), tagged(101, () => z.number())],
  ["the field through allOf", { allOf: [object({ a: {} }), object({ id: { type: "string" } })] }, id],
  ["the same schema held elsewhere", object({ a: elsewhere, b: {} }), object({ a: elsewhere })],
  ["the same backreference", text.regex(/(a)\1/).min(3), text.regex(/(a)\1/)],
  ["draft 4's exclusive bound", { minimum: 0, exclusiveMinimum: true }, { exclusiveMinimum: 0 }],
  ["draft 2020's tuple", { prefixItems: [{ const: 1 }], items: false }, { maxItems: 1, items: { type: "number" } }],
  ["no schema", undefined, id],
])("accepts a publisher with %s", (_, written, read) => {
  expect(compare(written, read)).toEqual([]);
});

it.each([
  [
    "an enum gains a value",
    z.object({ id: z.uuid(), status: z.enum(["new", "paid", "void"]) }),
    z.object({ id: z.uuid(), status: z.enum(["new", "paid"]) }),
    'warning schema-partly-refused: needs field "status" of "K" to be "new" or "paid", but "p" may send "void". Example: {"id":"00000000-0000-4000-8000-000000000000","status":"void"}',
  ],
  [
    "a literal changes",
    z.object({ version: z.literal("v2") }),
    z.object({ version: z.literal("v1") }),
    'error schema-value-mismatch: needs field "version" of "K" to be "v1", but "p" sends "v2". Example: {"version":"v2"}',
  ],
  [
    "a field is added for a strict reader",
    id.extend({ note: text }),
    id.strict(),
    'error schema-extra-field: refuses field "note" of "K", which "p" sends. Example: {"id":"a","note":"a"}',
  ],
  [
    "a field is renamed",
    z.object({ orderId: text }),
    id,
    'error schema-missing-field: requires field "id" of "K", which "p" does not send. Example: {"orderId":"a"}',
  ],
  [
    "a type changes",
    z.object({ id: z.number() }),
    id,
    'error schema-type-mismatch: reads field "id" of "K" as "string", but "p" sends "number". Example: {"id":0}',
  ],
  [
    "only an unlisted field is refused",
    id,
    id.strict(),
    'warning schema-unlisted-field: refuses any other field in "K", which "p" may send, since its schema allows fields that it does not list. Example: {"id":"a","extra":null}',
  ],
  [
    "the example is long",
    z.array(text),
    z.array(text).max(1000),
    'warning schema-partly-refused: needs "K" to be at most 1000 items long, but "p" may send ["a",…] (1001 items). Example: ["a",…] (1001 items)',
  ],
  [
    "a name would steer a terminal",
    object({}),
    object({ "a\n\u202e": {} }),
    'warning schema-partly-refused: requires field "a\\n\\u202e" of "K", which "p" may leave out. Example: {}',
  ],
])("says what is wrong when %s", (_, written, read, expected) => {
  expect(compare(written, read)).toEqual([expected]);
});

it.each([
  [z.array(id), id, "type-mismatch", "", []],
  [tree(text), tree(z.number()), "type-mismatch", "value", { value: "a", children: [] }],
  [
    z.object({ a: cash, b: cash }),
    z.object({ b: id }),
    "missing-field",
    "b.id",
    { a: { kind: "cash" }, b: { kind: "cash" } },
  ],
  [z.union([card, cash]), id, "missing-field", "id", { kind: "card", number: "a" }],
  [{ allOf: [object({ a: {} }), object({ b: {} })] }, id, "missing-field", "id", { a: null, b: null }],
  [cash, object({ constructor: {} }), "missing-field", "constructor", { kind: "cash" }],
  [
    JSON.parse('{"const":{"__proto__":1}}'),
    z.strictObject({}),
    "extra-field",
    "__proto__",
    JSON.parse('{"__proto__":1}'),
  ],
  [z.url(), z.email(), "value-mismatch", "", "https://example.com/"],
  [z.tuple([text, text]), z.tuple([text, z.null()]), "type-mismatch", "[1]", ["a", "a"]],
  [
    z.object({ lines: z.array(cash) }),
    z.object({ lines: z.array(id) }),
    "partly-refused",
    "lines[].id",
    { lines: [{ kind: "cash" }] },
  ],
  [tree(z.number()), tree(z.int()), "partly-refused", "value", { value: 0.5, children: [] }],
  [id.partial(), id, "partly-refused", "id", {}],
  [z.object({ id: z.unknown() }), id, "partly-refused", "id", { id: null }],
  [z.object({ id: text.nullable() }), id, "partly-refused", "id", { id: null }],
  [z.record(text, text), id, "partly-refused", "id", {}],
  [z.record(text, text), z.partialRecord(z.enum(["a"]), text), "partly-refused", "*", { extra: "a" }],
  [id.extend({ note: text.optional() }), id.strict(), "partly-refused", "note", { id: "a", note: "a" }],
  [tagged(3, () => text), tagged(2, () => text), "partly-refused", "kind", expect.objectContaining({ kind: 2 })],
  [z.int().min(0), z.int().positive(), "partly-refused", "", 0],
  [type("number.integer >= 0"), z.int(), "partly-refused", "", 2 ** 53],
  [z.number().multipleOf(0.01), z.number().multipleOf(0.1), "partly-refused", "", 0.01],
  [text, v.pipe(v.string(), v.notValue("a")), "partly-refused", "", "a"],
  [text, v.pipe(v.string(), v.base64()), "partly-refused", "", "a"],
  [text, type("string.json"), "partly-refused", "", "a"],
  [text, text.regex(/(a)\1/), "partly-refused", "", "a"],
  [text, z.xor([text, text.min(1)]), "partly-refused", "", "a"],
  [text.min(50), text.regex(/^(a+)+$/), "partly-refused", "", `${"a".repeat(49)}0`],
  [text, text.max(1_000_000), "partly-refused", "", undefined],
  [v.pipe(v.string(), v.email()), z.email(), "partly-refused", "", "a@a.a"],
  [{ type: "string", nullable: true }, text, "partly-refused", "", null],
  [id, id.extend({ note: text.optional() }), "unlisted-field", "note", { id: "a", note: null }],
  [elsewhere, id, "uncertain", "", undefined],
  [object({ id: elsewhere }), id, "uncertain", "id", undefined],
  [{ $ref: "#" }, id, "uncertain", "", undefined],
  [text, { format: "iban" }, "uncertain", "", undefined],
  [text.regex(/(a)\1/), text.min(2), "uncertain", "", undefined],
  [text, text.max(2 ** 31), "uncertain", "", undefined],
])("gives the code, the field and an example for clash %#", (written, read, ...expected) => {
  expect(faults(written, read)).toEqual([expected]);
});

it("finds each fault, also in the options of a union", () => {
  const fieldsOf = (written, read) => faults(written, read).map(([, field]) => field);
  const loose = z.object({ a: text.nullable(), b: z.number(), c: text.optional() });
  expect(fieldsOf(loose.nullable(), z.object({ a: text, b: z.int(), c: text }).nullable()).sort()).toEqual([
    "a",
    "b",
    "c",
  ]);
  const sent = z.union([cash.extend({ n: z.number() }), card.extend({ n: text, number: text.nullable() })]);
  expect(fieldsOf(sent, z.union([cash.extend({ n: z.int() }), card.extend({ n: text })])).sort()).toEqual([
    "n",
    "number",
  ]);
});

it("finds many faults, and those beside a field that is too hard", () => {
  expect(faults(z.object(fields(40, "f", z.number())), z.object(fields(40, "f", z.int())))).toHaveLength(40);
  const [sent, read] = [
    z.object({ b: text, c: z.enum(["x", "y"]) }),
    z.object({ b: text.max(2 ** 31), c: z.literal("x") }),
  ];
  expect(faults(sent, read).map(([code, field]) => `${code} ${field}`)).toEqual(["partly-refused c", "uncertain b"]);
  const renamed = faults(z.object({ id: text, h: z.hostname() }), z.object({ orderId: text, h: z.email() }));
  expect(renamed).toContainEqual(["missing-field", "orderId", expect.anything()]);
});

it("never runs a pattern that could backtrack without end", () => {
  const pattern = { pattern: "^((((a*)*)*)*)*\\1b$" };
  expect(faults({ const: "a".repeat(16) }, pattern)).toEqual([["uncertain", "", undefined]]);
});

it("calls an error only what is wrong with every payload", () => {
  const [written, read] = [z.object({ a: text.nullable(), b: text }), z.object({ a: text, b: z.number() })];
  expect(faults(written, read)).toEqual([["type-mismatch", "b", { a: null, b: "a" }]]);
});

it("does not let many warnings hide another sender's error", () => {
  const harmless = Array.from({ length: 110 }, (_, n) => publishes(`A.${n}`, { schema: json(id.partial()) }));
  const senders = service("p", ...harmless, publishes("A.Last", { schema: json(cash) }));
  const [first] = checkTopologies([senders, service("c", consumes("A.*", { schema: json(id) }))]);
  expect(first).toMatchObject({ severity: "error", routingKey: "A.Last" });
});

it("names the sender and the key of a wildcard's finding", () => {
  const topologies = [
    service("p", publishes("A.B", { schema: json(cash) })),
    service("c", consumes("A.*", { schema: json(id) })),
  ];
  expect(checkTopologies(topologies)).toMatchObject([{ service: "c", sender: "p", routingKey: "A.B", field: "id" }]);
});

it("checks a request one way, and its reply the other", () => {
  const [narrow, wide] = [json(id), json(id.extend({ total: z.number() }))];
  const server = service("s", serves("Ask", { schema: wide, responseSchema: narrow }));
  const caller = service(
    "c",
    calls("s", "Ask", { schema: narrow, responseSchema: wide }),
    awaits("s", "Ask", { schema: wide }),
  );
  expect(lines(server, caller)).toEqual([
    'error schema-missing-field: requires field "total" of "Ask", which "c" does not send. Example: {"id":"a"}',
    'error schema-missing-field: requires field "total" of the result of "Ask", which "s" does not send. Example: {"id":"a"}',
    'error schema-missing-field: requires field "total" of "Ask", which "s" does not send. Example: {"id":"a"}',
  ]);
});

it("holds a wildcard's schema against only the keys that its handler gets", () => {
  const publisher = service(
    "p",
    publishes("Pay.Cash", { schema: json(cash) }),
    publishes("Pay.Card", { schema: json(card) }),
  );
  const consumer = service("c", consumes("Pay.*", { schema: json(id) }), consumes("Pay.Cash"));
  expect(lines(publisher, consumer)).toEqual([expect.stringContaining('"id" of "Pay.Card"')]);
});

it.each([
  [30, Array(10).fill("type-mismatch")],
  [2000, ["uncertain"]],
])("finishes on definitions that double at each of %i levels", (levels, codes) => {
  const doubling = (type) => {
    const next = (n) => ({ $ref: `#/$defs/${n + 1}` });
    const level = (n) => (n === levels ? { type } : object({ a: next(n), b: next(n), n: { type } }));
    return {
      $ref: "#/$defs/0",
      $defs: Object.fromEntries(Array.from({ length: levels + 1 }, (_, n) => [n, level(n)])),
    };
  };
  expect(faults(doubling("string"), doubling("number")).map(([code]) => code)).toEqual(codes);
});

it("gives up on patterns whose states multiply", () => {
  expect(faults(text.regex(/a.{25}$/), text.regex(/a.{24}(.|b)$/))).toEqual([["uncertain", "", undefined]]);
});

it("never finds an error between a schema and a copy of it, however malformed", () => {
  const { schema } = fc.letrec((tie) => ({
    schema: fc.record(
      {
        type: fc.constantFrom("object", "array", "string", "integer", "number", ["string", "null"], 7),
        properties: fc.dictionary(fc.constantFrom("a", "b"), tie("part"), { maxKeys: 2 }),
        required: fc.constantFrom(["a"], ["a", "b"], "a"),
        items: tie("part"),
        anyOf: fc.array(tie("part"), { maxLength: 2 }),
        allOf: fc.array(tie("part"), { maxLength: 2 }),
      },
      { requiredKeys: [] },
    ),
    part: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom({ type: "string" }, {}, true, null, { $ref: "#" }, { $ref: "#/%" }),
      tie("schema"),
    ),
  }));
  const property = fc.property(schema, (each) => {
    expect(compare(each, { ...each, title: "copy" }).filter((line) => line.startsWith("error"))).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
