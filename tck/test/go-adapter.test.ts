import { execFile, execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import fc from "fast-check";
import { brokerFromEnv, runKit } from "hopline/tck";
import { afterAll, beforeAll, expect, it } from "vitest";
import protocol from "../schemas/protocol.schema.json" with { type: "json" };
import { readAsGo } from "../schemas/read-as-go.js";
import { violation } from "../schemas/validate.js";
import { inRepository, PATIENT_MS, shortfall } from "./rig.js";

const folder = mkdtempSync(join(tmpdir(), "hopline-go-"));
const adapter = join(folder, "adapter");

beforeAll(async () => {
  const options = {
    cwd: inRepository("tck/test/adapters/go"),
    env: { ...process.env, CGO_ENABLED: "0", GOWORK: "off" },
  };
  await promisify(execFile)("go", ["build", "-buildvcs=false", "-o", adapter], options).catch((cause) => {
    throw cause.code === "ENOENT" ? new Error("There is no go on the PATH. Install Go, or let npm test do it.") : cause;
  });
});
afterAll(() => rmSync(folder, { recursive: true }));

it("passes an adapter written in Go, at every level", { timeout: 180_000 }, async () => {
  const args = [inRepository("dist/tck-adapter/main.js")];
  const report = await runKit({ adapter, args, broker: brokerFromEnv(), strict: true, waitMs: PATIENT_MS });
  expect(shortfall(report)).toBe("");
  expect(report.verdicts).toMatchObject({ gomessaging: { outcome: "conforms" }, hopline: { outcome: "conforms" } });
});

const anyCase = (name: string) => fc.mixedCase(fc.constant(name));
const usersData = fc.dictionary(fc.constantFrom("key", "Key", "KEY", "id", "ID"), fc.constantFrom("a", 1, null));

/** What an adapter might write for a part of the schema: mostly right, in any spelling, with gaps and extras. */
function writing(shape, name = ""): fc.Arbitrary<unknown> {
  if (shape.$ref) return writing(protocol.definitions[shape.$ref.split("/").at(-1)]);
  // Only Go has a type for a time.
  if (name === "timestamp") return fc.constant(undefined);
  const fields = Object.entries(shape.properties ?? {}).map(([key, one]) => fc.tuple(anyCase(key), writing(one, key)));
  const simple = { string: fc.constantFrom("", "a", "B"), integer: fc.nat(2), boolean: fc.boolean() };
  const fitting = shape.properties
    ? fc.tuple(...fields, fc.tuple(fc.constant("Unknown"), usersData)).map(Object.fromEntries)
    : shape.items
      ? fc.array(writing(shape.items), { maxLength: 2 })
      : (simple[shape.type] ?? usersData);
  return fc.oneof(
    { weight: 40, arbitrary: fitting },
    { weight: 10, arbitrary: fc.constantFrom(null, undefined) },
    { weight: 1, arbitrary: fc.constantFrom(7, "seven", true) },
  );
}

/** The values of the schema's fields, from either reader's spelling. An empty list is the same as none. */
function meaning(shape, value, spell: (name: string, value) => string): unknown {
  if (shape.$ref) return meaning(protocol.definitions[shape.$ref.split("/").at(-1)], value, spell);
  if (shape.items) return (value ?? []).map((item) => meaning(shape.items, item, spell));
  if (!shape.properties) return value;
  const fields = Object.entries(shape.properties).filter(([name]) => name !== "timestamp");
  return Object.fromEntries(fields.map(([name, one]) => [name, meaning(one, value[spell(name, value)], spell)]));
}

it.each(["hello", "start_service", "received", "request"] as const)("reads a result of %s as Go does", (method) => {
  const shape = protocol.definitions[`${method}.result`];
  const objects = writing(shape).filter((one) => typeof one === "object" && one !== null);
  const lines = fc.sample(objects, { numRuns: 300, seed: 1 }).map((result) => JSON.stringify({ method, result }));
  const inGo = execFileSync(adapter, ["-read"], { input: lines.join("\n"), encoding: "utf8" })
    .trim()
    .split("\n");
  const asGoSpells = (name: string, value) =>
    Object.keys(value).find((key) => key.toLowerCase() === name.toLowerCase());

  for (const [index, line] of lines.entries()) {
    const [theirs, ours] = [JSON.parse(inGo[index]), readAsGo(`${method}.result`, JSON.parse(line).result)];
    const actual = violation(`${method}.result`, ours) ? "refused" : meaning(shape, ours, (name) => name);
    expect(actual, line).toEqual(theirs === "refused" ? theirs : meaning(shape, theirs, asGoSpells));
  }
});

it.each(["publish", "close_service", "shutdown"] as const)("takes any result of %s, which Go never reads", (method) => {
  expect(violation(`${method}.result`, readAsGo(`${method}.result`, "ok"))).toBeUndefined();
});

it("takes the last of two spellings, and an error without a code", () => {
  const reply = readAsGo("replyLine", { id: 1, ID: 2, Id: null, Error: { MESSAGE: "no" } });
  expect(reply).toMatchObject({ id: 2, result: null, error: { code: 0, message: "no" } });
});
