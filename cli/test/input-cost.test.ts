import { truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "vitest";
import { publishes, service } from "../../spec/test/topologies.js";
import { sharedBus, unique } from "../../test/bus.js";
import { TopologyReader } from "../input/topology-reader.js";
import { hopline, scratchFolders } from "./hopline.js";
import { run } from "./live.js";
import { company } from "./systems.js";

const busFor = sharedBus();
const folderOf = scratchFolders();
const mebibyte = 2 ** 20;
const heapOf = (megabytes) => ({ NODE_OPTIONS: `--max-old-space-size=${megabytes}` });
const listOf = (item, bytes) => `[${`${item},`.repeat(bytes / (item.length + 1))}${item}]`;
const holding = (json) =>
  JSON.stringify(service("a", publishes("A", { schema: { examples: "?" } }))).replace('"?"', json);

describe.concurrent("a payload", { timeout: 120_000 }, () => {
  const size = 15 * mebibyte;

  it.for([
    ["tiny values", () => listOf("{}", size), "utf8"],
    ["nested lists", () => "[".repeat(size / 2) + "]".repeat(size / 2), "utf8"],
    ["one string in UTF-16", () => `"€${"a".repeat(size)}"`, "utf16le"],
  ])("of 15 MiB of %s is sent within a heap of 128 MB", async ([, make, encoding], { expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { queue } = await (await bus.raw()).assertQueue(unique("large"));
    const json = make();
    const cwd = folderOf({ "a.json": Buffer.from(`${json}\n`, encoding) });
    const sent = await run(bus, ["publish", "A", "-f", "a.json", "--queue", queue], { cwd, env: heapOf(128) });
    expect(sent).toMatchObject({ code: 0, stderr: "" });
    expect((await bus.drain(queue))[0].content.equals(Buffer.from(json))).toBe(true);
  });

  it.for([
    [["publish", "A", "-f", "63"], undefined, "63: larger than 32 MiB. A message holds at most 16 MiB"],
    [["request", "a", "A", "-f", "17", "--content-type", "image/png"], undefined, "17: larger than 16 MiB"],
    [["publish", "A", "-"], () => Buffer.alloc(33 * mebibyte), "<stdin>: larger than 32 MiB"],
    [["publish", "A", "-"], () => `"${"a".repeat(16 * mebibyte)}"`, "larger than 16 MiB, even without white space"],
  ])("is refused by its size in %j, whatever it holds", async ([args, input, said], { expect, onTestFinished }) => {
    const cwd = folderOf({ 17: "", 63: "" });
    for (const name of ["17", "63"]) truncateSync(join(cwd, name), name * mebibyte);
    const ended = await run(busFor(onTestFinished), args, { cwd, input: input?.() });
    expect(ended).toMatchObject({ code: 2, stderr: expect.stringContaining(said) });
  });
});

describe.concurrent("topology files", { timeout: 120_000 }, () => {
  const size = 12 * mebibyte;
  const manyNames = () => `{${Array.from({ length: size / 12 }, (_, index) => `"n${index}":0`)}}`;
  const manyFiles = () =>
    Object.fromEntries([..."abcdefghijkl"].map((name) => [`${name}.json`, holding(listOf("{}", size / 12))]));

  it.for([
    ["empty objects", () => ({ "a.json": holding(listOf("{}", size)) }), "too many tiny values"],
    ["different names", () => ({ "a.json": holding(manyNames()) }), "too many tiny values"],
    ["empty objects in many files", manyFiles, "too many tiny values"],
    ["lines before a fault", () => ({ "a.json": `${"\n".repeat(size)}?` }), `a.json:${size + 1}:1: not valid JSON`],
    [
      "topologies",
      () => ({ "a.json": listOf('{"serviceName":"","endpoints":[]}', size) }),
      "more than 50,000 topologies",
    ],
  ])("with 12 MiB of %s are refused within a heap of 64 MB", async ([, files, said], { expect }) => {
    const ended = await hopline(["check", "."], { cwd: folderOf(files()), env: heapOf(64) });
    expect(ended).toMatchObject({ code: 2, stderr: expect.stringContaining(said) });
  });

  it("may not hold endpoints without end", ({ expect }) => {
    const text = `{"endpoints":${listOf("{}", 3 * 250_000)}}`;
    expect(() => [...new TopologyReader().read("a.json", text)]).toThrow("more than 250,000 endpoints");
  });

  it("open with 10,000 services that have large schemas and no white space", ({ expect }) => {
    const topologies = company(10_000);
    for (const [index, { endpoints }] of topologies.entries()) {
      const names = Array.from({ length: 30 }, (_, field) => `field${(index + field) % 5000}`);
      const properties = Object.fromEntries(names.map((name) => [name, { type: "string" }]));
      for (const endpoint of endpoints) endpoint.schema = { type: "object", properties, required: names };
    }
    expect([...new TopologyReader().read("a.json", JSON.stringify(topologies))].length).toBe(10_000);
  });
});
