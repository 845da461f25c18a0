import { execFile, execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { buildSync } from "esbuild";
import { onTestFinished } from "vitest";

const root = fileURLToPath(new URL("..", import.meta.url));
/** The first release of format version 1. Its services share queues and the delay ladder with today's. */
const commit = "a061b41";

/** That release of hopline, built from this repository's history. A shallow clone does not have it. */
export async function importReleased(): Promise<typeof import("hopline")> {
  const folder = checkOut();
  try {
    const [entry, outfile] = [join(folder, "transport/index.ts"), join(folder, "released.mjs")];
    buildSync({ entryPoints: [entry], outfile, bundle: true, format: "esm", platform: "node", packages: "external" });
    return await import(outfile);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** A folder with that release's package and its declarations, until the test ends. */
export async function releasedTypes(): Promise<string> {
  const folder = checkOut();
  onTestFinished(() => rmSync(folder, { recursive: true }));
  await promisify(execFile)(join(root, "node_modules/.bin/tsc"), ["--emitDeclarationOnly", "--noCheck"], {
    cwd: folder,
  });
  return folder;
}

function checkOut(): string {
  const paths = ["transport", "spec", "package.json", "tsconfig.json"];
  const input = execFileSync("git", ["archive", commit, ...paths], { cwd: root, maxBuffer: 2 ** 26 });
  // Under node_modules, where it finds its dependencies.
  const cache = join(root, "node_modules/.cache");
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, "hopline-released-"));
  execFileSync("tar", ["-x", "-C", folder], { input });
  return folder;
}
