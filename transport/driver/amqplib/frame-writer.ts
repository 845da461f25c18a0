/** A text, and where its bytes are. */
type Placed = { text: string; start: number };

/** Up to this length, a loop copies ASCII faster than a call into the runtime. */
const shortText = 64;
const mostPlaced = 64;

/**
 * A growing buffer of AMQP's big-endian numbers and length-prefixed strings, made to be reused. A message repeats most
 * texts of the one before, and one that is in its place already is not written again.
 */
export class FrameWriter {
  #buffer = Buffer.allocUnsafeSlow(4096);
  #view = viewOf(this.#buffer);
  #written = this.#buffer;
  #length = 0;
  readonly #placed = Array.from({ length: mostPlaced }, (): Placed => ({ text: "", start: -1 }));
  #texts = 0;
  /** How many texts the message before had. Those of earlier ones may have been overwritten. */
  #textsBefore = 0;

  get length(): number {
    return this.#length;
  }

  reset(): void {
    this.#length = 0;
    this.#textsBefore = this.#texts;
    this.#texts = 0;
  }

  /** A view that the next write spoils. */
  written(): Buffer {
    if (this.#written.length !== this.#length) this.#written = this.#buffer.subarray(0, this.#length);
    return this.#written;
  }

  uint8(value: number): this {
    const at = this.#take(1);
    this.#buffer[at] = value;
    return this;
  }

  uint16(value: number): this {
    const at = this.#take(2);
    this.#view.setUint16(at, value);
    return this;
  }

  uint32(value: number): this {
    const at = this.#take(4);
    this.#view.setUint32(at, value);
    return this;
  }

  int64(value: bigint): this {
    const at = this.#take(8);
    this.#view.setBigUint64(at, value);
    return this;
  }

  double(value: number): this {
    const at = this.#take(8);
    this.#view.setFloat64(at, value);
    return this;
  }

  bytes(value: Uint8Array): this {
    const at = this.#take(value.length);
    this.#buffer.set(value, at);
    return this;
  }

  /** Text of up to 255 bytes. Longer text is cut: it arises only where decoding replaced bytes that were not UTF-8. */
  shortString(text: string): this {
    const at = this.#take(1);
    const size = this.#text(text, 255);
    this.#buffer[at] = size;
    return this;
  }

  longString(text: string): this {
    const at = this.beginSized();
    this.#text(text, text.length * 3);
    return this.endSized(at);
  }

  /** Leaves room for the four-byte size of what follows. Pass the result to `endSized`. */
  beginSized(): number {
    return this.#take(4) + 4;
  }

  endSized(start: number): this {
    this.#view.setUint32(start - 4, this.#length - start);
    return this;
  }

  patchUint16(at: number, value: number): void {
    this.#view.setUint16(at, value);
  }

  #text(text: string, maxBytes: number): number {
    const start = this.#length;
    const placed = this.#placed[this.#texts];
    const isInPlace = this.#texts++ < this.#textsBefore && placed?.start === start && placed.text === text;
    const size = isInPlace ? text.length : this.#encode(text, maxBytes, placed);
    this.#length += size;
    return size;
  }

  #encode(text: string, maxBytes: number, placed: Placed | undefined): number {
    const start = this.#length;
    if (start + maxBytes > this.#buffer.length) this.#grow(start + maxBytes);
    const buffer = this.#buffer;
    let highBits = text.length > shortText ? 0x80 : 0;
    for (let at = 0; highBits < 0x80 && at < text.length; at++) {
      const code = text.charCodeAt(at);
      highBits |= code;
      buffer[start + at] = code;
    }
    const isAscii = highBits < 0x80;
    if (placed) {
      placed.text = isAscii ? text : "";
      placed.start = start;
    }
    return isAscii ? text.length : buffer.write(text, start, maxBytes);
  }

  /** Returns where the bytes go. It may replace the buffer. */
  #take(size: number): number {
    const at = this.#length;
    this.#length += size;
    if (this.#length > this.#buffer.length) this.#grow(this.#length);
    return at;
  }

  #grow(size: number): void {
    const larger = Buffer.allocUnsafeSlow(2 * size);
    larger.set(this.#buffer);
    this.#buffer = this.#written = larger;
    this.#view = viewOf(larger);
  }
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
