import { readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));

/** What a source file imports, for its types too. */
export function importsOf(source: string): string[] {
  const code = source.replace(/^\s*\/\*[\s\S]*?\*\/|^\s*\/\/.*/gm, "");
  const statements = /^\s*(?:import|export)\b[^;"'`]*?\bfrom\s*["']([^"']+)["']|^\s*import\s*["']([^"']+)["']/gm;
  const calls = /\b(?:import|require)\(\s*["']([^"']+)["']/g;
  return [...code.matchAll(statements), ...code.matchAll(calls)].map((match) => match[1] ?? match[2]);
}

/** The path, from the project's root, of what a relative specifier names. */
export const targetOf = (file: string, specifier: string) => posix.join(posix.dirname(file), specifier);

/** The text of each source file in a folder, by its path. Tests are left out. */
export function sourcesOf(folder: string): Map<string, string> {
  const files = readdirSync(join(root, folder), { recursive: true })
    .map((path) => `${folder}/${path.replaceAll("\\", "/")}`)
    .filter((path) => /\.[cm]?[jt]sx?$/.test(path) && !/\/(test|node_modules)\//.test(path));
  return new Map(files.map((file) => [file, readFileSync(join(root, file), "utf8")]));
}

/** The circles of imports among files, or among whatever `groupOf` makes of them. */
export function circlesIn(sources: Map<string, string>, groupOf = (file: string) => file): string[] {
  const arrows = new Map<string, Set<string>>();
  for (const [file, source] of sources) {
    const targets = importsOf(source)
      .filter((specifier) => specifier.startsWith("."))
      .map((specifier) => targetOf(file, specifier).replace(/\.js$/, ".ts"))
      .map((target) => groupOf(sources.has(`${target}x`) ? `${target}x` : target));
    const from = groupOf(file);
    arrows.set(from, new Set([...(arrows.get(from) ?? []), ...targets.filter((target) => target !== from)]));
  }
  const circles: string[] = [];
  const done = new Set<string>();
  const follow = (path: string[]) => {
    const last = path.at(-1);
    const start = path.indexOf(last);
    if (start < path.length - 1) return void circles.push(path.slice(start).join(" → "));
    if (done.has(last)) return;
    for (const next of arrows.get(last) ?? []) follow([...path, next]);
    done.add(last);
  };
  for (const from of arrows.keys()) follow([from]);
  return circles;
}
