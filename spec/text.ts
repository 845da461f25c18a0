/** Controls, line separators, unpaired surrogates, non-characters, and the marks that reorder text. */
const unprintable = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}\ufffe\uffff]/gu;

/** The text on one line, with each character that could steer a terminal or break a document spelt as `\uXXXX`. */
export function printable(text: string): string {
  return text.replace(unprintable, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** A name as it stands in a message. */
export function quote(name: string | undefined): string {
  return printable(JSON.stringify(name ?? ""));
}

/** Whether a text fits a pattern in which `*` stands for any characters. */
export function matchesGlob(pattern: string, text: string): boolean {
  const [first = "", ...pieces] = pattern.split("*");
  const last = pieces.pop();
  if (last === undefined) return pattern === text;
  let at = first.length;
  for (const piece of pieces) {
    const found = text.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return text.startsWith(first) && text.endsWith(last) && at <= text.length - last.length;
}

/** Makes identifiers that resemble their names, hold only ASCII letters, digits and `_`, and never repeat. */
export class Identifiers {
  readonly #timesTaken = new Map<string, number>();

  /** A new identifier, even for a name that has had one. */
  take(name: string): string {
    // A stem never holds two underscores in a row, so a numbered identifier cannot equal another stem.
    const stem = name.replace(/[^A-Za-z0-9]+/g, "_").replace(/^_|_$/g, "") || "unnamed";
    const times = (this.#timesTaken.get(stem) ?? 0) + 1;
    this.#timesTaken.set(stem, times);
    return times === 1 ? stem : `${stem}__${times}`;
  }
}
