import { createReadStream, fstatSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { reasonOf, WrongCall } from "../errors.js";
import { Lines } from "./lines.js";

/** The name under which standard input appears in messages. */
export const standardInput = "<stdin>";

/** How long a file may be, and what to do about a longer one. */
export interface SizeLimit {
  readonly mebibytes: number;
  readonly advice: string;
}

const usualLimit: SizeLimit = { mebibytes: 64, advice: "Split it into several files." };

/** The file that an argument names, where `-` is standard input. */
export function fileNamed(path: string): string {
  return path === "-" ? standardInput : path;
}

/** The files that the arguments name, each once. A folder stands for the `.json` files in and below it. */
export function listFiles(paths: readonly string[]): string[] {
  const files = new Map<string, string>();
  for (const path of paths) {
    try {
      const found = path === "-" ? [standardInput] : statSync(path).isDirectory() ? jsonFilesIn(path) : [path];
      if (found.length === 0) throw new Error("the folder holds no .json file");
      for (const file of found) if (!files.has(resolve(file))) files.set(resolve(file), file);
    } catch (error) {
      throw new WrongCall(`${(error as NodeJS.ErrnoException).path ?? path}: ${reasonOf(error)}`);
    }
  }
  return [...files.values()];
}

/** Links to folders are not followed, since they may form a ring. */
function jsonFilesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .filter(({ name }) => !name.startsWith(".") && name !== "node_modules")
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) return jsonFilesIn(path);
      return entry.name.toLowerCase().endsWith(".json") ? [path] : [];
    });
}

/** A file's text, from UTF-8 or UTF-16, with or without a byte-order mark. */
export async function readText(file: string, limit: SizeLimit = usualLimit): Promise<string> {
  const bytes = await readRaw(file, limit);
  try {
    return decode(bytes);
  } catch (error) {
    throw new WrongCall(`${file}: ${reasonOf(error)}`);
  }
}

/** A file's bytes as they are. One that is too long is refused before it is read. */
export async function readRaw(file: string, limit: SizeLimit = usualLimit): Promise<Buffer> {
  try {
    return await readBytes(file, limit);
  } catch (error) {
    throw new WrongCall(`${file}: ${reasonOf(error)}`);
  }
}

async function readBytes(file: string, { mebibytes, advice }: SizeLimit): Promise<Buffer> {
  const checkSize = (bytes: number): void => {
    if (bytes > mebibytes * 2 ** 20) throw new Error(`larger than ${mebibytes} MiB. ${advice}`);
  };
  const isInput = file === standardInput;
  const stats = isInput ? fstatSync(0) : statSync(file);
  if (stats.isFile()) {
    checkSize(stats.size);
    return readFileSync(isInput ? 0 : file);
  }
  // A pipe has no size until it ends, and may never end.
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of isInput ? process.stdin : createReadStream(file)) {
    size += chunk.length;
    checkSize(size);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function decode(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const text = new TextDecoder(encoding).decode(bytes);
    const line = new Lines(text).lineAt(text.indexOf("\ufffd"));
    throw new Error(`line ${line} is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`);
  }
}

/** JSON begins with an ASCII character, so without a mark, the zero bytes around it tell the encoding. */
function encodingOf([a, b, c, d]: Buffer): string {
  if ((a === 0 && b === 0) || (c === 0 && d === 0)) throw new Error("UTF-32, or not text. Save the file as UTF-8.");
  if ((a === 0xff && b === 0xfe) || b === 0) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || a === 0) return "utf-16be";
  return "utf-8";
}
