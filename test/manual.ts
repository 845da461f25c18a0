import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));

/** A policy as the operations page has it set. */
export function documentedPolicy(name: string) {
  const command = new RegExp(`set_policy [^']*${name} [^']*'([^']+)'[^']*'([^']+)'`);
  const [, pattern, definition] = command.exec(read("docs/operations.md"));
  return { pattern, definition: JSON.parse(definition), applyTo: "queues" as const };
}

export const read = (path: string) => readFileSync(join(root, path), "utf8").replaceAll("\r\n", "\n");

/** The project's own files, by their paths from the root. */
export function projectFiles(folder = ""): string[] {
  return readdirSync(join(root, folder), { withFileTypes: true })
    .filter(({ name }) => !name.startsWith(".") && !["node_modules", "dist"].includes(name))
    .flatMap((entry) => (entry.isDirectory() ? projectFiles(`${folder}${entry.name}/`) : `${folder}${entry.name}`));
}

/** Every Markdown file but the generated reports. */
export const pages = projectFiles().filter((path) => path.endsWith(".md") && !path.startsWith("api/"));
