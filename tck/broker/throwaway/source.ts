import { resolve } from "node:path";
import { fromCondaForge } from "./conda-forge.js";
import { dockerAnswers } from "./docker-runtime.js";
import { holdsScripts, installedScripts, versionOf } from "./installed.js";
import type { RuntimeName } from "./options.js";
import { defaultVersion, type Environment, isAtLeast, isVersion, wantedVersion } from "./version.js";

/** Where throwaway brokers come from. */
export type Source = { readonly runtime: "docker" } | { readonly runtime: "local"; readonly scripts: string };

/** What choosing a source has to know of the machine. */
export type Machine = {
  dockerAnswers(): Promise<boolean>;
  holdsScripts(folder: string): boolean;
  installedScripts(): readonly string[];
  versionOf(scripts: string): Promise<string | undefined>;
  fromCondaForge(version: string): Promise<string | undefined>;
};

/** An older installation still works, but is the last resort. */
const oldestPreferred = "3.13";

/** May install RabbitMQ from conda-forge, which it then says on standard error. */
export function findSource(env: Environment = process.env, runtime?: RuntimeName): Promise<Source | undefined> {
  const machine: Machine = {
    dockerAnswers,
    holdsScripts,
    installedScripts: () => installedScripts(env),
    versionOf,
    fromCondaForge: (version) => fromCondaForge(version, env, (line) => console.error(`hopline: ${line}`)),
  };
  return chooseSource(runtime ? { ...env, HOPLINE_BROKER_RUNTIME: runtime } : env, machine);
}

/** An image or a folder that a variable names is taken as it is: its version is checked once it runs. */
export async function chooseSource(env: Environment, machine: Machine): Promise<Source | undefined> {
  const wanted = wantedVersion(env);
  const runtime = env.HOPLINE_BROKER_RUNTIME || undefined;
  if (runtime !== undefined && runtime !== "docker" && runtime !== "local") {
    throw new Error(
      `HOPLINE_BROKER_RUNTIME is ${JSON.stringify(runtime)}. Set it to "docker" or "local", or unset it.`,
    );
  }
  if (runtime === "docker" || (!runtime && (await machine.dockerAnswers()))) return { runtime: "docker" };
  const named = env.HOPLINE_RABBITMQ_BIN && resolve(env.HOPLINE_RABBITMQ_BIN);
  const scripts = named ? machine.holdsScripts(named) && named : await chooseScripts(wanted, machine);
  return scripts ? { runtime: "local", scripts } : undefined;
}

async function chooseScripts(wanted: string | undefined, machine: Machine): Promise<string | undefined> {
  const installed = machine.installedScripts();
  for (const scripts of installed) {
    const version = await machine.versionOf(scripts);
    if (version && (wanted ? isVersion(version, wanted) : isAtLeast(version, oldestPreferred))) return scripts;
  }
  return (await machine.fromCondaForge(wanted ?? defaultVersion)) ?? (wanted ? undefined : installed[0]);
}

/** Why there is no source, and what to do about it. */
export function explainNoSource(env: Environment = process.env): string {
  const { HOPLINE_RABBITMQ_BIN: named, HOPLINE_RABBITMQ_VERSION: wanted } = env;
  if (named) return `HOPLINE_RABBITMQ_BIN is ${JSON.stringify(named)}, which holds no rabbitmq-server.`;
  if (!wanted) return "Install rabbitmq-server, micromamba, or Docker with its Compose plugin.";
  return (
    `HOPLINE_RABBITMQ_VERSION asks for ${wanted}, which is not installed and did not come from conda-forge. ` +
    "Install it, micromamba or Docker with its Compose plugin, or ask for another version."
  );
}
