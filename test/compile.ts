import { execFile } from "node:child_process";
import { mkdir, mkdtemp, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";

const root = fileURLToPath(new URL("..", import.meta.url));

/** Compiles the files in a project that has hopline installed, and resolves to the compiler's errors. */
export async function compile(files: Record<string, string>, hopline = root, packages: Record<string, string> = {}) {
  const cwd = await mkdtemp(join(tmpdir(), "hopline-types-"));
  onTestFinished(() => rm(cwd, { recursive: true }));
  await mkdir(join(cwd, "node_modules"));
  await symlink(hopline, join(cwd, "node_modules/hopline"));
  for (const name of ["zod", "valibot", "@valibot", "rxjs"]) {
    await symlink(join(root, "node_modules", name), join(cwd, "node_modules", name));
  }
  await mkdir(join(cwd, "node_modules/@types"));
  for (const [name, path] of Object.entries(packages)) await symlink(join(root, path), join(cwd, "node_modules", name));
  const compilerOptions = {
    strict: true,
    module: "nodenext",
    target: "es2023",
    noEmit: true,
    skipLibCheck: true,
    experimentalDecorators: true,
  };
  await writeFile(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  for (const [name, text] of Object.entries(files)) await writeFile(join(cwd, name), text);

  const tsc = promisify(execFile)(join(root, "node_modules/.bin/tsc"), ["--pretty", "false"], { cwd });
  const { stdout } = await tsc.catch((failure) => failure);
  return stdout.split(/\n(?! )/).flatMap((text) => {
    const [, file, line, message = text] = /^(\S+)\((\d+),\d+\): error TS\d+: (.*)/s.exec(text) ?? [];
    return text ? { file, line: Number(line), message } : [];
  });
}
