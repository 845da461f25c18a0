/* JSON of any size, checked and laid out a piece at a time: parsed, it can take thirty times the memory of its text. */

import { JsonScanner } from "../input/json-scanner.js";

const maxDepth = 200;
const pieceLength = 2 ** 14;

/** Why the text cannot be shown as JSON, if it cannot. */
export function problemWithJson(json: string): string | undefined {
  let deepest = 0;
  const value = (start: number, depth: number): void => {
    if (json[start] === "{" || json[start] === "[") deepest = Math.max(deepest, depth + 1);
  };
  try {
    const { start, end, isLoose } = new JsonScanner("", json).only({ value, name() {} });
    // A consumer's parser takes no comments, around the value or within it.
    if (!isLoose && !/[^ \t\r\n]/.test(json.slice(0, start) + json.slice(end))) {
      return deepest > maxDepth ? "nested too deeply" : undefined;
    }
  } catch {
    // The place is of no use to one who cannot edit the message.
  }
  return "not valid JSON";
}

/** Valid JSON on one line, or indented. Only white space changes, so a 64-bit id keeps its digits. */
export function* layOutJson(json: string, indent = ""): Generator<string> {
  let piece = "";
  let depth = 0;
  let hasJustOpened = false;
  const newLine = (): string => (indent ? `\n${indent.repeat(depth)}` : "");
  for (const token of tokensOf(json)) {
    const closes = token === "}" || token === "]";
    if (closes) depth--;
    if (closes !== hasJustOpened) piece += newLine();
    hasJustOpened = token === "{" || token === "[";
    if (hasJustOpened) depth++;
    if (piece.length + token.length > pieceLength) {
      yield piece;
      piece = "";
    }
    if (token.length > pieceLength) yield* textPieces(token);
    else if (token === ",") piece += `,${newLine()}`;
    else piece += token === ":" && indent ? ": " : token;
  }
  yield piece;
}

/** Two spaces, or none where tiny values at a great depth would make the text many times as long. */
export function indentFor(json: string): string {
  let room = 4 * json.length + 2 ** 20;
  for (const piece of layOutJson(json, "  ")) {
    room -= piece.length;
    if (room < 0) return "";
  }
  return "  ";
}

/** Cuts neither a character nor a CRLF in two. */
export function* textPieces(text: string): Generator<string> {
  for (let from = 0, to = 0; from < text.length; from = to) {
    to = from + pieceLength;
    if (/^(?:\r\n|[\ud800-\udbff][\udc00-\udfff])$/.test(text.slice(to - 1, to + 1))) to++;
    yield text.slice(from, to);
  }
}

/** Each string, each punctuation mark, and each run of anything else. */
function* tokensOf(json: string): Generator<string> {
  for (let at = 0; at < json.length; at++) {
    const [start, first] = [at, json[at] as string];
    if (" \t\r\n".includes(first)) continue;
    if (first === '"') {
      for (at++; at < json.length && json[at] !== '"'; at++) if (json[at] === "\\") at++;
    } else if (!"{}[],:".includes(first)) {
      while (at + 1 < json.length && !' \t\r\n{}[],:"'.includes(json[at + 1] as string)) at++;
    }
    yield json.slice(start, at + 1);
  }
}
