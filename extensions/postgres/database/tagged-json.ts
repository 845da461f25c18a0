/*
 * JSON that also keeps what headers and results may hold beyond it. Such a value is an object with one member whose name
 * begins with `$`. A name of the user's that begins with `$` gets a second one.
 */

import { isDate, isUint8Array } from "node:util/types";
import { NoData } from "hopline";

type Members = Record<string, unknown>;

const readers = new Map<string, (text: string) => unknown>([
  ["$bytes", (text) => Buffer.from(text, "base64")],
  ["$bigint", BigInt],
  ["$number", Number],
  ["$date", (text) => new Date(text)],
  ["$noData", () => NoData],
]);

export function base64Of(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64");
}

function tagOf(value: unknown): Members | undefined {
  if (typeof value === "bigint") return { $bigint: String(value) };
  if (typeof value === "number") return Number.isFinite(value) ? undefined : { $number: String(value) };
  if (value === NoData) return { $noData: "" };
  if (typeof value !== "object") return undefined;
  if (isUint8Array(value)) return { $bytes: base64Of(value) };
  return isDate(value) ? { $date: String(value.toJSON()) } : undefined;
}

function renamed(value: unknown, rename: (name: string) => string): unknown {
  if (typeof value !== "object" || value === null || !Object.keys(value).some((name) => name[0] === "$")) return value;
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [name[0] === "$" ? rename(name) : name, each]));
}

/** The empty string stands for `undefined`. */
export function toTaggedJson(whole: unknown): string {
  // `value` has been through toJSON, which a Buffer and a Date have.
  function write(this: Members, name: string, value: unknown): unknown {
    return tagOf(this[name]) ?? renamed(value, (own) => `$${own}`);
  }
  return JSON.stringify(whole, write) ?? "";
}

export function fromTaggedJson(text: string): unknown {
  if (text === "") return undefined;
  if (!text.includes('"$')) return JSON.parse(text);
  return JSON.parse(text, (_, value: unknown) => {
    const [[name, tagged] = [""]] = typeof value === "object" && value !== null ? Object.entries(value) : [];
    const read = readers.get(name);
    return read ? read(tagged as string) : renamed(value, (own) => own.slice(1));
  });
}
