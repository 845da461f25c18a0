import { readFileSync } from "node:fs";
import { requirements } from "hopline/tck";
import { expect, it } from "vitest";
import { violation } from "../schemas/validate.js";
import { inRepository } from "./rig.js";

const page = (name: string) => readFileSync(inRepository(`docs/${name}`), "utf8");

it("documents exactly the requirements that reports cite", () => {
  const rows = page("specification.md").matchAll(/^\| (\d+\.\d+) +\| (\w+) +\| (\w+) +\| \*\*(.+?)\.\*\*/gm);
  const documented = [...rows].map(([, id, origin, strength, title]) => ({ id, origin, strength, title }));
  expect(documented).toEqual(requirements);
});

it("shows adapter authors a conversation that fits the published schema", () => {
  const lines = [...page("adapters.md").matchAll(/^[→←] (.+)$/gm)].map(([, json = ""]) => JSON.parse(json));
  expect(lines.length).toBeGreaterThan(4);
  for (const line of lines) {
    const method = lines.find((one) => one.id === line.id && one.method).method;
    expect(violation(line.method ? "requestLine" : "replyLine", line)).toBeUndefined();
    if (line.result) expect(violation(`${method}.result`, line.result)).toBeUndefined();
  }
  expect(violation("requestLine", { id: 1, method: "received", params: {} })).toMatch(/serviceName/);
});

it("names a source in gomessaging's specification for each requirement of that origin, and for no other", () => {
  const rows = [...page("specification.md").matchAll(/^\| (\d+\.\d+) \|.*\|(.*)\|$/gm)];
  const sourced = rows.filter(([, , source]) => /specification|naming|patterns|protocol|kit/.test(source));
  const theirs = requirements.filter(({ origin }) => origin === "gomessaging");
  expect(sourced.map(([, id]) => id)).toEqual(theirs.map(({ id }) => id));
});
