import { readFile } from "node:fs/promises";
import { expect, it } from "vitest";
import { compile } from "../../test/compile.js";
import { releasedTypes } from "../../test/released.js";

const program = await readFile(new URL("typed-program.ts", import.meta.url), "utf8");

it("compiles what gomessaging's types allow", async () => {
  expect(await compile({ "program.mts": program })).toEqual([]);
});

it("compiles what the first release did", async () => {
  const errors = await compile({ "program.mts": program }, await releasedTypes());
  const marked = program.split("\n").flatMap((text, index) => (text.endsWith("; // new") ? index + 1 : []));
  expect([...new Set(errors.map(({ line }) => line))]).toEqual(marked);
});
