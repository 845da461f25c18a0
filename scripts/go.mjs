import { delimiter } from "node:path";
import { say, succeeds } from "./shell.mjs";

// This build brings no C compiler along.
const go = { title: "Go", spec: "go-nocgo", executable: "bin/go" };

/** Puts conda-forge's Go on this process's PATH, unless there is one. Failing that, it is left to debian.mjs. */
export async function provideGo() {
  if (succeeds("go", "version")) return;
  // Imported late, because it exists only once the checkout is built.
  const { condaExecutables } = await import("../dist/tck/broker/throwaway/conda-forge.js");
  const folder = await condaExecutables(go, process.env, say);
  if (folder) process.env.PATH += delimiter + folder;
}
