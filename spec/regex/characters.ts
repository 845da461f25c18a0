import type { Budget } from "../budget.js";
import { entryOf, memo } from "../maps.js";

/** The characters that one atom of a pattern matches, such as `a`, `\d` or `[^\s@]`. */
export interface CharacterSet {
  /** The atom, as a pattern. */
  readonly source: string;
  has(character: string): boolean;
}

export const anyCharacter: CharacterSet = { source: "[^]", has: () => true };

/** The engine itself says what an atom matches. Patterns written without the `u` flag may only be valid without it. */
export function characterSet(source: string): CharacterSet | undefined {
  const atom = compile(source);
  return atom && { source, has: (character) => atom.test(character) };
}

/** A pattern as JSON Schema reads it, or `undefined` if it is not valid. */
export function compile(source: string): RegExp | undefined {
  for (const flags of ["u", ""]) {
    try {
      return new RegExp(source, flags);
    } catch {}
  }
  return undefined;
}

const ascii = Array.from({ length: 0x80 }, (_, code) => code);
/** In the order in which they suit an example. */
const preferred = [..."a0A-._"].map((character) => character.charCodeAt(0)).concat(ascii.slice(0x20), ascii);

/** One character for each group that the sets cannot tell apart. */
export function alphabetOf(sets: readonly CharacterSet[], budget: Budget): string[] {
  const codes = new Set([...preferred, 0xe9, 0x80, 0xe000, 0x10000, ...sets.flatMap((set) => edgesOf(set, budget))]);
  const groups = new Map<string, string>();
  for (const code of codes) {
    if (code >= 0xd800 && code < 0xe000) continue;
    budget.spend(sets.length / 10);
    const character = String.fromCodePoint(code);
    entryOf(groups, sets.map((set) => Number(set.has(character))).join(""), () => character);
  }
  return [...groups.values()];
}

const knownEdges = memo<readonly number[]>(100);

/** The code points past ASCII at which a set begins or ends. */
function edgesOf({ source, has }: CharacterSet, budget: Budget): readonly number[] {
  if (/^[^.]$/su.test(source)) return [0, 1].map((step) => Math.min((source.codePointAt(0) ?? 0) + step, 0x10ffff));
  const reach = /\\[pP]|\\u[{dD]|[\u{10000}-\u{10ffff}]/u.test(source) ? 0x110000 : 0x10000;
  if (reach === 0x10000 && !/^\.$|\\[sSux]|[^ -~]/.test(source)) return [];
  budget.spend(reach / 20);
  return knownEdges(source, () => {
    const edges: number[] = [];
    for (let code = 0x80, inside = false; code < reach; code++) {
      if (has(String.fromCodePoint(code)) === inside) continue;
      inside = !inside;
      edges.push(code);
    }
    return edges;
  });
}
