/* Builds the console's page into static files, with its view library inside. The package does not depend on that. */

import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { root } from "./shell.mjs";

const [source, output] = ["cli/console/page", "dist/cli/console/page"].map((folder) => join(root, folder));
const licence = readFileSync(join(root, "node_modules/preact/LICENSE"), "utf8");

await build({
  entryPoints: [
    { in: join(source, "main.tsx"), out: "page" },
    { in: join(source, "page.css"), out: "page" },
  ],
  outdir: output,
  absWorkingDir: root,
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2023",
  banner: { js: `/*! This file includes Preact.\n\n${licence}*/` },
  logLevel: "warning",
});
for (const file of ["index.html", "icon.svg"]) copyFileSync(join(source, file), join(output, file));
