import { deserialize, serialize } from "node:v8";
import type { EncodedMessage } from "hopline";

/** Serializing is costly, so it is not tried where there is hardly any room. */
const usualHeaderBytes = 4096;

/** Whole messages in memory, up to a size, so that showing one need not read its queue again. */
export class KeptMessages {
  readonly #mostBytes: number;
  /** Serialized into texts of one byte a character. A buffer may be a view that holds on to a far larger one. */
  readonly #kept = new Map<string, string>();
  #bytes = 0;

  constructor(mostBytes: number) {
    this.#mostBytes = mostBytes;
  }

  get(key: string): EncodedMessage | undefined {
    const bytes = this.#kept.get(key);
    return bytes === undefined ? undefined : deserialize(Buffer.from(bytes, "latin1"));
  }

  /** Keeps the message if, with it, no more than this share of the room is taken. */
  offer(key: string, message: EncodedMessage, share: number): void {
    const room = share * this.#mostBytes - this.#bytes;
    if (this.#kept.has(key) || message.body.length + usualHeaderBytes > room) return;
    const bytes = packed(message);
    if (bytes.length <= room) this.#add(key, bytes);
  }

  /** Keeps the message whatever its size, in place of the oldest. */
  keep(key: string, message: EncodedMessage): void {
    this.forget(key);
    const bytes = packed(message);
    for (const oldest of this.#kept.keys()) {
      if (this.#bytes + bytes.length <= this.#mostBytes) break;
      this.forget(oldest);
    }
    this.#add(key, bytes);
  }

  forget(key: string): void {
    this.#bytes -= this.#kept.get(key)?.length ?? 0;
    this.#kept.delete(key);
  }

  #add(key: string, bytes: string): void {
    this.#kept.set(key, bytes);
    this.#bytes += bytes.length;
  }
}

function packed({ routingKey, body, contentType, contentEncoding, headers }: EncodedMessage): string {
  return serialize({ routingKey, body, contentType, contentEncoding, headers }).toString("latin1");
}
