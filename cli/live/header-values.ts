import { InvalidArgumentError } from "commander";
import type { Headers } from "hopline/spec";

/** Gathers `name=text` and `name:=json` pairs. To a headers exchange, the number 2 and the text "2" differ. */
export function headerValues(pair: string, earlier: Headers = {}): Headers {
  const at = pair.indexOf("=");
  if (at < 1) throw new InvalidArgumentError("It must be name=value.");
  const [name, value] = [pair.slice(0, at), pair.slice(at + 1)];
  if (!/.:$/s.test(name)) return { ...earlier, [name]: value };
  try {
    return { ...earlier, [name.slice(0, -1)]: JSON.parse(value) };
  } catch {
    throw new InvalidArgumentError("After := comes JSON, such as 2 or true.");
  }
}
