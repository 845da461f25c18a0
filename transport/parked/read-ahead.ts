import { randomUUID } from "node:crypto";
import { closeSync, openSync, readSync, unlinkSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { deserialize, serialize } from "node:v8";
import type { Delivery } from "../driver/driver.js";

/** The size that a batch aims at, and the most that a run works on at once, unless one message is larger. */
export const batchBytes = 8 * 2 ** 20;
const largestBatch = 1000;
const growth = 10;

/** What has been read in one batch. */
export interface BatchSize {
  readonly messages: number;
  readonly bytes: number;
}

export function bytesOf({ body, rawProperties }: Delivery): number {
  return body.length + (rawProperties?.length ?? 0);
}

/** How many messages like these make a batch. */
export function fullBatch({ messages, bytes }: BatchSize): number {
  return bytes === 0 ? largestBatch : Math.max(1, Math.min(largestBatch, Math.floor((batchBytes * messages) / bytes)));
}

/**
 * How many messages to ask for. A prefetch counts messages, so the last batch has to tell how large they are, and a
 * small sample is trusted only so far.
 *
 * @param left How many the queue still has.
 * @param channels A batch that stays in the queue takes one until the run ends, so batches grow as those run short.
 */
export function nextBatch(last: BatchSize, left: number, channels: { held: number; most: number }): number {
  const bySize = Math.min(fullBatch(last), growth * Math.max(last.messages, 1));
  // One is for watching the batches go back.
  const spare = Math.max(channels.most - channels.held - 1, 1);
  const byChannels = channels.held + 1 >= spare ? Math.ceil(left / spare) : 0;
  return Math.min(Math.max(bySize, byChannels), largestBatch, left);
}

/** How many of the first items fit in `batchBytes`, and at least one. */
export function countFitting(items: readonly { readonly bytes: number }[]): number {
  let total = 0;
  const beyond = items.findIndex(({ bytes }) => {
    total += bytes;
    return total > batchBytes;
  });
  return beyond < 0 ? items.length : Math.max(beyond, 1);
}

/** A delivery in a file: its body, and then the rest of it. */
interface Written {
  readonly file: number;
  readonly at: number;
  readonly bodyBytes: number;
  readonly length: number;
}

/**
 * Keeps the deliveries of one batch. Where they turn out far larger than those before them, the excess waits in a
 * temporary file that has no name: the broker sends all that was asked for, and giving any back unread could delete it.
 */
export class ReadAhead implements BatchSize {
  bytes = 0;
  #kept: (Delivery | Written)[] = [];
  #file: number | undefined;
  #fileBytes = 0;

  get messages(): number {
    return this.#kept.length;
  }

  /** Gives the place at which to read it. */
  add(delivery: Delivery): number {
    this.bytes += bytesOf(delivery);
    const isFull = this.messages > 0 && this.bytes > 2 * batchBytes;
    try {
      if (isFull) return this.#write(delivery);
    } catch {
      // With no disk to write to, memory has to do.
    }
    return this.#kept.push(delivery) - 1;
  }

  read(place: number): Delivery {
    const kept = this.#kept[place];
    if (!kept) throw new RangeError("The batch has been cleared.");
    if (!("file" in kept)) return kept;
    const bytes = Buffer.alloc(kept.length);
    if (readSync(kept.file, bytes, 0, kept.length, kept.at) < kept.length)
      throw new Error("A temporary file is cut short.");
    return { ...deserialize(bytes.subarray(kept.bodyBytes)), body: bytes.subarray(0, kept.bodyBytes) };
  }

  clear(): void {
    const file = this.#file;
    [this.#kept, this.#file, this.#fileBytes, this.bytes] = [[], undefined, 0, 0];
    if (file !== undefined) closeSync(file);
  }

  /** Synchronous, so that the socket is read no faster than the disk is written. */
  #write({ body, ...rest }: Delivery): number {
    if (this.#file === undefined) {
      const path = join(tmpdir(), `hopline-${randomUUID()}`);
      this.#file = openSync(path, "wx+", 0o600);
      unlinkSync(path);
    }
    const [file, at] = [this.#file, this.#fileBytes];
    for (const bytes of [body, serialize(rest)]) {
      for (let done = 0; done < bytes.length; )
        done += writeSync(file, bytes, done, bytes.length - done, this.#fileBytes + done);
      this.#fileBytes += bytes.length;
    }
    return this.#kept.push({ file, at, bodyBytes: body.length, length: this.#fileBytes - at }) - 1;
  }
}
