import { constants } from "node:os";
import { printable } from "../spec/text.js";
import { WrongCall } from "./errors.js";

/** Tells the person something on standard error, where it stays out of the result. */
export function remark(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}

/** Call it before any work that will end in {@link confirm}, so that a script fails at once. */
export function requireSomeoneToAsk(deed: string): void {
  if (!process.stdin.isTTY) throw new WrongCall(`${deed}, and there is no terminal to ask on. Pass --yes.`);
}

/** Anything but yes, the end of the input included, is no. */
export async function confirm(question: string): Promise<boolean> {
  const { createInterface } = await import("node:readline");
  process.stderr.write(`${printable(question)} [y/N] `);
  const lines = createInterface({ input: process.stdin, terminal: false });
  try {
    for await (const line of lines) return /^y(es)?$/i.test(line.trim());
    return false;
  } finally {
    lines.close();
  }
}

/** How long a command gets to wind up. The broker takes back whatever a vanished client held. */
const graceMs = 5000;

/** Aborts at Ctrl-C or a request to terminate, with the exit code that shells expect as its reason. */
export function interruption(): AbortSignal {
  const interrupted = new AbortController();
  // The handlers stay: npx passes on a Ctrl-C that the terminal has already delivered.
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      interrupted.abort(128 + constants.signals[name]);
      setTimeout(() => process.exit(interrupted.signal.reason), graceMs).unref();
    });
  }
  return interrupted.signal;
}
