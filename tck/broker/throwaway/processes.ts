import { type ChildProcess, execFile, spawn } from "node:child_process";

export type Command = {
  readonly file: string;
  readonly args: readonly string[];
  readonly env?: NodeJS.ProcessEnv;
  readonly cwd?: string;
  readonly uid?: number;
  readonly gid?: number;
};

/** The user `nobody`, for a server that refuses to run as root. Nothing if this process is not root's. */
export function unprivileged(): { uid: number; gid: number } | undefined {
  return process.getuid?.() === 0 ? { uid: 65_534, gid: 65_534 } : undefined;
}

/** Runs a command to its end, and gives its standard output. */
export function run({ file, args, ...options }: Command, timeoutMs = 120_000): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(file, args, { ...options, timeout: timeoutMs, maxBuffer: 64 << 20 }, (error, stdout, stderr) => {
      // Only the first argument is quoted, since later ones can be passwords.
      if (error) reject(new Error(`${file} ${args[0]} failed (${error.signal ?? error.code}): ${stderr || stdout}`));
      else resolve(stdout);
    });
  });
}

// Both scripts wait on a pipe from this process. The system closes it however this process ends, SIGKILL included,
// which no signal handler could promise. Each has a process group of its own, and so outlives a Ctrl-C.
const killGroupAtEndOfInput = 'exec 3<&0; (read _ <&3; kill -KILL 0) >/dev/null 2>&1 & exec "$@" 3<&- </dev/null';
const awaitEndOfInput = "read _ || sleep 1";

const keptAtEachEnd = 3_000;

/** A server that cannot outlive this process, nor leave children behind. */
export class TetheredProcess {
  readonly exited: Promise<void>;
  readonly #child: ChildProcess;
  #output = "";
  #running = true;

  constructor({ file, args, ...options }: Command) {
    this.#child = spawn("sh", ["-c", killGroupAtEndOfInput, "sh", file, ...args], { ...options, detached: true });
    const keep = (chunk: unknown): void => {
      const all = this.#output + chunk;
      this.#output =
        all.length > 2 * keptAtEachEnd ? `${all.slice(0, keptAtEachEnd)}\n…\n${all.slice(-keptAtEachEnd)}` : all;
    };
    this.#child.stdout?.on("data", keep);
    this.#child.stderr?.on("data", keep);
    this.#child.on("error", keep);
    this.exited = closeOf(this.#child).then(() => {
      this.#running = false;
    });
  }

  get running(): boolean {
    return this.#running;
  }

  /** The start and the end of what it has printed: a crash report can push the cause far from the end. */
  get output(): string {
    return this.#output;
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  kill(): Promise<void> {
    this.signal("SIGKILL");
    return this.exited;
  }
}

/**
 * Arranges for a shell script to run once: when the returned function is called, or else when this process ends,
 * a second later, so that tethered servers have stopped writing. `args` reach it as `$1` and so on.
 */
export function deferScript(script: string, args: readonly string[]): () => Promise<void> {
  const child = spawn("sh", ["-c", `${awaitEndOfInput}; ${script}`, "sh", ...args], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  child.on("error", () => {}).stdin.on("error", () => {});
  const done = closeOf(child);
  return () => {
    child.stdin.end("\n");
    return done;
  };
}

function closeOf(child: ChildProcess): Promise<void> {
  return new Promise((resolve) => child.once("close", () => resolve()));
}
