import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { capture, root, say, step } from "./shell.mjs";

/** Installs the dependencies unless they match the lock file, and builds dist/. .ci/run does both once for all its steps. */
export async function buildCheckout() {
  if (process.env.HOPLINE_BUILT === root) return;
  await installLocked(".", "dependencies");
  await step("npm", ["run", "--silent", "build"]);
}

/** Each older Nest has a folder of its own, since its packages find each other by name. */
export async function installOlderNests() {
  for (const version of readdirSync(join(root, "test/nest")))
    await installLocked(`test/nest/${version}`, `Nest ${version}`);
}

/** They are large, and so have a folder of their own too. */
export async function installDatabaseClients() {
  const folder = join(root, "test/clients");
  await installLocked("test/clients", "the PostgreSQL libraries");
  if (existsSync(join(folder, "node_modules/.prisma/client/index.js"))) return;
  // Prisma would download an engine that generating does not use, and look for a newer version.
  const env = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: "1" };
  await capture(join(folder, "node_modules/.bin/prisma"), ["generate", "--schema", "schema.prisma"], {
    cwd: folder,
    env,
  });
}

async function installLocked(folder, what) {
  if (dependenciesAreCurrent(join(root, folder))) return;
  say(`installing ${what}`);
  await step("npm", ["ci", "--prefix", folder, "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"]);
}

function dependenciesAreCurrent(folder) {
  const read = (path) => (existsSync(join(folder, path)) ? JSON.parse(readFileSync(join(folder, path), "utf8")) : {});
  return Object.entries(read("package-lock.json").packages).every(
    ([path, { version, optional }]) => !path || optional || read(join(path, "package.json")).version === version,
  );
}
