import { InvalidArgumentError } from "commander";
import type { Headers } from "hopline/spec";
import { namedValues } from "../option-values.js";

/** Gathers `name=text` and `name:=json` pairs. To a headers exchange, the number 2 and the text "2" differ. */
export function headerValues(pair: string, earlier: Headers = {}): Headers {
  const [name, value] = Object.entries(namedValues(pair))[0] as [string, string];
  if (!/.:$/s.test(name)) return { ...earlier, [name]: value };
  try {
    return { ...earlier, [name.slice(0, -1)]: JSON.parse(value) };
  } catch {
    throw new InvalidArgumentError("After := comes JSON, such as 2 or true.");
  }
}
