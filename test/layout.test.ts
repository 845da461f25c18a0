import { posix } from "node:path";
import { describe, expect, it } from "vitest";
import { circlesIn, importsOf, sourcesOf, targetOf } from "./imports.js";
import { read } from "./manual.js";

const manifest = JSON.parse(read("package.json"));
const entryPoints = Object.keys(manifest.exports).map((entry) => `hopline${entry.slice(1)}`);
const featureLibraries = Object.keys({ ...manifest.peerDependenciesMeta, ...manifest.optionalDependencies });

/** What of ours each part may import from outside its own folder: files and folders by path, entry points by name. */
const mayImport = {
  spec: [],
  transport: ["spec/", "package.json"],
  extensions: ["hopline", "hopline/spec", "hopline/extension"],
  tck: ["spec/index.js", "package.json"],
  "tck-adapter": entryPoints,
  cli: [
    ...entryPoints,
    "spec/checks/spelling.js",
    "spec/diagram/",
    "spec/maps.js",
    "spec/partition-names.js",
    "spec/retry-names.js",
    "spec/text.js",
    "spec/topology/vocabulary.js",
  ],
  examples: entryPoints,
  bench: entryPoints,
  chaos: entryPoints,
};

/** The folders of transport/, from the top. Its entry points stand above them all. */
const layers = [
  ["connection", "testing"],
  ["request", "parked", "partitions"],
  ["consume"],
  ["publish"],
  ["link", "telemetry"],
  ["plan"],
  ["message"],
  ["driver"],
  ["base"],
];

/** It runs in a browser, and only its build has the view library. */
const page = "cli/console/page/";

/** The folder that a path has within its part, or `""`. */
const folderOf = (path) => path.split("/").slice(1, -1)[0] ?? "";

function pointsDown(from, to) {
  const [above, below] = [from, to].map((folder) => layers.findIndex((layer) => layer.includes(folder)));
  return from === to || ((from === "" || above >= 0) && above < below);
}

function isAllowed(file, specifier) {
  const part = file.split("/")[0];
  if (specifier.startsWith(".")) {
    const target = targetOf(file, specifier);
    if (file.startsWith(page))
      return [page, "cli/console/api.js", "cli/console/wording.js"].some((each) => target.startsWith(each));
    if (target.startsWith(page)) return false;
    if (!target.startsWith(`${part}/`)) return mayImport[part].some((allowed) => target.startsWith(allowed));
    if (part === "extensions") return folderOf(file) === folderOf(target);
    return part !== "transport" || pointsDown(folderOf(file), folderOf(target));
  }
  if (part === "spec") return false;
  if (file.startsWith(page) || specifier.startsWith("preact"))
    return file.startsWith(page) && specifier.startsWith("preact");
  const name = specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/");
  if (name === "hopline") return specifier === "hopline/package.json" || mayImport[part].includes(specifier);
  if (name === "amqplib" && ["transport", "extensions"].includes(part))
    return file.startsWith("transport/driver/amqplib/");
  return part !== "transport" || !featureLibraries.includes(name);
}

const breaches = (file, source) =>
  importsOf(source)
    .filter((specifier) => !isAllowed(file, specifier))
    .map((specifier) => `${file} imports ${specifier}`);

/** An entry point stands above the folder that it is in. */
const folderOrEntry = (file) => (file.endsWith("/index.ts") ? file : posix.dirname(file));

describe.each(Object.keys(mayImport))("%s", (part) => {
  it("imports only what it may", () => {
    const sources = [...sourcesOf(part)];
    expect(sources).not.toEqual([]);
    expect(sources.flatMap(([file, source]) => breaches(file, source))).toEqual([]);
  });

  it("has no circle among its files", () => {
    expect(circlesIn(sourcesOf(part))).toEqual([]);
  });
});

it.each(["spec", "transport", "extensions"])("%s has no circle among its folders", (part) => {
  expect(circlesIn(sourcesOf(part), folderOrEntry)).toEqual([]);
});

