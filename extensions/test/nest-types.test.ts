import { readFile } from "node:fs/promises";
import { expect, it } from "vitest";
import { compile } from "../../test/compile.js";

it("checks a decorated method against its contract", async () => {
  const program = await readFile(new URL("nest-program.ts", import.meta.url), "utf8");
  expect(await compile({ "program.mts": program })).toEqual([]);
});
