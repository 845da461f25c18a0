import { closeSync, openSync, readSync, writeSync } from "node:fs";

/** A step on one event's way. */
export type EventEntry =
  | { readonly kind: "offered"; readonly n: number; readonly at: number }
  /** `outcome` is `"confirmed"`, or the error's code. */
  | { readonly kind: "settled"; readonly n: number; readonly at: number; readonly outcome: string }
  | {
      readonly kind: "handled" | "failed";
      readonly n: number;
      readonly startedAt: number;
      readonly at: number;
      readonly service: string;
      readonly by: string;
    }
  | { readonly kind: "parked"; readonly n: number; readonly service: string };

type Listing = { readonly service: string; readonly startedAt: number; readonly at: number };

export type Entry =
  | EventEntry
  /** What `health().ready` has changed to, or that the process has ended. */
  | {
      readonly kind: "health";
      readonly worker: string;
      readonly at: number;
      readonly state: "ready" | "unready" | "gone";
    }
  /** It has noticed that its consumers' connection is gone. */
  | { readonly kind: "disconnected"; readonly worker: string; readonly at: number }
  | (Listing & { readonly kind: "listed"; readonly events: readonly number[] })
  | (Listing & { readonly kind: "listing-failed"; readonly examined: number })
  /** A node has just been killed or cut off. */
  | { readonly kind: "node-lost"; readonly at: number };

/** A file that every process of a run appends to. An entry is the kernel's once `write` returns: SIGKILL spares it. */
export class Journal {
  readonly #file: number;
  readonly #buffer = Buffer.alloc(1 << 20);
  #position = 0;

  constructor(path: string) {
    this.#file = openSync(path, "a+");
  }

  write(entry: Entry): void {
    writeSync(this.#file, `${JSON.stringify(entry)}\n`);
  }

  /** The whole entries that were added since the last call. */
  *read(): Generator<Entry> {
    for (;;) {
      const size = readSync(this.#file, this.#buffer, { position: this.#position });
      const end = this.#buffer.subarray(0, size).lastIndexOf("\n");
      if (end < 0) return;
      this.#position += end + 1;
      for (const line of this.#buffer.toString("utf8", 0, end).split("\n")) yield JSON.parse(line);
    }
  }

  close(): void {
    closeSync(this.#file);
  }
}
