import { readFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "./shell.mjs";

export const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));

const exported = Object.entries(manifest.exports).map(([path, target]) => ({
  specifier: manifest.name + path.slice(1),
  esm: target.import,
  commonJs: target.require,
  types: target.import?.replace(/js$/, "d.ts"),
}));

/** What users can import code from, each with its two builds and its declaration file. */
export const entryPoints = exported.filter(({ types }) => types);

/** These share classes and state, such as the in-process brokers. The others import no more than entry points. */
export const coreEntryPoints = entryPoints.filter(({ esm }) => /^\.\/dist\/(spec|transport)\//.test(esm));

export const specifiers = entryPoints.map(({ specifier }) => specifier);

/** Those that load without any optional peer. */
export const standalone = specifiers.filter((specifier) => specifier !== "hopline/nestjs");

/** The exports that are JSON files. */
export const dataFiles = exported.filter(({ types }) => !types).map(({ specifier }) => specifier);

export const optionalPeers = Object.keys(manifest.peerDependenciesMeta);

/** The source of a module that exports each of these modules whole. */
export const exportingAll = (specifiers) =>
  specifiers.map((specifier, n) => `export * as entry${n} from ${JSON.stringify(specifier)};\n`).join("");
