/*
 * Joins the compiled modules of spec/, transport/ and tck/ into a few files, since Node.js takes longer to find a module
 * than to read it. The code keeps its layout and its names, with a number where two clash, so a stack trace still reads
 * well. esbuild would rename classes too.
 */

import { rmSync } from "node:fs";
import { basename, dirname, isAbsolute, join, relative, sep } from "node:path";
import { build } from "rolldown";
import { coreEntryPoints } from "./manifest.mjs";
import { root } from "./shell.mjs";

const dist = join(root, "dist");
const entries = coreEntryPoints.map(({ esm }) => join(root, esm));
const pathOf = (module) => relative(dist, module).replaceAll(sep, "/");

/** `hopline/spec` must run without the rest. The drivers and `hopline/testing` are loaded only by those who use them. */
const isSpec = (module) => pathOf(module).startsWith("spec/");
const isCore = (module) => /^transport\/(?!testing\/|driver\/(amqplib|memory)\/)/.test(pathOf(module));

const common = {
  cwd: root,
  platform: "node",
  external: (specifier) => !specifier.startsWith(".") && !isAbsolute(specifier),
  preserveEntrySignatures: "strict",
};

rmSync(join(dist, "bundled"), { recursive: true, force: true });
await build({
  ...common,
  // Each takes the place of its own module.
  input: Object.fromEntries(entries.map((module) => [pathOf(module).replace(/\.js$/, ""), module])),
  output: {
    dir: dist,
    format: "esm",
    codeSplitting: {
      groups: [
        { name: "spec", test: isSpec },
        { name: "core", test: isCore },
      ],
    },
    chunkFileNames: ({ name, facadeModuleId: driver }) =>
      `bundled/${driver ? `${basename(dirname(driver))}-driver` : name}.js`,
    minifyInternalExports: false,
    comments: false,
  },
});

// Every command that asks the management API loads the kit.
const kit = join(dist, "tck/index.js");
await build({ ...common, input: kit, output: { file: kit, format: "esm", comments: false } });
