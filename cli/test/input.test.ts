import { symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { consumes, publishes, service, shop } from "../../spec/test/topologies.js";
import { WrongCall } from "../errors.js";
import { TopologyFiles } from "../input/topology-files.js";
import { hopline, scratchFolders } from "./hopline.js";

const folderOf = scratchFolders();
const read = (content) => TopologyFiles.read([join(folderOf({ "a.json": content }), "a.json")]);
const faultOf = async (reading) => {
  const error = await reading.catch((thrown) => thrown);
  expect(error).toBeInstanceOf(WrongCall);
  return error.message.replace(/^.*case-\w+\/?/, "");
};

describe("topology files", () => {
  const topology = service("Größe 注文 📦", publishes("Order.Created"), consumes("Order.Created"));
  const text = JSON.stringify(topology, null, 2);
  const utf16 = (string) => Buffer.from(string, "utf16le");

  it.each([
    ["a byte-order mark", `\ufeff${text}`],
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["CR", text.replaceAll("\n", "\r")],
    ["UTF-16 from PowerShell", utf16(`\ufeff${text.replaceAll("\n", "\r\n")}\r\n`)],
    ["UTF-16 without a mark", utf16(text)],
    ["big-endian UTF-16", utf16(`\ufeff${text}`).swap16()],
  ])("read the same with %s", async (_, content) => {
    const input = await read(content);
    expect(input.topologies).toEqual([topology]);
    expect(input.placeOf(0, 1)).toMatchObject({ line: 12, path: "$.endpoints[1]" });
  });

  it("come from files and folders, each once, and from no hidden folder or ring of links", async () => {
    const [orders, billing, ...rest] = shop();
    const files = { "a.json": orders, "b/c.JSON": [billing], "d.json": rest, "notes.txt": "no" };
    const folder = folderOf({ ...files, ".git/x.json": "no", "node_modules/y.json": "no" });
    symlinkSync(folder, join(folder, "ring"));
    expect((await TopologyFiles.read([join(folder, "a.json"), folder])).topologies).toEqual(shop());
  });

  it("may be Go's, and may hold fields that are not known yet", async () => {
    const go = { transport: "", serviceName: "go", endpoints: null };
    const later = { formatVersion: 1, owner: "x", ...service("a", publishes("A", { queueName: null })) };
    expect((await read([go, later])).topologies).toEqual([
      { ...go, endpoints: [] },
      { ...later, endpoints: [publishes("A")] },
    ]);
  });

  it.each([
    ["a.json: the file is empty", " \n"],
    ["a.json: no topology, only an empty list", []],
    ['a.json:3:3: not valid JSON: comma expected at "\\"b\\""', '{\r\n  "a": 1\r\n  "b": 2\r\n}'],
    ["a.json:1:8: not valid JSON: close brace expected at the end of the file", '{"a": 1'],
    ["a.json: line 2 is not valid UTF-8. Save the file as UTF-8.", Buffer.from('{\n"a": "ö"}', "latin1")],
    ["a.json: UTF-32, or not text. Save the file as UTF-8.", Buffer.from("{\0\0\0}\0\0\0")],
    ["a.json:1:201: nested deeper than 200 levels", "[".repeat(1_000_000)],
    ["a.json: $[1] must be an object, not 7", [topology, 7]],
    ["a.json: $.serviceName is missing: it must be a string", { name: "a package" }],
    ["a.json: $.endpoints[0].routingKey must be a string, not a list", service("a", publishes(["A"]))],
    ["a.json: $.endpoints[0].routing_key must be spelt routingKey", service("a", publishes("", { routing_key: "A" }))],
    [
      'a.json: $[0].endpoints[0].direction must be one of "publish", "consume", not "send"',
      [service("a", publishes("A", { direction: "send" }))],
    ],
    [
      "a.json: $.formatVersion must be 1, the only format that this version of hopline reads, not 2",
      { formatVersion: 2 },
    ],
  ])("are refused with: %s", async (message, content) => {
    expect(await faultOf(read(content))).toBe(message);
  });

  it("must exist, and be at most 64 MiB, in a file or a pipe", async () => {
    const folder = folderOf({ "big.json": "", "empty/notes.txt": "" });
    truncateSync(join(folder, "big.json"), 2 ** 26 + 1);
    const faultAt = (name) => faultOf(TopologyFiles.read([join(folder, name)]));
    expect(await faultAt("gone.json")).toBe("gone.json: no such file or folder");
    expect(await faultAt("empty")).toBe("empty: the folder holds no .json file");
    expect(await faultAt("big.json")).toBe("big.json: larger than 64 MiB. Split it into several files.");
    expect(await hopline(["check", "-"], { input: Buffer.alloc(2 ** 26 + 1, " ") })).toEqual({
      code: 2,
      stdout: "",
      stderr: "hopline: <stdin>: larger than 64 MiB. Split it into several files.\n",
    });
  });

  it("are read or refused by name, however they are damaged", async () => {
    const damage = fc.tuple(fc.nat(text.length), fc.nat(20), fc.constantFrom("", '"', "\\", "{", "]", ",", "\0", "1"));
    const property = fc.asyncProperty(damage, async ([at, lost, added]) => {
      const outcome = await read(text.slice(0, at) + added + text.slice(at + lost)).catch((error) => error);
      if (outcome instanceof TopologyFiles) expect(outcome.topologies).toHaveLength(1);
      else expect(await faultOf(Promise.reject(outcome))).toMatch(/^a\.json(:\d+:\d+: |: \$|: (line \d|UTF-32))/);
    });
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });
});
