const [lineFeed, carriageReturn, space, quote, star, comma, slash, colon] = [10, 13, 32, 34, 42, 44, 47, 58];
const [openBracket, backslash, closeBracket, openBrace, closeBrace] = [91, 92, 93, 123, 125];

/** The size of JSON in some layout. */
export interface Extent {
  readonly bytes: number;
  readonly depth: number;
}

/**
 * Text that the scanner has passed, as strict JSON on one line. Values stay as they were written: parsing and writing
 * them again would round a 64-bit id.
 */
export function compactJson(text: string): Buffer {
  const json = Buffer.from(text);
  return json.subarray(0, writeJson(json, 0, json).bytes);
}

/**
 * Lays out UTF-8 that the scanner has passed as strict JSON, indented by so many spaces. Without a target it only
 * measures. Without an indent nothing grows, so the target may be the source.
 */
export function writeJson(json: Buffer, indent: number, target?: Buffer): Extent {
  let [bytes, depth, deepest] = [0, 0, 0];
  let last = 0;
  const put = (code: number): void => {
    if (target) target[bytes] = code;
    bytes++;
  };
  const breakLine = (): void => {
    if (indent === 0) return;
    put(lineFeed);
    target?.fill(space, bytes, bytes + indent * depth);
    bytes += indent * depth;
  };

  for (let at = 0; at < json.length; at++) {
    const code = json[at] as number;
    if (code === slash) at = endOfComment(json, at);
    // Outside strings and comments, whatever is not ASCII is a space.
    if (code <= space || code > 127 || code === slash) continue;
    const hasJustOpened = last === openBrace || last === openBracket;
    if (code === closeBrace || code === closeBracket) {
      depth--;
      if (!hasJustOpened) breakLine();
    } else if (hasJustOpened || last === comma) {
      // A comma waits for the item that follows it, since there may be none.
      if (last === comma) put(comma);
      breakLine();
    }
    last = code;
    if (code !== comma) put(code);
    if (code === openBrace || code === openBracket) deepest = Math.max(deepest, ++depth);
    else if (code === colon && indent > 0) put(space);
    else if (code === quote) {
      for (at++; at < json.length && json[at] !== quote; at++) {
        if (json[at] === backslash) put(json[at++] as number);
        put(json[at] as number);
      }
      put(quote);
    }
  }
  return { bytes, depth: deepest };
}

/** The offset of the last byte of the comment that begins at `start`. */
function endOfComment(json: Buffer, start: number): number {
  const isBlock = json[start + 1] === star;
  for (let at = start + (isBlock ? 3 : 2); at < json.length; at++) {
    const code = json[at];
    if (isBlock ? code === slash && json[at - 1] === star : code === lineFeed || code === carriageReturn) return at;
  }
  return json.length;
}
