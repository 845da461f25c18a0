import { fullFormats } from "ajv-formats/dist/formats.js";
import fc from "fast-check";
import { expect, it } from "vitest";
import { Budget } from "../budget.js";
import { Automaton } from "../regex/automaton.js";
import { parsePattern } from "../regex/expression.js";
import { findText } from "../regex/find-text.js";
import { formats } from "../schema/formats.js";

const automatonOf = (required, forbidden = []) =>
  new Automaton(required.map(parsePattern), forbidden.map(parsePattern), new Budget(Infinity));
const textFor = (required, forbidden, min = 0, max = Infinity) =>
  findText(automatonOf(required, forbidden), min, max, new Budget(Infinity));

const atom = fc.constantFrom("a", "b", " ", ".", "[ab]", "[^a]", "\\w", "\\S", "\\x61", "\\p{L}", "😀");
const count = fc.constantFrom("", "", "*", "+", "?", "*?", "{2}", "{0,2}", "{2,}");
const { pattern } = fc.letrec((tie) => ({
  pattern: fc.array(tie("sequence"), { minLength: 1, maxLength: 2 }).map((options) => options.join("|")),
  sequence: fc.array(tie("term"), { maxLength: 3 }).map((terms) => terms.join("")),
  term: fc.oneof(
    { maxDepth: 2 },
    { weight: 4, arbitrary: fc.tuple(atom, count).map((parts) => parts.join("")) },
    fc.constantFrom("^", "$", "\\b", "\\B", "(?<=a)", "(?<!^b+)"),
    fc
      .tuple(fc.constantFrom("(", "(?:"), tie("pattern"), count)
      .map(([open, body, times]) => `${open}${body})${times}`),
    fc.tuple(fc.constantFrom("(?=", "(?!"), tie("pattern")).map(([open, body]) => `${open}${body})`),
  ),
}));

const textsOf = (length) =>
  length === 0 ? [""] : textsOf(length - 1).flatMap((text) => [..."ab é"].map((c) => text + c));
const texts = [0, 1, 2, 3].flatMap(textsOf);

it("matches as the engine does", () => {
  const property = fc.property(pattern, (source) => {
    const [automaton, engine] = [automatonOf([source]), new RegExp(source, "u")];
    expect(texts.filter((text) => automaton.accepts(text) !== engine.test(text))).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 400 });
});

it("finds a text that one pattern takes and another refuses", () => {
  const property = fc.property(pattern, pattern, fc.nat(3), (taken, refused, min) => {
    const fits = (text) =>
      [...text].length >= min && new RegExp(taken, "u").test(text) && !new RegExp(refused, "u").test(text);
    const found = textFor([taken], [refused], min, 3);
    if (found === undefined) expect(texts.filter(fits)).toEqual([]);
    else expect([fits(found), [...found].length <= 3]).toEqual([true, true]);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

it.each([
  ["^\\p{L}$", "^[\\0-\\uffff]$", "\u{10000}"],
  ["^\\s$", "^[\\0-\\u2fff]$", "\u3000"],
  ["^[^]$", "^.$|\\n|\\r", "\u2028"],
  ["^a\\-b$", "c", "a-b"],
])("tells %s from %s", (taken, refused, text) => {
  expect(textFor([taken], [refused])).toBe(text);
});

it("reaches a great length, and knows when it cannot be met", () => {
  expect(textFor(["^(ab)+$"], [], 100_001)).toBe("ab".repeat(50_001));
  expect(textFor(["^(ab)+$"], [], 100_001, 100_001)).toBeUndefined();
});

it.each(["(a)\\1", "(?<x>a)\\k<x>", "(?<=a(?=b))", "(", `${"(".repeat(60)}${")".repeat(60)}`])(
  "leaves %s alone",
  (source) => {
    expect(parsePattern(source)).toBeUndefined();
  },
);

it.each([...formats].filter(([name]) => name in fullFormats))(
  "makes texts that Ajv takes for the format %s",
  (name, known) => {
    const judge = fullFormats[name].validate ?? fullFormats[name];
    const made = fc.sample(fc.tuple(fc.nat(45), fc.constantFrom("^$", "0", "a", "[1-8]", "::", "\\.")), {
      seed: 1,
      numRuns: 12,
    });
    const examples = made.flatMap(([min, avoided]) => textFor([known.pattern], [avoided], min) ?? []);
    expect(automatonOf([known.pattern]).accepts(known.sample)).toBe(true);
    expect([known.sample, ...examples].filter((text) => !(judge.test?.(text) ?? judge(text)))).toEqual([]);
  },
);
