import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Parser } from "@asyncapi/parser";
import fc from "fast-check";
import { asyncApi } from "hopline/spec";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { awkwardNames, publishes, service, shop } from "../../spec/test/topologies.js";
import { toYaml } from "../yaml.js";
import { hopline, scratchFolders } from "./hopline.js";

const folderOf = scratchFolders();
const asyncapiIn = (cwd, ...flags) => hopline(["asyncapi", "-", ...flags], { cwd, input: JSON.stringify(shop()) });
const asyncapi = (...flags) => asyncapiIn(undefined, ...flags);

it("describes one service in a document that AsyncAPI's parser accepts", async () => {
  const { stdout } = await asyncapi("--service", "shipping", "--title", "Shipping", "--api-version", "2.1.0");
  const { document, diagnostics } = await new Parser().parse(stdout);
  expect(diagnostics.filter(({ severity }) => severity === 0)).toEqual([]);
  expect(document.json().info).toEqual({ title: "Shipping", version: "2.1.0" });
  expect(document.operations().map((operation) => operation.id())).toEqual([
    "shipping_receive_Order_Created",
    "shipping_receive_Payment_Taken",
    "shipping_send_Parcel_Shipped",
  ]);
});

it("lists the services when asked for one that is not there", async () => {
  expect(await asyncapi("--service", "nobody")).toEqual({
    code: 2,
    stdout: "",
    stderr: expect.stringContaining('--service: no service is named "nobody". The files hold "orders", "billing"'),
  });
});

describe.concurrent("the format", () => {
  const [yaml, json] = [/^asyncapi: "3.0.0"\ninfo:\n {2}title: Messaging\n/, /^{\n {2}"asyncapi"/];

  it.for([
    ["api.yaml", [], yaml],
    ["docs/API.YML", [], yaml],
    ["api.json", [], json],
    ["v1.2/api", [], json],
    ["api.txt", ["--format", "yaml"], yaml],
    ["api.txt", ["--json"], json],
  ])("of %s with %j", async ([file, flags, start], { expect }) => {
    const cwd = folderOf();
    expect(await asyncapiIn(cwd, "-o", file, ...flags)).toEqual({ code: 0, stdout: "", stderr: "" });
    const text = readFileSync(join(cwd, file), "utf8");
    expect(text).toMatch(start);
    expect(parse(text)).toEqual(asyncApi(shop()));
  });

  it("of standard output can be YAML", async ({ expect }) => {
    expect((await asyncapi("-f", "yaml")).stdout).toMatch(yaml);
  });

  it.for([
    ["asyncapi", "api.txt", "cannot write a .txt file. Use one of .json, .yaml, .yml, or give --format."],
    ["diagram", "api.yaml", "cannot write a .yaml file. Use one of .mmd, .mermaid, .md, .svg, .html, .htm, .json, or"],
  ])("is refused by %s for %s, before anything is read", async ([command, file, said], { expect }) => {
    const cwd = folderOf();
    const result = await hopline([command, "absent.json", "-o", file], { cwd });
    expect(result).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(said) });
    expect(readdirSync(cwd)).toEqual([]);
  });
});

describe("YAML", () => {
  const lookalikes = [
    ...["y", "N", "yes", "No", "ON", "off", "True", "null", "NULL", "~", "", " ", "=", "<<", "-", "?", "---", "..."],
    ...[
      "1",
      "1.0",
      "010",
      "0o10",
      "0x1F",
      "0b1",
      "1_000",
      "1:30",
      "1e3",
      "e3",
      "E-3",
      ".5",
      ".inf",
      ".NaN",
      "2024-01-02",
    ],
    ...["a: b", "a:", "a #b", "a ", "a  b", "- a", "!tag", "&a", "*a", "|", ">", "%YAML", "@a", "[a]", "'a'", "a\n"],
    ...["\u0085", "\u00a0", "\u2028", "\ufeffa", "\uffff", "\u007f", "k".repeat(1100), "\0".repeat(200)],
  ];
  const text = fc.oneof(
    fc.constantFrom(...lookalikes, ...awkwardNames),
    fc.string(),
    fc.string({ unit: "binary" }),
    fc.string({ unit: fc.constantFrom(..."eEyn$01._-/: "), maxLength: 5 }),
  );
  const number = fc.oneof(fc.integer(), fc.double(), fc.constantFrom(1e21, -1e-7));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(text, number, fc.boolean(), fc.constant(null)),
      fc.array(tie("value"), { maxLength: 4 }),
      fc.dictionary(text, tie("value"), { maxKeys: 4 }),
    ),
  }));

  it.each(["1.1", "1.2"])("gives a reader of version %s any JSON value back", (version) => {
    const comesBack = (sent) => {
      expect(JSON.stringify(parse(toYaml(sent), { version }))).toBe(JSON.stringify(sent));
    };
    comesBack(lookalikes.map((each) => ({ [each]: each })));
    fc.assert(fc.property(value, comesBack), { seed: 1, numRuns: 1000 });
  });

  it("has a fraction before each exponent, which version 1.1 demands, and nothing that steers a terminal", () => {
    expect(toYaml([1e21, -1e-7, "\u009b\u202e"])).toBe('- 1.0e+21\n- -1.0e-7\n- "\\u009b\\u202e"\n');
  });

  it("is read by AsyncAPI's parser as the JSON is, whatever the names hold", async () => {
    const names = [...awkwardNames, "yes", "1.0", "null"];
    const document = asyncApi([...shop(), ...names.map((name) => service(name, publishes(name)))]);
    const [fromYaml, fromJson] = await Promise.all(
      [toYaml, JSON.stringify].map((write) => new Parser().parse(write(document))),
    );
    expect(fromYaml.diagnostics.filter(({ severity }) => severity <= 1)).toEqual([]);
    expect(fromYaml.document.json()).toEqual(fromJson.document.json());
  });
});
