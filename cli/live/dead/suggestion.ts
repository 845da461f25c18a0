import { Spelling } from "../../../spec/checks/spelling.js";
import { quote } from "../../../spec/text.js";

const mostNamed = 8;
/** A shorter word is part of too many others. */
const shortestPart = 4;

/** The known name that was likely meant: one that is a slip away, or else one of which only a part was typed. */
export function likelyMeant(typed: string, known: readonly string[]): string | undefined {
  const hasPart = (name: string): boolean =>
    typed.length >= shortestPart && name.toLowerCase().includes(typed.toLowerCase());
  return new Spelling(known).closestTo(typed) ?? known.find(hasPart);
}

/** The first few names, and how many more there are. */
export function someOf(names: Iterable<string>): string {
  const all = [...names];
  const more = all.length > mostNamed ? ` and ${all.length - mostNamed} more` : "";
  return all.slice(0, mostNamed).map(quote).join(", ") + more;
}
