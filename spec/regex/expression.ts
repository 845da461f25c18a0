import { memo } from "../maps.js";
import { anyCharacter, type CharacterSet, characterSet, compile } from "./characters.js";

/** A regular expression as a tree. Anchors and word boundaries are spelt as lookarounds. */
export type Expression =
  | { readonly kind: "character"; readonly set: CharacterSet }
  | { readonly kind: "sequence" | "choice"; readonly parts: readonly Expression[] }
  | { readonly kind: "repeat"; readonly body: Expression; readonly min: number; readonly max: number }
  | { readonly kind: "ahead" | "behind"; readonly body: Expression; readonly negated: boolean };

const one: Expression = { kind: "character", set: anyCharacter };
const word: Expression = { kind: "character", set: { source: "\\w", has: (character) => /\w/.test(character) } };
const sequence = (...parts: Expression[]): Expression => ({ kind: "sequence", parts });
const between = (wordBefore: boolean, wordAfter: boolean): Expression =>
  sequence({ kind: "behind", body: word, negated: !wordBefore }, { kind: "ahead", body: word, negated: !wordAfter });

export const textStart: Expression = { kind: "behind", body: one, negated: true };
export const textEnd: Expression = { kind: "ahead", body: one, negated: true };
export const anyText: Expression = { kind: "repeat", body: one, min: 0, max: Infinity };

const assertions = new Map<string, Expression>([
  ["^", textStart],
  ["$", textEnd],
  ["\\b", { kind: "choice", parts: [between(true, false), between(false, true)] }],
  ["\\B", { kind: "choice", parts: [between(true, true), between(false, false)] }],
]);

const groupStart = /\((?:\?(?::|<?[=!]|<[^>]+>))?/y;
const quantifier = /(?:([*+?])|\{(\d+)(,\d*)?\})\??/y;
const atom =
  /\[(?:[^\]\\]|\\.)*\]|\\[pPu]\{[^}]*\}|\\u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w|\\u[\da-fA-F]{4}|\\x[\da-fA-F]{2}|\\c[a-zA-Z]|\\?./suy;

const maxLength = 20_000;
const maxNesting = 50;
/** A system's schemas use the same few patterns over and over. */
const parsed = memo<Expression | undefined>(100);

/** Something that no finite automaton can follow, such as a backreference. */
class Irregular extends Error {}

/** The tree of a pattern, or `undefined` if it is invalid, huge, or more than regular. */
export function parsePattern(source: string): Expression | undefined {
  if (source.length > maxLength) return undefined;
  return parsed(source, () => {
    try {
      return compile(source) && new Parser(source).choice(0);
    } catch (error) {
      if (error instanceof Irregular) return undefined;
      throw error;
    }
  });
}

/** The expression that matches these texts and no other. */
export function exactly(texts: readonly string[]): Expression {
  const letter = (source: string): Expression => ({ kind: "character", set: literal(source) });
  const parts = texts.map((text): Expression => ({ kind: "sequence", parts: Array.from(text, letter) }));
  return sequence(textStart, { kind: "choice", parts }, textEnd);
}

function literal(character: string): CharacterSet {
  return { source: character === "." ? "\\." : character, has: (other) => other === character };
}

/** An expression and all that is within it. */
export function partsOf(expression: Expression): Expression[] {
  const inner = "parts" in expression ? expression.parts : "body" in expression ? [expression.body] : [];
  return [expression, ...inner.flatMap(partsOf)];
}

/** Reads a pattern that is known to be valid. */
class Parser {
  readonly #source: string;
  #at = 0;

  constructor(source: string) {
    this.#source = source;
  }

  /** Reads to the end of the group or the pattern. */
  choice(nesting: number): Expression {
    if (nesting > maxNesting) throw new Irregular();
    const parts: Expression[] = [];
    do {
      const terms: Expression[] = [];
      while (!"|)".includes(this.#source[this.#at] ?? ")")) terms.push(this.#repeated(this.#term(nesting)));
      parts.push({ kind: "sequence", parts: terms });
    } while (this.#source[this.#at++] === "|");
    return { kind: "choice", parts };
  }

  #term(nesting: number): Expression {
    const [opening] = this.#take(groupStart);
    if (opening) return grouped(opening, this.choice(nesting + 1));
    const [source = ""] = this.#take(atom);
    const assertion = assertions.get(source);
    if (assertion) return assertion;
    const set = /^\\[\dk]/.test(source) ? undefined : characterSet(source);
    if (!set) throw new Irregular();
    return { kind: "character", set };
  }

  #repeated(body: Expression): Expression {
    const [found, sign, least, most] = this.#take(quantifier);
    if (!found) return body;
    if (sign) return { kind: "repeat", body, min: sign === "+" ? 1 : 0, max: sign === "?" ? 1 : Infinity };
    return { kind: "repeat", body, min: Number(least), max: most === "," ? Infinity : Number(most?.slice(1) ?? least) };
  }

  #take(token: RegExp): (string | undefined)[] {
    token.lastIndex = this.#at;
    const match = token.exec(this.#source);
    this.#at += match?.[0].length ?? 0;
    return match ?? [];
  }
}

function grouped(opening: string, body: Expression): Expression {
  if (!/[=!]$/.test(opening)) return body;
  const negated = opening.endsWith("!");
  if (!opening.includes("<")) return { kind: "ahead", body, negated };
  // What lies behind is settled as the text is read, so it cannot depend on what follows.
  if (partsOf(body).some(({ kind }) => kind === "ahead")) throw new Irregular();
  return { kind: "behind", body, negated };
}
