import { basename } from "node:path";
import { WrongCall } from "./errors.js";

/**
 * The format that an output file's extension asks for, or none for standard output or a name without an extension.
 * Throws `WrongCall` for an unknown one, since the file would not hold what its name promises.
 */
export function formatOfFile<Format>(file: string | undefined, formats: Record<string, Format>): Format | undefined {
  const extension = /\.[^.]*$/.exec(basename(file ?? ""))?.[0].toLowerCase();
  if (extension === undefined) return undefined;
  if (Object.hasOwn(formats, extension)) return formats[extension];
  const known = Object.keys(formats).join(", ");
  throw new WrongCall(`--output: cannot write a ${extension} file. Use one of ${known}, or give --format.`);
}
