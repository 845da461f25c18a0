import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { runInNewContext } from "node:vm";
import { exportingAll, standalone } from "../manifest.mjs";
import { capture, inTemporaryFolder, root, tool } from "../shell.mjs";
import { carriesAnEvent } from "./running.mjs";

/** Bundles into a folder far from any node_modules, so that a bundle runs on what it holds or not at all. */
function withBundle(project, program, name, flags, work) {
  return inTemporaryFolder(async (folder) => {
    const args = [program, "--bundle", "--log-level=warning", `--outfile=${join(folder, name)}`, ...flags];
    await capture(tool("esbuild"), args, { cwd: project, quiet: true });
    await work(folder, name);
  });
}

/** The setting is read from the manual, so that the one which users copy is the one that is tested. */
function documentedBanner() {
  const found = /(--banner:js=)'(.+)'/.exec(readFileSync(join(root, "docs/packaging.md"), "utf8"));
  assert.ok(found, "docs/packaging.md no longer gives the --banner:js setting.");
  return found[1] + found[2];
}

export function bundleChecks(project, broker) {
  const runs = (folder, name) => carriesAnEvent(folder, name, broker);
  const forNode = ["--platform=node", "--minify", "--line-limit=200"];
  return {
    "a service bundled as CommonJS carries an event": () =>
      withBundle(project, "service.mjs", "bundle.cjs", [...forNode, "--format=cjs"], runs),
    "a service bundled as ESM carries an event, with the documented banner": () =>
      withBundle(project, "service.mjs", "bundle.mjs", [...forNode, "--format=esm", documentedBanner()], runs),
    "without the banner, it says where to find it": () =>
      withBundle(project, "service.mjs", "bundle.mjs", [...forNode, "--format=esm"], (folder, name) =>
        assert.rejects(runs(folder, name), /HoplineError.*: Cannot load amqplib: .* docs\/packaging\.md#bundlers/),
      ),
    "a bundle that both imports and requires hopline holds one copy": () =>
      withBundle(project, "both-ways.mjs", "bundle.cjs", [...forNode, "--format=cjs"], (folder, name) =>
        capture(process.execPath, [name], { cwd: folder }),
      ),
    "what a service may import bundles and loads without optional peers": () => {
      const forServices = standalone.filter((specifier) => specifier !== "hopline/tck");
      writeFileSync(join(project, "everything.mjs"), exportingAll(forServices));
      return withBundle(project, "everything.mjs", "bundle.cjs", [...forNode, "--format=cjs"], (folder, name) =>
        capture(process.execPath, [name], { cwd: folder }),
      );
    },
    "hopline/spec bundles for a browser, and runs without the globals of Node.js": () =>
      withBundle(project, "browser.mjs", "bundle.js", ["--platform=browser"], (folder, name) => {
        const page = { crypto, TextDecoder, TextEncoder, structuredClone };
        runInNewContext(readFileSync(join(folder, name), "utf8"), page);
        assert.match(page.diagram, /^flowchart.*Order\.Created/s);
      }),
  };
}
