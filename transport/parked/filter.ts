import { isDate } from "../../spec/value-kinds.js";
import { HoplineError } from "../base/errors.js";
import { isThenable } from "../base/eventually.js";
import { checkObject, invalid } from "../base/input.js";
import type { ParkedMessage, ParkedOptions } from "./options.js";

type Matcher = (message: ParkedMessage) => boolean;

/** A misspelt field, a missing value or a promise would match everything, and a purge would then take it all. */
export function matcherFor(filter: NonNullable<ParkedOptions["filter"]>): Matcher {
  if (typeof filter === "function") {
    return (message) => {
      const answer = filter(message);
      if (!isThenable(answer)) return answer;
      Promise.resolve(answer).catch(() => {});
      throw new HoplineError(
        "INVALID_OPTION",
        "filter returned a promise. It must answer at once, with true or false.",
      );
    };
  }
  const matchers = Object.entries(checkObject("filter", filter)).map(([field, value]): Matcher => {
    if ((field === "id" || field === "type" || field === "reason") && typeof value === "string")
      return (message) => message[field] === value;
    const time = isDate(value) ? value.getTime() : Number.NaN;
    if (field === "since" && !Number.isNaN(time)) return ({ parkedAt }) => Date.parse(parkedAt) >= time;
    if (field === "until" && !Number.isNaN(time)) return ({ parkedAt }) => Date.parse(parkedAt) < time;
    throw invalid("filter", "a function, or text under id, type and reason, and a Date under since and until", filter);
  });
  return (message) => matchers.every((matches) => matches(message));
}
