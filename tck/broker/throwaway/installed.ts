import { existsSync } from "node:fs";
import { readdir, realpath } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { run } from "./processes.js";
import type { Environment } from "./version.js";

export function holdsScripts(folder: string): boolean {
  return existsSync(join(folder, "rabbitmq-server"));
}

/** Each folder that holds `rabbitmq-server` and `rabbitmqctl`, the best first. */
export function installedScripts(env: Environment): string[] {
  // Linux packages put a wrapper on the PATH that insists on root and on /var/lib/rabbitmq; these scripts do not.
  const folders = new Set(["/usr/lib/rabbitmq/bin", ...(env.PATH ?? "").split(delimiter)]);
  return [...folders].filter((folder) => folder && holdsScripts(folder));
}

/** `undefined` if the installation does not say. */
export async function versionOf(scripts: string): Promise<string | undefined> {
  // The usual layout has the version in a file name, which spares starting an Erlang VM.
  const server = await realpath(join(scripts, "rabbitmq-server"));
  const plugins = await readdir(join(server, "../../plugins")).catch(() => []);
  const named = plugins.map((name) => /^rabbit_common-(\d+\.\d+\.\d+)/.exec(name)?.[1]).find(Boolean);
  if (named) return named;
  const printed = await run({ file: join(scripts, "rabbitmqctl"), args: ["version"] }, 30_000).catch(() => "");
  return /^\d+\.\d+\.\d+/m.exec(printed)?.[0];
}

/** The `PATH` for these scripts. A conda environment has an Erlang of its own, and no other need fit. */
export function pathFor(scripts: string, env: Environment): string | undefined {
  const prefix = join(scripts, "../../..");
  if (!existsSync(join(prefix, "conda-meta"))) return env.PATH;
  return [join(prefix, "bin"), env.PATH].filter(Boolean).join(delimiter);
}
