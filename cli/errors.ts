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
