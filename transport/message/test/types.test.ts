import { readFile } from "node:fs/promises";
import { expect, it } from "vitest";
import { compile } from "../../../test/compile.js";

const directive = /^\/\/ @ts-expect-error (.*)$/gm;

it("infers the types at both ends, and explains each mistake briefly on its own line", async () => {
  const program = await readFile(new URL("user-program.ts", import.meta.url), "utf8");
  const expected = [...program.matchAll(directive)].map(({ 1: message, index }) => ({
    file: "unguarded.mts",
    line: program.slice(0, index).split("\n").length + 1,
    message: expect.stringContaining(message),
  }));

  const errors = await compile({ "guarded.mts": program, "unguarded.mts": program.replace(directive, "") });

  expect(expected.length).toBeGreaterThan(15);
  expect(errors.filter(({ file }) => file !== "unguarded.mts")).toEqual([]);
  expect(errors).toEqual(expected);
  const headlines = errors.map(({ message }) => message.split("\n")[0]);
  expect(headlines.filter((headline) => headline.length > 400 || headline.includes("overload"))).toEqual([]);
});
