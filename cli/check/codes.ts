import { type FindingCode, findingCodes } from "hopline/spec";
import { Spelling } from "../../spec/checks/spelling.js";
import { quote } from "../../spec/text.js";
import { WrongCall } from "../errors.js";

/** The codes that an option names, by repeating it or with commas. */
export function codesIn(option: string, values: readonly string[] = []): FindingCode[] {
  return values.flatMap((value) => value.split(",")).map((code) => requireCode(option, code.trim()));
}

export function requireCode(where: string, code: string): FindingCode {
  const known = findingCodes.find((each) => each === code);
  if (!known) throw new WrongCall(`${where}: ${notAmong("code", code, findingCodes)}`);
  return known;
}

/** Says that a word is unknown, and which was probably meant or else which there are. */
export function notAmong(noun: string, word: string, known: readonly string[]): string {
  const meant = new Spelling(known).closestTo(word);
  return `an unknown ${noun}, ${quote(word)}. ${meant ? `Did you mean ${quote(meant)}?` : `Choose from ${known.join(", ")}.`}`;
}
