import { fixedWidthTypes } from "./amqp10-scalars.js";
import { JsonBuffer } from "./json-buffer.js";

/** The format codes of AMQP 1.0's types that begin with their size in one byte. 0x10 more makes that four bytes. */
const sized = { binary: 0xa0, string: 0xa1, symbol: 0xa3, list: 0xc0, map: 0xc1, array: 0xe0 } as const;
const wide = 0x10;
const described = 0x00;

const maxDepth = 100;
/** An array of nulls states any count in a few bytes. Every other value takes a byte at least. */
const maxValuesWithoutBytes = 65_536;

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Reads values in AMQP 1.0's encoding as JSON text. Time and memory are in proportion to the bytes, whatever they claim. */
export class Amqp10Reader {
  readonly #bytes: Buffer;
  readonly #json: JsonBuffer;
  #at = 0;
  #valuesLeft: number;

  /** @param maxBytes How much JSON text it may make in all. */
  constructor(bytes: Uint8Array, maxBytes: number) {
    this.#bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#json = new JsonBuffer(maxBytes);
    this.#valuesLeft = bytes.length + maxValuesWithoutBytes;
  }

  get isAtEnd(): boolean {
    return this.#at === this.#bytes.length;
  }

  /** The descriptor that begins a section, as JSON. */
  descriptor(): string {
    if (this.#unsigned(1) !== described) throw new Error(`no section begins at byte ${this.#at - 1}`);
    const start = this.#json.length;
    this.#next(0);
    return this.#json.takeFrom(start);
  }

  /** The next value's content, if it is binary. Otherwise nothing is read. */
  binary(): Buffer | undefined {
    return this.#contentIf(sized.binary);
  }

  /** The next value's UTF-8, if it is a string or a symbol. Otherwise nothing is read. */
  text(): Buffer | undefined {
    return this.#contentIf(sized.string) ?? this.#contentIf(sized.symbol);
  }

  json(): string {
    const start = this.#json.length;
    this.#next(0);
    return this.#json.from(start);
  }

  #next(depth: number): void {
    this.#value(this.#formatCode(depth), depth);
  }

  /** A descriptor names a type of the sender's own. The value under it is all that can be read. */
  #formatCode(depth: number): number {
    if (depth > maxDepth) throw new Error(`it is nested more than ${maxDepth} deep`);
    const start = this.#json.length;
    let code = this.#unsigned(1);
    for (; code === described; code = this.#unsigned(1)) {
      this.#next(depth + 1);
      this.#json.takeFrom(start);
    }
    return code;
  }

  #value(code: number, depth: number): void {
    if (--this.#valuesLeft < 0) throw new Error("it claims far more values than it has bytes");
    const scalar = fixedWidthTypes.get(code);
    const type = code & ~wide;
    if (scalar) this.#json.append(scalar.json(this.#bytes, this.#skip(scalar.width)));
    else if (type === sized.binary) this.#json.append(`"${this.#content(code).toString("base64")}"`);
    else if (type === sized.string || type === sized.symbol) this.#string(this.#content(code));
    else if (type === sized.list || type === sized.map || type === sized.array) this.#compound(code, depth + 1);
    else throw new Error(`0x${code.toString(16).padStart(2, "0")} is no type of AMQP 1.0`);
  }

  #string(content: Buffer): void {
    this.#json.append(JSON.stringify(utf8.decode(content)));
  }

  #compound(code: number, depth: number): void {
    const json = this.#json;
    const size = this.#unsigned(widthOf(code));
    const end = this.#at + size;
    const count = this.#unsigned(widthOf(code));
    const isMap = (code & ~wide) === sized.map;
    if (isMap && count % 2 === 1) throw new Error("a map has a key without a value");
    const shared = (code & ~wide) === sized.array ? this.#formatCode(depth) : undefined;
    json.append(isMap ? "{" : "[");
    for (let index = 0; index < count; index += isMap ? 2 : 1) {
      if (index > 0) json.append(",");
      if (isMap) {
        const start = json.length;
        this.#next(depth);
        json.append(`${keyOf(json.takeFrom(start))}:`);
      }
      this.#value(shared ?? this.#formatCode(depth), depth);
    }
    if (this.#at !== end) throw new Error("a list, map or array is not of the size that it states");
    json.append(isMap ? "}" : "]");
  }

  #contentIf(type: number): Buffer | undefined {
    return ((this.#bytes[this.#at] ?? 0) & ~wide) === type ? this.#content(this.#unsigned(1)) : undefined;
  }

  #content(code: number): Buffer {
    const start = this.#skip(this.#unsigned(widthOf(code)));
    return this.#bytes.subarray(start, this.#at);
  }

  #unsigned(width: number): number {
    return this.#bytes.readUIntBE(this.#skip(width), width);
  }

  /** Returns where the skipped bytes begin. */
  #skip(count: number): number {
    if (count > this.#bytes.length - this.#at) throw new Error("it ends in the middle of a value");
    this.#at += count;
    return this.#at - count;
  }
}

function widthOf(code: number): number {
  return code & wide ? 4 : 1;
}

function keyOf(json: string): string {
  if (json[0] === "[" || json[0] === "{") throw new Error("a map has a list or a map as a key");
  return json[0] === '"' ? json : `"${json}"`;
}
