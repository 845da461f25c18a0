import { existsSync, lstatSync } from "node:fs";
import { mkdir, mkdtemp, realpath, rm, symlink } from "node:fs/promises";
import { homedir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import { deferScript, run } from "./processes.js";
import type { Environment } from "./version.js";

const installTimeoutMs = 600_000;
const removeUnlessLinked = 'rm -rf -- "$1/packages"; [ "$(readlink "$2")" = "$1" ] || rm -rf -- "$1"';

/** A program of conda-forge's. */
export interface CondaPackage {
  /** What to call it in messages. In lower case and with hyphens, it names the folder in the cache. */
  title: string;
  /** What to ask the installer for. */
  spec: string;
  /** The path of its executable within an environment. */
  executable: string;
}

/** The scripts of conda-forge's build of RabbitMQ `version`, as {@link condaExecutables} gives them. */
export function fromCondaForge(
  version: string,
  env: Environment,
  say: (line: string) => void,
): Promise<string | undefined> {
  const executable = "lib/rabbitmq/sbin/rabbitmq-server";
  return condaExecutables({ title: `RabbitMQ ${version}`, spec: `rabbitmq-server=${version}`, executable }, env, say);
}

/**
 * The folder of a package's executable, from the cache or else installed into it.
 * `undefined`, with the reason said, if that fails; and without a word if there is no installer.
 */
export async function condaExecutables(
  wanted: CondaPackage,
  env: Environment,
  say: (line: string) => void,
): Promise<string | undefined> {
  const { title, executable } = wanted;
  const link = resolve(
    env.XDG_CACHE_HOME || join(homedir(), ".cache"),
    "hopline",
    title.toLowerCase().replace(" ", "-"),
  );
  const folder = dirname(join(link, "env", executable));
  if (holds(link, wanted)) return realpath(folder);
  const installer = findInstaller(env);
  if (!installer) return undefined;
  say(`installing ${title} from conda-forge into ${link}`);
  try {
    await install(installer, wanted, link, env);
    return await realpath(folder);
  } catch (error) {
    say(`conda-forge did not give ${title}: ${(error as Error).message.trim()}`);
    return undefined;
  }
}

function holds(folder: string, { executable }: CondaPackage): boolean {
  return existsSync(join(folder, "env", executable));
}

function findInstaller(env: Environment): string | undefined {
  const folders = (env.PATH ?? "").split(delimiter).filter(Boolean);
  return ["micromamba", "conda"].flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

/**
 * A conda environment cannot be moved, so each attempt has a folder of its own, downloads included, and the first to
 * finish links to its folder. No one sees a half-finished install, and there is no lock to go stale.
 */
async function install(installer: string, wanted: CondaPackage, link: string, env: Environment): Promise<void> {
  await mkdir(join(link, ".."), { recursive: true });
  // What is there without its executable is a link to a folder that someone has emptied.
  const present = lstatSync(link, { throwIfNoEntry: false });
  if (present && !holds(link, wanted)) await rm(link, { recursive: true, force: true });
  const attempt = await mkdtemp(`${link}-`);
  const tidyUp = deferScript(removeUnlessLinked, [attempt, link]);
  try {
    const channel = ["--override-channels", "--channel", "conda-forge"];
    const args = ["create", "--yes", "--prefix", join(attempt, "env"), ...channel, wanted.spec];
    await run({ file: installer, args, env: { ...env, CONDA_PKGS_DIRS: join(attempt, "packages") } }, installTimeoutMs);
    if (!holds(attempt, wanted)) throw new Error(`the package has no ${wanted.executable}.`);
    await symlink(attempt, link).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== "EEXIST") throw error;
    });
  } finally {
    await tidyUp();
  }
}
