import type { Headers } from "../../../spec/index.js";
import { isBytes } from "../../../spec/value-kinds.js";
import type { FrameWriter } from "./frame-writer.js";

export const textTag = "S".charCodeAt(0);

/** The size of each kind of value, by its tag. The kinds not listed begin with their size. */
const fixedSizes: Readonly<Record<string, number>> = {
  V: 0,
  t: 1,
  b: 1,
  B: 1,
  s: 2,
  u: 2,
  I: 4,
  i: 4,
  f: 4,
  D: 5,
  d: 8,
  l: 8,
  L: 8,
  T: 8,
};

/** Splits an encoded table into its entries' names and bytes. */
export function tableEntries(table: Buffer): [name: string, entry: Buffer][] {
  const entries: [string, Buffer][] = [];
  for (let at = 4; at < table.length; ) {
    const tagAt = at + 1 + table.readUInt8(at);
    const size = fixedSizes[String.fromCharCode(table.readUInt8(tagAt))] ?? 4 + table.readUInt32BE(tagAt + 1);
    const end = tagAt + 1 + size;
    entries.push([table.toString("utf8", at + 1, tagAt), table.subarray(at, end)]);
    at = end;
  }
  return entries;
}

/** Writes a table of checked values. Those in `encoded` are written from there. */
export function writeTable(writer: FrameWriter, table: Headers, encoded?: readonly [string, Buffer][]): void {
  const start = writer.beginSized();
  const done = encoded && new Set(encoded.map(([name]) => name));
  if (encoded) for (const [, entry] of encoded) writer.bytes(entry);
  for (const name in table) {
    // biome-ignore lint/suspicious/noPrototypeBuiltins: in this loop V8 answers it for free, and Object.hasOwn by a search
    if (!Object.prototype.hasOwnProperty.call(table, name)) continue;
    const value = table[name];
    if (value === undefined || done?.has(name)) continue;
    writer.shortString(name);
    if (typeof value === "string") writer.uint8(textTag).longString(value);
    else writeValue(writer, value);
  }
  writer.endSized(start);
}

function writeValue(writer: FrameWriter, value: unknown): void {
  const tag = (character: string): FrameWriter => writer.uint8(character.charCodeAt(0));
  if (typeof value === "string") tag("S").longString(value);
  else if (typeof value === "boolean") tag("t").uint8(value ? 1 : 0);
  else if (typeof value === "bigint") tag("l").int64(value);
  else if (typeof value === "number") {
    if (Object.is(value, value | 0)) tag("I").uint32(value >>> 0);
    else if (Number.isSafeInteger(value)) tag("l").int64(BigInt(value));
    else tag("d").double(value);
  } else if (value === null || value === undefined) tag("V");
  else if (isBytes(value)) tag("x").uint32(value.length).bytes(value);
  else if (Array.isArray(value)) {
    const start = tag("A").beginSized();
    for (const item of value) writeValue(writer, item);
    writer.endSized(start);
  } else {
    // amqplib's notation for the kinds that JavaScript lacks.
    const { "!": kind, value: inner } = value as Headers;
    if (kind === "timestamp") tag("T").int64(BigInt(inner as number));
    else if (kind === "decimal") {
      const { places, digits } = inner as { places: number; digits: number };
      tag("D").uint8(places).uint32(digits);
    } else writeTable(tag("F"), (kind === "table" ? inner : value) as Headers);
  }
}
