import { toStandardJsonSchema } from "@valibot/to-json-schema";
import { type } from "arktype";
import fc from "fast-check";
import { Connection, checkTopologies, defineEvent, defineRequest } from "hopline";
import * as v from "valibot";
import { expect, it } from "vitest";
import { z } from "zod";
import { foldCase } from "../fold-case.js";

const service = (serviceName) => new Connection({ url: "memory://described-schemas", serviceName });
const standard = (schema) => (schema["~standard"].vendor === "valibot" ? toStandardJsonSchema(schema) : schema);
const codesOf = (...services) => checkTopologies(services.map((each) => each.topology())).map(({ code }) => code);

function findings(written, read) {
  const [sender, reader] = [service("sender"), service("reader")];
  sender.addEventPublisher({ routingKeys: [defineEvent("K", standard(written))] });
  reader.addEventConsumer(defineEvent("K", standard(read)), () => {});
  return codesOf(sender, reader);
}

const sent = z.strictObject({ a: z.literal("12") });
const colour = z.enum(["red"]).catch("red");
const fallback = v.fallback(v.picklist(["red"]), "red");

it.each([
  ["Zod's catch", sent, z.object({ a: colour, missing: colour })],
  ["an optional catch", sent, z.object({ a: colour.optional().describe("A colour") })],
  ["Zod's coerce", sent, z.object({ a: z.coerce.number() })],
  ["Zod's preprocess", sent, z.object({ a: z.preprocess(Number, z.number()) })],
  ["a flag in Zod", z.strictObject({ a: z.literal("A") }), z.object({ a: z.string().regex(/^a$/i) })],
  ["Valibot's fallback", sent, v.object({ a: fallback, missing: fallback })],
  ["a fallback on a pipe", sent, v.object({ a: v.fallback(v.pipe(v.number(), v.integer()), 0) })],
  ["a flag in Valibot", z.strictObject({ a: z.literal("A") }), v.object({ a: v.pipe(v.string(), v.regex(/^a$/i)) })],
])("finds nothing where a reader takes the payload through %s", async (_, written, read) => {
  expect((await read["~standard"].validate({ a: written.shape.a.value })).issues).toBeUndefined();
  expect(findings(written, read)).toEqual([]);
});

const overlapping = v.variant("t", [v.object({ t: v.literal("a") }), v.object({ t: v.string() })]);

it.each([
  [z.iso.date(), type("string.date.iso"), "2030-01-31"],
  [z.iso.time({ precision: -1 }), v.pipe(v.string(), v.isoTime()), "12:30"],
  [
    z.literal("eur"),
    z
      .string()
      .toUpperCase()
      .regex(/^[A-Z]{3}$/),
    "eur",
  ],
  [z.literal(" A "), v.pipe(v.string(), v.trim(), v.toLowerCase(), v.regex(/^a$/), v.maxLength(1)), " A "],
  [z.literal("A"), z.stringFormat("x", /^a$/i), "A"],
  [z.strictObject({ t: z.literal("a") }), overlapping, { t: "a" }],
  [
    z.string().regex(/^[A-F]{6}$/),
    z
      .string()
      .startsWith("")
      .regex(/^[a-f]+$/i),
    "ABCDEF",
  ],
])("finds nothing where the library writes a narrower schema than it takes: %#", async (written, read, payload) => {
  expect((await read["~standard"].validate(payload)).issues).toBeUndefined();
  expect(findings(written, read)).toEqual([]);
});

it.each([
  [z.iso.datetime(), v.pipe(v.string(), v.isoDateTime()), "2030-01-31T12:30:00Z", "value-mismatch"],
  [z.string().regex(/^[a-z]+$/i), z.string().regex(/^[a-z]+$/), "A", "partly-refused"],
  [
    z.string().regex(/^a+$/),
    z
      .string()
      .max(5)
      .regex(/^[a-z]+$/i),
    "aaaaaa",
    "partly-refused",
  ],
  [z.string(), z.string().trim().min(1), "", "partly-refused"],
  [z.string(), z.coerce.number(), "a", "partly-refused"],
  [z.object({}), z.coerce.number(), {}, "type-mismatch"],
])("widens no further than the library goes: %#", async (written, read, payload, code) => {
  expect((await read["~standard"].validate(payload)).issues).toBeDefined();
  expect(findings(written, read)).toEqual([`schema-${code}`]);
});

it("spells out the flag i", () => {
  const atom = fc.constantFrom(
    "a",
    "B",
    "é",
    "[a-c]",
    "[^B]",
    "[-a]",
    "[^-a]",
    "[Z-a]",
    "\\d",
    "\\W",
    "\\b",
    "(?<n>c)?",
    "[\\]b]",
  );
  const property = fc.property(
    fc.uniqueArray(atom, { maxLength: 2 }),
    fc.string({ unit: fc.constantFrom(..."aAbBcCzÉ-_1"), maxLength: 3 }),
    (atoms, text) => {
      const source = `^${atoms.join("")}`;
      expect(new RegExp(foldCase(source)).test(text)).toBe(new RegExp(source, "i").test(text));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

it("holds a sender to what it means to send", () => {
  expect(findings(z.object({ a: colour }), z.object({ a: z.enum(["red"]) }))).toEqual([]);
});

it.each([
  [z.object({ a: z.enum(["red"]), b: colour })],
  [v.object({ a: v.pipe(v.string(), v.uuid()), b: fallback })],
  [type({ a: "'red'", "b?": "Date" })],
])("still finds what a reader does refuse: %#", (read) => {
  expect(findings(sent, read)).toEqual(["schema-value-mismatch"]);
});

it("takes the caller for the reader of a result", () => {
  const [caller, server] = [service("caller"), service("server")];
  const ask = (response) => defineRequest("Ask", { request: z.null(), response });
  caller.addServiceRequestPublisher("server", { routingKeys: [ask(z.object({ a: colour }))] });
  server.addServiceRequestConsumer(ask(sent), () => {});
  expect(codesOf(caller, server)).toEqual([]);
});
