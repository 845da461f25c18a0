import { Spelling } from "../../spec/checks/spelling.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "./errors.js";
import { checkObject } from "./input.js";

/** An object with no members but these. A misspelt option would otherwise leave its default in force, unnoticed. */
export function checkOptions<T>(what: string, given: T, names: readonly (keyof T & string)[]): T & object {
  const options = checkObject(what, given);
  for (const name of Object.keys(options) as (keyof T & string)[]) {
    if (!names.includes(name) && options[name] !== undefined) throw unknownName(`${what} cannot have`, name, names);
  }
  return options;
}

/** The error for a name that is not among `known`. It offers the one that was likely meant, or else all. */
export function unknownName(complaint: string, name: string, known: readonly string[]): HoplineError {
  const begunBy = known.filter((each) => each.startsWith(name));
  const meant = new Spelling(known).closestTo(name) ?? (begunBy.length === 1 ? begunBy[0] : undefined);
  const advice = meant ? `Did you mean ${quote(meant)}?` : `The choices are: ${known.join(", ")}.`;
  return new HoplineError("INVALID_OPTION", `${complaint} ${quote(name)}. ${advice}`);
}

/** As {@link checkOptions}, where a stray field is likelier a habit from another library than a misspelling. */
export function checkFields(what: string, given: object, fields: readonly string[], advice: string): void {
  const stray = Object.keys(checkObject(what, given)).find((field) => !fields.includes(field));
  if (stray === undefined) return;
  throw new HoplineError("INVALID_OPTION", `${what} takes ${fields.join(", ")}, but not ${quote(stray)}. ${advice}`);
}
