import { Spelling } from "../spec/checks/spelling.js";
import { quote } from "../spec/text.js";
import { WrongCall } from "./errors.js";

/** A shorter word is part of too many others. */
const shortestPart = 4;

/** The known name that was likely meant: one that is a slip away, or else one of which only a part was typed. */
export function likelyMeant(typed: string, known: readonly string[]): string | undefined {
  const hasPart = (name: string): boolean =>
    typed.length >= shortestPart && name.toLowerCase().includes(typed.toLowerCase());
  return new Spelling(known).closestTo(typed) ?? known.find(hasPart);
}

/** The word, if it is a known one. Otherwise it throws `WrongCall` with the one that was likely meant, or with all. */
export function requireKnown<T extends string>(where: string, noun: string, word: string, known: readonly T[]): T {
  const found = known.find((each) => each === word);
  if (found) return found;
  const meant = likelyMeant(word, known);
  const advice = meant ? `Did you mean ${quote(meant)}?` : `Choose from ${known.join(", ")}.`;
  throw new WrongCall(`${where}: there is no ${noun} ${quote(word)}. ${advice}`);
}

/** The codes that an option names, by repeating it or with commas. */
export function codesIn<T extends string>(
  option: string,
  values: readonly string[] | undefined,
  known: readonly T[],
): T[] {
  return (values ?? [])
    .flatMap((value) => value.split(","))
    .map((code) => requireKnown(option, "code", code.trim(), known));
}

/** The first few names, and how many more there are. */
export function someOf(names: Iterable<string>, mostNamed = 8): string {
  const all = [...names];
  const more = all.length > mostNamed ? ` and ${all.length - mostNamed} more` : "";
  return all.slice(0, mostNamed).map(quote).join(", ") + more;
}
