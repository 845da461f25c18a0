import type { HoplineError } from "hopline";

/** What `hopline` exits with. */
export const ExitCode = { ok: 0, failure: 1, wrongCall: 2 } as const;

/** The call cannot work as it stands: an argument, or a file that it names, is at fault. */
export class WrongCall extends Error {}

const fileFaults: Record<string, string> = {
  ENOENT: "no such file or folder",
  EACCES: "permission denied",
  EISDIR: "it is a folder",
  ENOTDIR: "part of the path is not a folder",
  EEXIST: "part of the path is not a folder",
  ENOSPC: "the disk is full",
};

/** The cause of an error in a few words, without the system call that Node.js puts into those about files. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { code, path } = error as NodeJS.ErrnoException;
  return (path !== undefined && fileFaults[code ?? ""]) || error.message || code || error.name;
}

/** The text, with the password of any URL in it hidden. */
export function withoutPasswords(text: string): string {
  return text.replace(/(:\/\/[^\s:/]*:)\S*@/g, "$1***@");
}

/** The code of an error from the library. */
export function codeOf(error: unknown): HoplineError["code"] | undefined {
  return (error as HoplineError | undefined)?.code;
}

/** Throws the error again. What the library refuses as an option came from the command line. */
export function blameCall(error: unknown): never {
  throw codeOf(error) === "INVALID_OPTION" ? new WrongCall(reasonOf(error), { cause: error }) : error;
}
