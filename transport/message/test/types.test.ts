import { execFile } from "node:child_process";
import { mkdir, mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";

const root = fileURLToPath(new URL("../../..", import.meta.url));
const directive = /^\/\/ @ts-expect-error (.*)$/gm;

/** Compiles the files in a project that has hopline installed, and resolves to the compiler's errors. */
async function compile(files) {
  const cwd = await mkdtemp(join(tmpdir(), "hopline-types-"));
  onTestFinished(() => rm(cwd, { recursive: true }));
  await mkdir(join(cwd, "node_modules"));
  await symlink(root, join(cwd, "node_modules/hopline"));
  for (const name of ["zod", "valibot", "@valibot"]) {
    await symlink(join(root, "node_modules", name), join(cwd, "node_modules", name));
  }
  const compilerOptions = { strict: true, module: "nodenext", target: "es2023", noEmit: true, skipLibCheck: true };
  await writeFile(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  for (const [name, text] of Object.entries(files)) await writeFile(join(cwd, name), text);

  const tsc = promisify(execFile)(join(root, "node_modules/.bin/tsc"), ["--pretty", "false"], { cwd });
  const { stdout } = await tsc.catch((failure) => failure);
  return stdout.split(/\n(?! )/).flatMap((text) => {
    const [, file, line, message = text] = /^(\S+)\((\d+),\d+\): error TS\d+: (.*)/s.exec(text) ?? [];
    return text ? { file, line: Number(line), message } : [];
  });
}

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
