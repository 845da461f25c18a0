/*
 * Adds CommonJS to the compiled package, for loaders that cannot `require` an ES module: Jest is the usual one. Node.js
 * itself never loads these files. They are bundles, because Jest loads a package anew for each test file.
 */

import { writeFileSync } from "node:fs";
import { basename, dirname, join, posix } from "node:path";
import { build } from "esbuild";
import { coreEntryPoints as core, entryPoints, exportingAll } from "./manifest.mjs";
import { root } from "./shell.mjs";

const coreFile = "./dist/transport/core.cjs";
const others = entryPoints.filter((entry) => !core.includes(entry));

const write = (file, text) => writeFileSync(join(root, file), text);
const pathFrom = (file, target) => `./${posix.relative(dirname(file), target)}`;

function bundle(outfile, input) {
  const ownEntryPoints = {
    name: "entry points",
    setup: (bundler) =>
      bundler.onResolve({ filter: /^hopline(\/[a-z]+)?$/ }, ({ path }) => ({
        path: pathFrom(outfile, entryPoints.find(({ specifier }) => specifier === path).commonJs),
        external: true,
      })),
  };
  return build({
    ...input,
    outfile,
    absWorkingDir: root,
    bundle: true,
    format: "cjs",
    platform: "node",
    target: "node20.19",
    packages: "external",
    // Jest refuses import() unless Node.js runs with a flag.
    supported: { "dynamic-import": false },
    banner: { js: '"use strict";\nconst importMetaUrl = require("node:url").pathToFileURL(__filename).href;' },
    define: { "import.meta.url": "importMetaUrl" },
    plugins: [ownEntryPoints],
    logLevel: "warning",
  });
}

await Promise.all([
  bundle(coreFile, { stdin: { contents: exportingAll(core.map(({ esm }) => esm)), resolveDir: root } }),
  ...others.map(({ esm, commonJs }) => bundle(commonJs, { entryPoints: [esm] })),
]);

core.forEach(({ commonJs }, n) => {
  const lines = [
    '"use strict";',
    'Object.defineProperty(exports, "__esModule", { value: true });',
    `Object.assign(exports, require("${pathFrom(commonJs, coreFile)}").entry${n});`,
  ];
  write(commonJs, `${lines.join("\n")}\n`);
});

// A second set of declarations would make a Connection from `require` another type than one from `import`.
for (const { esm, commonJs } of entryPoints) {
  const lines = [
    "// @ts-ignore Before 5.8, TypeScript does not let CommonJS name an ES module, although it finds the types.",
    `export * from "./${basename(esm)}";`,
  ];
  write(commonJs.replace(/cjs$/, "d.cts"), `${lines.join("\n")}\n`);
}
