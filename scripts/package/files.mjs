import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { dataFiles, optionalPeers } from "../manifest.mjs";
import { capture, tool } from "../shell.mjs";

/** The paths of the files under a folder, from there. */
export function filesIn(folder) {
  const isFile = (path) => statSync(join(folder, path)).isFile();
  return readdirSync(folder, { recursive: true }).filter(isFile).sort();
}

const packageIn = (project) => join(project, "node_modules/hopline");

export function fileChecks(project, tarball) {
  return {
    "no optional peer is installed, nor @types/node": () => {
      const isInstalled = (name) => existsSync(join(project, "node_modules", name));
      assert.deepEqual([...optionalPeers, "@types/node"].filter(isInstalled), []);
    },
    "the package holds no test and no TypeScript source": () => {
      assert.deepEqual(
        filesIn(packageIn(project)).filter((path) => /\/test\/|\.test\.|(?<!\.d)\.c?ts$/.test(path)),
        [],
      );
    },
    "the console takes 300 kB at most": () => {
      const own = filesIn(packageIn(project)).filter((path) => /\bconsole\b/.test(path));
      const bytes = own.reduce((sum, path) => sum + statSync(join(packageIn(project), path)).size, 0);
      assert.ok(own.includes("dist/cli/console/page/page.js") && bytes <= 300_000, `It takes ${bytes} bytes.`);
    },
    "publint finds nothing": () => capture(tool("publint"), ["run", "--strict", tarball]),
    // The resolution of Node.js 10 knows no exports, and has no types to offer for JSON.
    "arethetypeswrong finds nothing": () =>
      capture(tool("attw"), [
        tarball,
        "--no-definitely-typed",
        "--format",
        "ascii",
        "--exclude-entrypoints",
        ...dataFiles,
      ]),
  };
}

export function checksOfGitInstall(cloned, packed) {
  return {
    "a git URL installs the same files as the tarball": () => {
      const [built, expected] = [packageIn(cloned), packageIn(packed)];
      assert.deepEqual(filesIn(built), filesIn(expected));
      const differs = (path) => !readFileSync(join(built, path)).equals(readFileSync(join(expected, path)));
      assert.deepEqual(filesIn(built).filter(differs), []);
    },
  };
}
