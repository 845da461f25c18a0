import { existsSync, lstatSync } from "node:fs";
import { mkdir, mkdtemp, realpath, rm, symlink } from "node:fs/promises";
import { homedir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { holdsScripts } from "./installed.js";
import { deferScript, run } from "./processes.js";
import type { Environment } from "./version.js";

const scriptsWithin = "env/lib/rabbitmq/sbin";
const installTimeoutMs = 600_000;
const removeUnlessLinked = 'rm -rf -- "$1/packages"; [ "$(readlink "$2")" = "$1" ] || rm -rf -- "$1"';

/**
 * The scripts of conda-forge's build of `version`, from the cache or else installed into it.
 * `undefined`, with the reason said, if that fails; and without a word if there is no installer.
 */
export async function fromCondaForge(
  version: string,
  env: Environment,
  say: (line: string) => void,
): Promise<string | undefined> {
  const link = resolve(env.XDG_CACHE_HOME || join(homedir(), ".cache"), "hopline", `rabbitmq-${version}`);
  const scripts = join(link, scriptsWithin);
  if (holdsScripts(scripts)) return realpath(scripts);
  const installer = findInstaller(env);
  if (!installer) return undefined;
  say(`installing RabbitMQ ${version} from conda-forge into ${link}`);
  try {
    await install(installer, version, link, env);
    return await realpath(scripts);
  } catch (error) {
    say(`conda-forge did not give RabbitMQ ${version}: ${(error as Error).message.trim()}`);
    return undefined;
  }
}

function findInstaller(env: Environment): string | undefined {
  const folders = (env.PATH ?? "").split(delimiter).filter(Boolean);
  return ["micromamba", "conda"].flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

/**
 * A conda environment cannot be moved, so each attempt has a folder of its own, downloads included, and the first to
 * finish links to its folder. No one sees a half-finished install, and there is no lock to go stale.
 */
async function install(installer: string, version: string, link: string, env: Environment): Promise<void> {
  await mkdir(join(link, ".."), { recursive: true });
  // What is there without its scripts is a link to a folder that someone has emptied.
  const present = lstatSync(link, { throwIfNoEntry: false });
  if (present && !holdsScripts(join(link, scriptsWithin))) await rm(link, { recursive: true, force: true });
  const attempt = await mkdtemp(`${link}-`);
  const tidyUp = deferScript(removeUnlessLinked, [attempt, link]);
  try {
    const channel = ["--override-channels", "--channel", "conda-forge"];
    const args = ["create", "--yes", "--prefix", join(attempt, "env"), ...channel, `rabbitmq-server=${version}`];
    await run({ file: installer, args, env: { ...env, CONDA_PKGS_DIRS: join(attempt, "packages") } }, installTimeoutMs);
    if (!holdsScripts(join(attempt, scriptsWithin))) throw new Error(`the package has no ${scriptsWithin}.`);
    await symlink(attempt, link).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== "EEXIST") throw error;
    });
  } finally {
    await tidyUp();
  }
}
