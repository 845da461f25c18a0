const [lineFeed, carriageReturn, space, quote, star, comma, slash] = [10, 13, 32, 34, 42, 44, 47];
const [backslash, closeBracket, closeBrace] = [92, 93, 125];

/**
 * Text that the scanner has passed, as strict JSON on one line. Values stay as they were written: parsing and writing
 * them again would round a 64-bit id. Nothing grows, so it is written over itself.
 */
export function compactJson(text: string): Buffer {
  const json = Buffer.from(text);
  let length = 0;
  let owesComma = false;
  for (let at = 0; at < json.length; at++) {
    const code = json[at] as number;
    if (code === slash) at = endOfComment(json, at);
    // Outside strings and comments, whatever is not ASCII is a space.
    if (code <= space || code > 127 || code === slash) continue;
    // A comma waits for the item that follows it, since there may be none.
    if (owesComma && code !== closeBrace && code !== closeBracket) json[length++] = comma;
    owesComma = code === comma;
    if (!owesComma) json[length++] = code;
    if (code !== quote) continue;
    for (at++; at < json.length && json[at] !== quote; at++) {
      if (json[at] === backslash) json[length++] = json[at++] as number;
      json[length++] = json[at] as number;
    }
    json[length++] = quote;
  }
  return json.subarray(0, length);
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
