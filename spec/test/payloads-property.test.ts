import Ajv from "ajv";
import addFormats from "ajv-formats";
import fc from "fast-check";
import { checkTopologies } from "hopline/spec";
import { expect, it } from "vitest";
import { changedSchema, guessPayload, librarySchemas, randomSchema, randomValue } from "./random-schemas.js";
import { consumes, publishes, service } from "./topologies.js";

const runs = Number(process.env.HOPLINE_SCHEMA_RUNS ?? 200);
const anyPayloads = fc.sample(randomValue, { seed: 1, numRuns: 200 });
const ajv = addFormats(new Ajv({ strict: false, logger: false, validateSchema: false }));

const findingsOf = (written, read) =>
  checkTopologies([service("p", publishes("K", { schema: written })), service("c", consumes("K", { schema: read }))]);

/** Whether a payload has only the fields that its writer lists is plain to see where no object may have others. */
const hasOpenObject = (schema) =>
  typeof schema === "object" &&
  schema !== null &&
  ((schema.properties && schema.additionalProperties !== false) || Object.values(schema).some(hasOpenObject));

/** The schema moved under `not`, with its references to its root. */
const negated = (schema) => ({ not: JSON.parse(JSON.stringify(schema).replaceAll('"$ref":"#"', '"$ref":"#/not"')) });

it.each([
  ["two schemas of any keywords", fc.tuple(randomSchema, randomSchema)],
  ["a schema and a changed copy", changedSchema],
  ["schemas from Zod, Valibot and ArkType", librarySchemas],
])("agrees with Ajv on %s", { timeout: 200 * runs }, (_, pairs) => {
  const seen = { none: 0, warning: 0, error: 0, uncertain: 0 };
  const property = fc.property(pairs, fc.nat(2 ** 30), ([written, read], seed) => {
    let state = seed + 1;
    const pick = (list) => {
      state = (state * 48271) % 2147483647;
      return list[state % list.length];
    };
    const [writes, reads] = [ajv.compile(written), ajv.compile(read)];
    const guesses = [written, read].flatMap((schema) => Array.from({ length: 150 }, () => guessPayload(schema, pick)));
    const sent = [...guesses, ...anyPayloads].filter((payload) => writes(payload));

    const findings = findingsOf(written, read);
    const proven = findings.filter(({ code }) => code !== "schema-uncertain");
    const verdict = proven[0]?.severity ?? (findings.length > 0 ? "uncertain" : "none");
    seen[verdict]++;
    // Only items that must differ from each other can be beyond the search.
    if (proven.length < findings.length) expect(JSON.stringify([written, read])).toContain("uniqueItems");
    for (const { example } of proven)
      expect([example, writes(example), reads(example)]).toEqual([example, true, false]);
    if (verdict === "none") expect(sent.filter((payload) => !reads(payload))).toEqual([]);
    if (verdict === "error" && !hasOpenObject(written)) expect(sent.filter((payload) => reads(payload))).toEqual([]);
    if (verdict === "warning" && proven[0].code !== "schema-unlisted-field") {
      const [{ code, example }] = findingsOf(written, negated(read));
      if (code !== "schema-uncertain")
        expect([example, writes(example), reads(example)]).toEqual([example, true, true]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: runs });
  expect(Math.min(seen.none, seen.warning, seen.error)).toBeGreaterThan(runs / 30);
  expect(seen.uncertain).toBeLessThan(runs / 100);
});
