import { existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import { condaExecutables } from "../broker/throwaway/conda-forge.js";
import { dockerAnswers } from "../broker/throwaway/docker-runtime.js";
import type { Environment } from "../broker/throwaway/version.js";

/** Where a throwaway PostgreSQL comes from. */
export type PostgresSource = { readonly runtime: "docker" } | { readonly runtime: "local"; readonly programs: string };

const debianFolder = "/usr/lib/postgresql";
const conda = { title: "PostgreSQL 17", spec: "postgresql=17", executable: "bin/postgres" };

/** An installed one, or else Docker, or else conda-forge's, whose installation is said on standard error. */
export async function findPostgres(env: Environment = process.env): Promise<PostgresSource | undefined> {
  const named = env.HOPLINE_POSTGRES_BIN;
  const installed = (named ? [named] : foldersToTry(env)).find((folder) => existsSync(join(folder, "postgres")));
  if (installed) return { runtime: "local", programs: installed };
  if (named) throw new Error(`HOPLINE_POSTGRES_BIN is ${JSON.stringify(named)}, which holds no postgres.`);
  if (await dockerAnswers()) return { runtime: "docker" };
  // PostgreSQL does not run as root, and no other user can read root's cache.
  if (process.getuid?.() === 0) return undefined;
  const programs = await condaExecutables(conda, env, (line) => console.error(`hopline: ${line}`));
  return programs ? { runtime: "local", programs } : undefined;
}

function foldersToTry(env: Environment): string[] {
  const versions = existsSync(debianFolder) ? readdirSync(debianFolder) : [];
  const newestFirst = versions.sort((a, b) => Number(b) - Number(a));
  return [
    ...(env.PATH ?? "").split(delimiter).filter(Boolean),
    ...newestFirst.map((each) => join(debianFolder, each, "bin")),
  ];
}
