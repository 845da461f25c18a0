const freeValues = 500_000;
const charactersPerValue = 8;
/** A name that is new makes the engine build a string and a class of object, which take as much as so many values. */
const valuesPerNewName = 3;
const hashBits = 24;

/**
 * Keeps parsed JSON within a small multiple of its text. Parsed, a value takes up to a hundred bytes, though `{},` takes
 * three. Real topologies spend over ten characters on a value, even without white space.
 */
export class ValueBudget {
  /** Why the text is refused, once the budget has run out. */
  static readonly refusal =
    `too many tiny values to hold in memory: beyond the first ${freeValues.toLocaleString("en")}, ` +
    `there may be one for every ${charactersPerValue} characters. Take the bulk data out.`;

  #left = freeValues;
  readonly #namesSeen = new Uint8Array(2 ** hashBits / 8);

  /** Each text that is read pays for its own values. All of them share the free ones. */
  admit(text: string): void {
    this.#left += text.length / charactersPerValue;
  }

  /** Whether there was room for it. */
  spendOnValue(): boolean {
    return --this.#left >= 0;
  }

  spendOnName(text: string, start: number, end: number): void {
    let hash = 0;
    for (let at = start; at < end; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x9e3779b1);
    const slot = hash >>> (32 - hashBits);
    const [index, bit] = [slot >>> 3, 1 << (slot & 7)];
    const seen = this.#namesSeen[index] as number;
    // A name that is a number gives each of its objects a table of its own.
    const first = text.charAt(start + 1);
    if (!(seen & bit) || (first >= "0" && first <= "9")) this.#left -= valuesPerNewName;
    this.#namesSeen[index] = seen | bit;
  }
}
