import { readFile } from "node:fs/promises";
import { expect, it } from "vitest";
import { compile } from "../../../test/compile.js";

it("types a transaction as its library does, and keeps the contracts", async () => {
  const libraries = ["@prisma", "drizzle-orm", "knex", "kysely", "postgres", "typeorm"];
  const packages = Object.fromEntries(libraries.map((name) => [name, `test/clients/node_modules/${name}`]));
  const program = await readFile(new URL("typed-program.ts", import.meta.url), "utf8");
  expect(
    await compile({ "program.mts": program }, undefined, { ...packages, "@types/pg": "node_modules/@types/pg" }),
  ).toEqual([]);
});
