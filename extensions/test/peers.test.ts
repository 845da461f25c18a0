import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { describe, it } from "vitest";

const peers = ["avsc", "jose", "prom-client", "protobufjs"];

/** Sets up each feature, and prints what came of it. */
const contents = `
  import { avro, encrypt, gzip, protobuf } from "hopline/codecs";
  import { deduplicate, guard, prometheusMetrics, sign } from "hopline/middleware";
  const secret = Buffer.alloc(32, 1);
  const features = {
    avro: () => avro({ Order: "int" }),
    protobuf: () => protobuf({ Order: "Order" }, { proto: "message Order {}" }),
    sign: () => sign({ secret }),
    guard: () => guard({ secret }),
    prometheusMetrics: () => prometheusMetrics(),
    others: () => [gzip(), encrypt({ keys: { secret } }), deduplicate()],
  };
  for (const [name, setUp] of Object.entries(features)) {
    try {
      console.log(name, setUp() && "works");
    } catch (error) {
      console.log(error.code, error.message);
    }
  }
`;

/** Runs the program as a bundle, far from any node_modules, so that it lacks exactly the packages left out. */
async function linesOf(external, onTestFinished) {
  const folder = mkdtempSync(join(tmpdir(), "hopline-peers-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const stdin = { contents, resolveDir: import.meta.dirname };
  const { outputFiles } = await build({ stdin, external, bundle: true, platform: "node", write: false });
  writeFileSync(join(folder, "bundle.cjs"), outputFiles[0].contents);
  const options = { cwd: folder, env: {} };
  const { stdout } = await promisify(execFile)(process.execPath, ["--no-global-search-paths", "bundle.cjs"], options);
  return stdout.trim().split("\n");
}

describe.concurrent("an optional peer", () => {
  it("is named, with the command that installs it, by the feature that lacks it", async ({
    expect,
    onTestFinished,
  }) => {
    const lacks = (feature, peer) =>
      expect.stringMatching(`^MISSING_DEPENDENCY ${feature} needs the package ${peer}, .* npm install ${peer}$`);
    expect(await linesOf(peers, onTestFinished)).toEqual([
      lacks("avro", "avsc"),
      lacks("protobuf", "protobufjs"),
      lacks("sign", "jose"),
      lacks("guard", "jose"),
      lacks("prometheusMetrics", "prom-client"),
      "others works",
    ]);
  });

  it("goes into a bundle when it is installed", async ({ expect, onTestFinished }) => {
    expect(await linesOf([], onTestFinished)).toEqual(
      ["avro", "protobuf", "sign", "guard", "prometheusMetrics", "others"].map((name) => `${name} works`),
    );
  });

  it.for([
    ["avro", "hopline/codecs", ["avsc"]],
    ["gzip", "hopline/codecs", []],
    ["guard", "hopline/middleware", ["jose"]],
    ["timeout", "hopline/middleware", []],
  ])("is all that a bundle of %s takes: no other peer, and no Connection", async ([feature, from, own], { expect }) => {
    const stdin = { contents: `export { ${feature} } from "${from}";`, resolveDir: import.meta.dirname };
    const { metafile } = await build({ stdin, bundle: true, platform: "node", write: false, metafile: true });
    const files = Object.keys(Object.values(metafile.outputs)[0].inputs);
    expect(peers.filter((peer) => files.some((file) => file.includes(`node_modules/${peer}/`)))).toEqual(own);
    expect(files.filter((file) => /transport\/connection\/|amqplib|opentelemetry/.test(file))).toEqual([]);
  });
});
