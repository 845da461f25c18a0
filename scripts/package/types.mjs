import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { exportingAll, standalone } from "../manifest.mjs";
import { capture, root, tool } from "../shell.mjs";

const withNodeTypes = { lib: ["ES2022"], types: ["node"], typeRoots: [join(root, "node_modules/@types")] };
// AbortSignal has to come from somewhere, and DOM is in TypeScript's default set.
const withoutNodeTypes = { lib: ["ES2022", "DOM"], types: [] };

/** Compiles a typed program, and a module that imports each of these entry points, checking every declaration file. */
function compile(project, imported, extensions, options, compiler = [tool("tsc")]) {
  const files = extensions.map((extension) => `entry-points.${extension}`);
  for (const file of files) writeFileSync(join(project, file), exportingAll(imported));
  const compilerOptions = { target: "ES2022", strict: true, noEmit: true, skipLibCheck: false, ...options };
  writeFileSync(
    join(project, "tsconfig.json"),
    JSON.stringify({ compilerOptions, files: [...files, "typed.mts", "typed.cts"] }),
  );
  return capture(compiler[0], compiler.slice(1), { cwd: project });
}

export function typeChecks(project) {
  const bundler = { module: "ESNext", moduleResolution: "Bundler" };
  // arethetypeswrong brings the oldest compiler in the checkout.
  const older = createRequire(join(root, "node_modules/@arethetypeswrong/core/package.json"));
  const { version } = older("typescript/package.json");
  const olderCompiler = [process.execPath, older.resolve("typescript/lib/tsc.js")];
  return {
    "the types of every entry point resolve from ESM and from CommonJS": () =>
      compile(project, standalone, ["mts", "cts"], { module: "NodeNext", ...withNodeTypes }),
    [`they resolve for a bundler, and on TypeScript ${version}`]: () =>
      compile(project, standalone, ["mts"], { ...bundler, ...withNodeTypes }, olderCompiler),
    "they resolve there under module commonjs, and under node16 as one set for both formats": async () => {
      await compile(
        project,
        standalone,
        ["ts"],
        { module: "CommonJS", esModuleInterop: true, ...withNodeTypes },
        olderCompiler,
      );
      await compile(project, standalone, ["mts", "cts"], { module: "Node16", ...withNodeTypes }, olderCompiler);
    },
    "those of hopline, hopline/spec and hopline/extension need no @types/node": () =>
      compile(project, ["hopline", "hopline/spec", "hopline/extension"], ["mts"], {
        module: "NodeNext",
        ...withoutNodeTypes,
      }),
  };
}
