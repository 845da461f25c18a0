import { timeFromMilliseconds } from "../../spec/cloudevents/time.js";

interface FixedWidthType {
  readonly width: number;
  json(bytes: Buffer, at: number): string;
}

function constant(json: string): FixedWidthType {
  return { width: 0, json: () => json };
}

/** A 64-bit integer keeps every digit. */
function integer(width: number, sign: "signed" | "unsigned"): FixedWidthType {
  const isSigned = sign === "signed";
  if (width === 8) {
    return { width, json: (bytes, at) => String(isSigned ? bytes.readBigInt64BE(at) : bytes.readBigUInt64BE(at)) };
  }
  return { width, json: (bytes, at) => String(isSigned ? bytes.readIntBE(at, width) : bytes.readUIntBE(at, width)) };
}

function valued(width: number, read: (bytes: Buffer, at: number) => unknown): FixedWidthType {
  return { width, json: (bytes, at) => JSON.stringify(read(bytes, at)) };
}

function timestamp(bytes: Buffer, at: number): string {
  const time = timeFromMilliseconds(Number(bytes.readBigInt64BE(at)));
  if (time === undefined) throw new Error("it holds a timestamp outside the years 0 to 9999");
  return time;
}

function uuid(bytes: Buffer, at: number): string {
  return bytes.toString("hex", at, at + 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

function decimal(): never {
  throw new Error("it holds a decimal, which is not read. Send it as a string");
}

/** The types of AMQP 1.0 whose format code gives their size, and each one's value as JSON. */
export const fixedWidthTypes: ReadonlyMap<number, FixedWidthType> = new Map([
  [0x40, constant("null")],
  [0x41, constant("true")],
  [0x42, constant("false")],
  [0x43, constant("0")],
  [0x44, constant("0")],
  [0x45, constant("[]")],
  [0x50, integer(1, "unsigned")],
  [0x51, integer(1, "signed")],
  [0x52, integer(1, "unsigned")],
  [0x53, integer(1, "unsigned")],
  [0x54, integer(1, "signed")],
  [0x55, integer(1, "signed")],
  [0x56, valued(1, (bytes, at) => bytes[at] !== 0)],
  [0x60, integer(2, "unsigned")],
  [0x61, integer(2, "signed")],
  [0x70, integer(4, "unsigned")],
  [0x71, integer(4, "signed")],
  [0x72, valued(4, (bytes, at) => bytes.readFloatBE(at))],
  [0x73, valued(4, (bytes, at) => String.fromCodePoint(bytes.readUInt32BE(at)))],
  [0x74, valued(4, decimal)],
  [0x80, integer(8, "unsigned")],
  [0x81, integer(8, "signed")],
  [0x82, valued(8, (bytes, at) => bytes.readDoubleBE(at))],
  [0x83, valued(8, timestamp)],
  [0x84, valued(8, decimal)],
  [0x94, valued(16, decimal)],
  [0x98, valued(16, uuid)],
]);
