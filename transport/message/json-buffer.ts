/** JSON text under construction, up to a limit. As strings, millions of small pieces would take many times its size. */
export class JsonBuffer {
  readonly #maxBytes: number;
  #bytes = Buffer.alloc(0);
  #length = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** In bytes. */
  get length(): number {
    return this.#length;
  }

  append(json: string): void {
    // JSON of one character is ASCII, and storing its byte is much faster than encoding it.
    const isOneByte = json.length === 1;
    const end = this.#length + (isOneByte ? 1 : Buffer.byteLength(json));
    if (end > this.#maxBytes) throw new Error(`as JSON it is over maxMessageBytes (${this.#maxBytes})`);
    if (end > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], Math.min(2 * end + 256, this.#maxBytes));
    if (isOneByte) this.#bytes[this.#length] = json.charCodeAt(0);
    else this.#bytes.write(json, this.#length);
    this.#length = end;
  }

  /** What was appended since it had this length. */
  from(start: number): string {
    return this.#bytes.toString("utf8", start, this.#length);
  }

  /** The same, and removes it. */
  takeFrom(start: number): string {
    const json = this.from(start);
    this.#length = start;
    return json;
  }
}