it("asks no value of a user's whether it is an instance of this realm's Date or Uint8Array", () => {
  const sources = ["spec", "transport", "extensions"].flatMap((part) => [...sourcesOf(part)]);
  expect(
    sources.flatMap(([file, source]) => (/instanceof (Date|Uint8Array|Array)\b/.test(source) ? file : [])),
  ).toEqual([]);
});

describe("the layers of transport/", () => {
  const files = [...sourcesOf("transport").keys()];

  it("hold all of its folders, of which there are 16 at most", () => {
    expect(new Set(files.map(folderOf))).toEqual(new Set(["", ...layers.flat()]));
    const folders = new Set(files.map((file) => posix.dirname(file)).filter((folder) => folder !== "transport"));
    expect(folders.size).toBeLessThanOrEqual(16);
  });

  it("are those in the manual's picture", () => {
    const [, picture] = /^transport\/.*\n((?: {2}.*\n)+)/m.exec(read("docs/architecture.md"));
    const rows = picture.trimEnd().split("\n");
    expect(rows.map((row) => /^ {2}((?:\w+\/ +)+)/.exec(row)[1].match(/\w+/g))).toEqual(layers);
  });
});

describe("this test", () => {
  it.each([
    ["spec/a.ts", 'import { x } from "node:fs";'],
    ["spec/a.ts", 'import "fs";'],
    ["spec/a.ts", 'export type { X } from "../transport/index.js";'],
    ["transport/a.ts", 'import type {\n  Channel,\n} from "amqplib";'],
    ["transport/driver/a.ts", 'const codec = await import("amqplib/lib/codec.js");'],
    ["tck/a.ts", 'import { x } from "../spec/routing.js";'],
    ["transport/a.ts", 'import { x } from "hopline/tck";'],
    ["tck/a.ts", 'import { x } from "hopline";'],
    ["tck/b/a.ts", 'const x = require("../../transport/index.js");'],
    ["tck-adapter/a.ts", 'import { x } from "../transport/index.js";'],
    ["cli/a.ts", 'import { x } from "../spec/index.js";'],
    ["cli/console/a.ts", 'import { h } from "preact";'],
    ["cli/console/a.ts", 'import { x } from "./page/format.js";'],
    ["cli/console/page/a.tsx", 'import { x } from "../routes.js";'],
    ["examples/a.ts", 'import { x } from "hopline/dist/transport/plan.js";'],
    ["transport/publish/a.ts", 'import type { X } from "../connection/b.js";'],
    ["transport/link/a.ts", 'type X = import("../telemetry/b.js").X;'],
    ["transport/consume/settle/a.ts", 'import { x } from "../../request/b.js";'],
    ["transport/connection/a.ts", 'import { x } from "../index.js";'],
    ["transport/unlisted/a.ts", 'import { x } from "../base/b.js";'],
    ["transport/base/a.cjs", 'exports.jose = require("jose");'],
    ["transport/base/a.ts", 'import { Logger } from "@nestjs/common";'],
    ["transport/message/a.ts", 'import { x } from "../../extensions/codecs/b.js";'],
    ["extensions/codecs/a.ts", 'import type { X } from "../../transport/index.js";'],
    ["extensions/codecs/a.ts", 'import { x } from "../middleware/b.js";'],
    ["extensions/codecs/a.ts", 'import { x } from "hopline/tck";'],
  ])("would notice if %s held %j", (file, source) => {
    expect(breaches(file, source)).toHaveLength(1);
  });

  it("would notice a circle of types among files, and one among folders alone", () => {
    const sources = new Map([
      ["x/a.ts", 'import type { B } from "./y/b.js";'],
      ["x/y/b.ts", 'import { c } from "../c.js";'],
    ]);
    expect([circlesIn(sources), circlesIn(sources, folderOrEntry)]).toEqual([[], ["x → x/y → x"]]);
    sources.set("x/c.ts", 'export type { A } from "./a.js";');
    expect(circlesIn(sources)).toEqual(["x/a.ts → x/y/b.ts → x/c.ts → x/a.ts"]);
  });
});
