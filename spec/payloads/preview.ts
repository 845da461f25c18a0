import { isObject } from "../schema/json-pointer.js";
import { printable } from "../text.js";

const maxPreview = 300;

/** A JSON value on one short line. Where it is too long, long texts and lists are cut, and then its end. */
export function preview(value: unknown): string {
  if (isSmallerThan(value, maxPreview)) return printable(JSON.stringify(value));
  let line = "";
  for (const piece of pieces(value, true)) {
    if (line.length >= maxPreview) return printable(`${line}…`);
    line += piece;
  }
  return printable(line);
}

/** Whether a value's JSON is shorter than this. A value that shares its parts may be far larger than its memory. */
export function isSmallerThan(value: unknown, characters: number): boolean {
  let left = characters;
  for (const piece of pieces(value, false)) {
    left -= piece.length;
    if (left <= 0) return false;
  }
  return true;
}

function* pieces(value: unknown, cut: boolean): Generator<string> {
  if (Array.isArray(value)) {
    const shown = cut && value.length > 3 ? value.slice(0, 1) : value;
    yield "[";
    for (const [index, item] of shown.entries()) {
      if (index > 0) yield ",";
      yield* pieces(item, cut);
    }
    yield shown === value ? "]" : `,…] (${value.length} items)`;
  } else if (isObject(value)) {
    yield "{";
    for (const [index, [name, field]] of Object.entries(value).entries()) {
      if (index > 0) yield ",";
      yield* pieces(name, cut);
      yield ":";
      yield* pieces(field, cut);
    }
    yield "}";
  } else if (cut && typeof value === "string" && value.length > 60) {
    yield `${JSON.stringify(`${value.slice(0, 20)}…`)} (${value.length} characters)`;
  } else {
    yield JSON.stringify(value);
  }
}
