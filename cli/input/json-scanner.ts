import { WrongCall } from "../errors.js";
import { Lines } from "./lines.js";

/** Is told what a scan passes, and may end it by throwing. `depth` counts the objects and lists around the thing. */
export interface JsonWatcher {
  value(start: number, depth: number): void;
  /** The name of an object's member, with its quotes. */
  name(start: number, end: number, depth: number): void;
}

/** Where a JSON value lies in a text. */
export interface JsonSpan {
  readonly start: number;
  readonly end: number;
  /** Whether it holds something that `JSON.parse` refuses. */
  readonly isLoose: boolean;
}

const [tab, lineFeed, carriageReturn, space, quote, comma, slash, colon] = [9, 10, 13, 32, 34, 44, 47, 58];
const [openBracket, backslash, closeBracket, openBrace, closeBrace] = [91, 92, 93, 123, 125];

const literal = /(?:-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null)(?![\w.+-])/y;
const escapeSequence = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const lineComment = /\/\/[^\r\n]*/y;
/** What a copy from a web page brings along, and the byte-order marks inside joined files. */
const oddSpace = /[\p{Zs}\u200b\ufeff]/uy;
const token = /^(?:"[^"\r\n]*"?|[{}[\],:]|[^\s{}[\],:"]+|.)/s;

/** Each begins what people write for JSON, and is not. */
const advice: readonly (readonly [RegExp, string])[] = [
  [/^```/, "Remove the code fence."],
  [/^(?:<{7}|={7}|>{7})/, "Resolve the merge conflict."],
  [/^['‘’“”„]/, "Use straight double quotes."],
  [/^(?:NaN|-?Infinity|undefined|None)\b/, "JSON has no such value: use null, or a string."],
  [/^(?:True|False|TRUE|FALSE|NULL)\b/, "Write it in lower case."],
];

/**
 * Checks JSON without building its values, so that no shape of it costs memory or stack. It lets through what people
 * leave in a file and can mean only one thing: comments, a comma after the last item, and unusual spaces.
 */
export class JsonScanner {
  readonly #file: string;
  readonly #text: string;
  #at = 0;
  #isLoose = false;

  constructor(file: string, text: string) {
    this.#file = file;
    this.#text = text;
    if (this.isAtEnd()) throw new WrongCall(`${file}: the file is empty`);
  }

  /** Whether no value is left. */
  isAtEnd(): boolean {
    return Number.isNaN(this.#peek());
  }

  /** Passes the one value that the text must hold. */
  only(watcher?: JsonWatcher): JsonSpan {
    const span = this.next(watcher);
    if (this.isAtEnd()) return span;
    const isValue = '{["'.includes(this.#text.charAt(this.#at));
    throw isValue ? this.faultAt(this.#at, "a second JSON value begins here. Give only one.") : this.#expected("end");
  }

  /** Passes the next value. */
  next(watcher?: JsonWatcher): JsonSpan {
    this.#peek();
    const start = this.#at;
    this.#isLoose = false;
    let closers = new Uint8Array(32);
    let depth = 0;
    for (;;) {
      if (depth > 0 && closers[depth - 1] === closeBrace) this.#passName(depth, watcher);
      const code = this.#peek();
      watcher?.value(this.#at, depth);
      if (code === openBrace || code === openBracket) {
        if (depth === closers.length) closers = Buffer.concat([closers], 2 * depth);
        const closer = code === openBrace ? closeBrace : closeBracket;
        closers[depth++] = closer;
        this.#at++;
        if (this.#peek() !== closer) continue;
      } else if (code === quote) this.#passString();
      else if (!this.#pass(literal)) throw this.#expected("value");

      while (depth > 0 && this.#passCloser(closers[depth - 1] as number)) depth--;
      if (depth === 0) return { start, end: this.#at, isLoose: this.#isLoose };
    }
  }

  /** An error that names the place as `file:line:column`. */
  faultAt(offset: number, problem: string): WrongCall {
    return new WrongCall(`${this.#file}:${new Lines(this.#text).positionAt(offset)}: ${problem}`);
  }

  #passName(depth: number, watcher: JsonWatcher | undefined): void {
    if (this.#peek() !== quote) throw this.#expected("name in double quotes");
    const start = this.#at;
    this.#passString();
    watcher?.name(start, this.#at, depth);
    if (this.#peek() !== colon) throw this.#expected("colon");
    this.#at++;
  }

  /** Passes what follows an item, and tells whether that has closed its object or list. */
  #passCloser(closer: number): boolean {
    const code = this.#peek();
    if (code === comma) {
      this.#at++;
      if (this.#peek() !== closer) return false;
      this.#isLoose = true;
    } else if (code !== closer) {
      const isUnclosed = Number.isNaN(code) || code === closeBrace || code === closeBracket;
      throw this.#expected(isUnclosed ? (closer === closeBrace ? "close brace" : "close bracket") : "comma");
    }
    this.#at++;
    return true;
  }

  #passString(): void {
    const text = this.#text;
    for (let at = this.#at + 1; ; at++) {
      const code = text.charCodeAt(at);
      if (code >= space && code !== quote && code !== backslash) continue;
      if (code === quote) {
        this.#at = at + 1;
        return;
      }
      this.#at = at;
      if (!this.#pass(escapeSequence)) throw this.faultAt(at, `not valid JSON: ${faultInString(code)}`);
      at = this.#at - 1;
    }
  }

  /** Passes white space and comments, and gives the code of the character after them, or `NaN` at the end. */
  #peek(): number {
    const text = this.#text;
    for (;;) {
      const code = text.charCodeAt(this.#at);
      if (code === space || code === lineFeed || code === carriageReturn || code === tab) this.#at++;
      else if (code === slash ? this.#passComment() : code > 127 && this.#pass(oddSpace)) this.#isLoose = true;
      else return code;
    }
  }

  #passComment(): boolean {
    if (!this.#text.startsWith("/*", this.#at)) return this.#pass(lineComment);
    const end = this.#text.indexOf("*/", this.#at + 2);
    if (end < 0) throw this.faultAt(this.#at, "not valid JSON: this comment is never closed");
    this.#at = end + 2;
    return true;
  }

  #pass(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    if (!pattern.test(this.#text)) return false;
    this.#at = pattern.lastIndex;
    return true;
  }

  #expected(what: string): WrongCall {
    const found = token.exec(this.#text.slice(this.#at, this.#at + 30))?.[0];
    const place = found === undefined ? "the end of the file" : JSON.stringify(found);
    const way = advice.find(([start]) => start.test(found ?? ""))?.[1];
    return this.faultAt(this.#at, `not valid JSON: ${what} expected at ${place}${way ? `. ${way}` : ""}`);
  }
}

function faultInString(code: number): string {
  if (code === backslash) return "this backslash begins no escape. Write it twice.";
  if (Number.isNaN(code)) return "closing quote expected at the end of the file";
  if (code === lineFeed || code === carriageReturn) return "closing quote expected at the end of the line";
  return `a string holds a control character. Write it as ${JSON.stringify(String.fromCharCode(code)).slice(1, -1)}.`;
}
