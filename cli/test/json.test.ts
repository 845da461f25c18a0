import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { consumes, publishes, service } from "../../spec/test/topologies.js";
import { compactJson } from "../input/compact-json.js";
import { parseJson } from "../input/json.js";
import { JsonScanner } from "../input/json-scanner.js";
import { TopologyReader } from "../input/topology-reader.js";
import { indentFor } from "../live/json-pieces.js";
import { jsonPieces, toJson } from "../terminal.js";

const seeded = { seed: 15, numRuns: 2000 };
const read = (text) => [...new TopologyReader().read("a.json", text)];

function attempt(work) {
  try {
    return work();
  } catch {
    return undefined;
  }
}

describe("the JSON scanner", () => {
  it("agrees with JSON.parse on damaged text, and whatever else it passes compacts to JSON", () => {
    const piece = fc.constantFrom("", ...'"\\{}[],:01-+.eEu/* \n\0\u00a0', "//", "/**/", "null");
    const property = fc.property(fc.json({ maxDepth: 3 }), fc.nat(), fc.nat(2), piece, (json, where, lost, added) => {
      const at = where % (json.length + 1);
      const text = json.slice(0, at) + added + json.slice(at + lost);
      const span = attempt(() => new JsonScanner("a", text).only());
      const strict = attempt(() => [JSON.parse(text)]);
      if (strict) expect(span).toMatchObject({ isLoose: false });
      if (!span) return;
      const value = JSON.parse(compactJson(text).toString());
      if (!span.isLoose) expect(value).toEqual(JSON.parse(text.slice(span.start, span.end)));
    });
    fc.assert(property, seeded);
  });

  it("reads comments, last commas and odd spaces as nothing", async () => {
    const gap = fc.constantFrom(" ", "\u00a0", "\ufeff", '// "ü, ]\n', "//\r", '/* " // ü\n**/', "/*/*/");
    const property = fc.asyncProperty(fc.jsonValue(), gap, async (value, between) => {
      const indented = JSON.stringify(value, null, 1).replace(/\n(?= *[\]}])/g, ",\n");
      const text = `\n${indented}\n`.replaceAll("\n", between);
      expect(JSON.stringify(await parseJson("a", text))).toBe(JSON.stringify(value));
      expect(compactJson(text).toString()).toBe(JSON.stringify(value));
    });
    await fc.assert(property, { ...seeded, numRuns: 300 });
  });

  it.each([
    ["```json\n{}", '1:1: not valid JSON: value expected at "```json". Remove the code fence.'],
    [
      "{\n<<<<<<< HEAD\n}",
      '2:1: not valid JSON: name in double quotes expected at "<<<<<<<". Resolve the merge conflict.',
    ],
    ["[“a”]", "Use straight double quotes."],
    ["[NaN]", "JSON has no such value"],
    ["[True]", "Write it in lower case."],
    ['"C:\\Users"', "1:4: not valid JSON: this backslash begins no escape"],
    ['"a\tb"', "Write it as \\t."],
    ['["a\r\n]', "1:4: not valid JSON: closing quote expected at the end of the line"],
    ["[1,,]", 'value expected at ","'],
    ["[1] /* a", "this comment is never closed"],
    ["{}\n{}", "2:1: a second JSON value begins here"],
    ["// nothing", "the file is empty"],
  ])("refuses %j by its cause", async (text, said) => {
    await expect(parseJson("a", text)).rejects.toThrow(said);
  });
});

describe("a topology file", () => {
  const [a, b] = [service("a", publishes("A")), service("b", publishes("B"), consumes("A"))];

  it("may be several files joined, each with its byte-order mark", () => {
    const found = read(`${JSON.stringify(a)}\n\ufeff${JSON.stringify([a, b], null, 1)}`);
    expect(found.map(([topology]) => topology)).toEqual([a, a, b]);
    expect(found.map(([, { line, path, endpointLines }]) => [line, path, endpointLines])).toEqual([
      [1, [], [1]],
      [3, [0], [7]],
      [16, [1], [20, 27]],
    ]);
    expect(() => read(`${JSON.stringify(a)}\n{}`)).toThrow("a.json:2: $.serviceName is missing");
  });

  it("is refused where a field is given twice, but not for what a schema holds", () => {
    const text = JSON.stringify(service("a", publishes("A", { schema: { endpoints: [{ pattern: 1, twice: 2 }] } })));
    expect(read(text.replace("twice", "pattern"))).toHaveLength(1);
    expect(() => read(text.replace('"schema"', '"routingKey":"B","schema"'))).toThrow('"routingKey" is given twice');
    expect(() => read(text.replace(/}$/, ',"endpoints":[]}'))).toThrow('"endpoints" is given twice');
  });
});

describe("JSON that is written", () => {
  it("is the same in pieces", () => {
    const property = fc.property(
      fc.dictionary(fc.string(), fc.option(fc.jsonValue(), { nil: undefined })),
      (report) => {
        expect([...jsonPieces(report)].join("")).toBe(toJson(report));
      },
    );
    fc.assert(property, { ...seeded, numRuns: 300 });
  });

  it("is not indented where that would make it huge", () => {
    const text = `${"[".repeat(100)}${"0,".repeat(100_000)}0${"]".repeat(100)}`;
    expect([indentFor(text), indentFor("[0]")]).toEqual(["", "  "]);
  });
});
