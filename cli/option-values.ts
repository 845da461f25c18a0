import { InvalidArgumentError } from "commander";

/** An empty value is nearly always a shell variable that was not set, and must not pass for "no filter". */
export function someText(value: string): string {
  if (value === "") throw new InvalidArgumentError("It is empty.");
  return value;
}

/** For an option of which a second would quietly replace the first. */
export function onlyText(value: string, earlier?: string): string {
  if (earlier !== undefined) throw new InvalidArgumentError("Give this option once.");
  return someText(value);
}

/** For an option that may be repeated. */
export function manyTexts(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, someText(value)];
}

/** Reads a whole number that is at least `min`. */
export function wholeNumber(min: number): (value: string) => number {
  return (value) => {
    if (/^\d{1,15}$/.test(value) && Number(value) >= min) return Number(value);
    throw new InvalidArgumentError(`It must be a whole number, ${min} or more.`);
  };
}
