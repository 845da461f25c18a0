import { mkdir, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { styleText } from "node:util";
import { printable } from "../spec/text.js";
import { ExitCode, reasonOf, withoutPasswords } from "./errors.js";

type Style = "red" | "yellow" | "green" | "bold" | "dim";

const chunkLength = 2 ** 16;

/** Text for standard output: harmless whatever it holds, and styled if that is a terminal and `NO_COLOR` is unset. */
export function paint(style: Style, text: string): string {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
  const wanted = FORCE_COLOR ? FORCE_COLOR !== "0" : process.stdout.isTTY && TERM !== "dumb";
  return wanted && !NO_COLOR ? styleText(style, printable(text), { validateStream: false }) : printable(text);
}

/** A number and its noun, such as "1 error" or "2 errors". */
export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}

/** Indented JSON that is safe to show: `JSON.stringify` alone lets through some characters that steer a terminal. */
export function toJson(value: unknown): string {
  return `${JSON.stringify(value, null, 2).replace(/[^\n -~]+/g, printable)}\n`;
}

/** A report as {@link toJson} writes it, a piece for each item of its lists. A list may be any iterable object. */
export function* jsonPieces(report: object): Iterable<string> {
  const nested = (value: unknown, indent: string): string => toJson(value).trimEnd().replaceAll("\n", `\n${indent}`);
  let opener = "{";
  for (const [name, value] of Object.entries(report)) {
    if (value === undefined) continue;
    yield `${opener}\n  ${nested(name, "")}: `;
    opener = ",";
    if (typeof value !== "object" || !value?.[Symbol.iterator]) {
      yield nested(value, "  ");
      continue;
    }
    let before = "[";
    for (const item of value) {
      yield `${before}\n    ${nested(item, "    ")}`;
      before = ",";
    }
    yield before === "[" ? "[]" : "\n  ]";
  }
  yield opener === "{" ? "{}\n" : "\n}\n";
}

/** Says on standard error, in one line, why a command failed. The password of any URL in it is hidden. */
export function complain(reason: string): void {
  process.stderr.write(`hopline: ${printable(withoutPasswords(reason))}\n`);
}

/**
 * Writes a command's result to a file, or to standard output for no file or `-`. Resolves once it is written. A result
 * that comes in pieces is never in memory as a whole, and on standard output stops at the signal.
 */
export async function deliver(result: string | Iterable<string>, file?: string, signal?: AbortSignal): Promise<void> {
  const chunks = typeof result === "string" ? [result] : inChunks(result);
  if (file === undefined || file === "-") {
    for (const chunk of chunks) {
      const failure = await new Promise((written) => process.stdout.write(chunk, written));
      // Output that goes to a file never leaves the turn, and a signal is heard only between turns.
      if (signal) await new Promise(setImmediate);
      if (failure || signal?.aborted) break;
    }
    return;
  }
  try {
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, chunks);
  } catch (error) {
    throw new Error(`cannot write ${file}: ${reasonOf(error)}`, { cause: error });
  }
}

function* inChunks(pieces: Iterable<string>): Iterable<string> {
  let chunk = "";
  for (const piece of pieces) {
    chunk += piece;
    if (chunk.length < chunkLength) continue;
    yield chunk;
    chunk = "";
  }
  yield chunk;
}

/**
 * Lets a command finish, with its own exit code, when its reader has gone, as `head` does. A command that would run on
 * for ever listens for the same `error` event, and stops. Any other failure to write is a failure of the command.
 */
export function outliveClosedPipes(): void {
  process.stderr.on("error", () => {});
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code === "EPIPE" || error.code === "ECONNRESET") return;
    complain(`cannot write the output: ${reasonOf(error)}`);
    process.once("exit", () => {
      process.exitCode = ExitCode.failure;
    });
  });
}
