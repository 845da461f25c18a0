import { toStandardJsonSchema } from "@valibot/to-json-schema";
import { type } from "arktype";
import { Connection, checkTopologies, defineEvent, defineRequest } from "hopline";
import * as v from "valibot";
import { expect, it } from "vitest";
import { z } from "zod";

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
