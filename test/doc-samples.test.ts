import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { ownBus } from "./bus.js";
import { pages, read, root } from "./manual.js";
import { ownSchema } from "./postgres.js";

function samplesOf(page: string, text: string) {
  return [...text.matchAll(/^([ >]*)(`{3,})(.*)\n([\s\S]*?)^[ >]*\2$/gm)].flatMap((fence) => {
    const [, indent, , info, body] = fence;
    const [language, ...marks] = info.trim().split(/\s+/);
    if (!["ts", "typescript"].includes(language)) return [];
    const line = text.slice(0, fence.index).split("\n").length;
    const code = body.replace(new RegExp(`^[ >]{0,${indent.length}}`, "gm"), "");
    // Blank lines in front make each line number that of the page.
    return { page, line, runs: marks.includes("run"), code: "\n".repeat(line) + code };
  });
}

// One sample is wrong on purpose, which shows that the compiler has seen the package's types.
const wrong = '# Wrong\n\n```ts\nimport { Connection } from "hopline";\nnew Connection({ url: "" });\n```\n';
const samples = [...samplesOf("wrong.md", wrong), ...pages.flatMap((page) => samplesOf(page, read(page)))].map(
  (sample, index) => ({ ...sample, name: `sample-${index}` }),
);

let folder: string;
let complaints: string[];

function node(args: string[], env = {}) {
  const options = { cwd: folder, env: { ...process.env, ...env }, timeout: 50_000, killSignal: "SIGKILL" } as const;
  return new Promise<{ exit: unknown; output: string }>((resolve) => {
    execFile(process.execPath, args, options, (error, stdout, stderr) => {
      const output = (stdout + stderr).replace(/sample-(\d+)\.ts\((\d+),\d+\)/g, (_, index, line) => {
        return `${samples[index].page}:${line}`;
      });
      resolve({ exit: error?.killed ? "did not end by itself" : (error?.code ?? error?.signal ?? 0), output });
    });
  });
}

beforeAll(async () => {
  // Within the package, "hopline" leads through its exports to the build, as it does for a user.
  folder = mkdtempSync(join(root, "dist/samples-"));
  for (const { name, code } of samples) writeFileSync(join(folder, `${name}.ts`), code);
  const compilerOptions = {
    target: "ES2023",
    lib: ["ES2023", "ESNext.Disposable"],
    module: "NodeNext",
    moduleDetection: "force",
    types: ["node"],
    strict: true,
    verbatimModuleSyntax: true,
    skipLibCheck: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  const { output } = await node([join(root, "node_modules/typescript/bin/tsc"), "--pretty", "false"]);
  complaints = output.split(/\n(?! )/).filter(Boolean);
});
afterAll(() => folder && rmSync(folder, { recursive: true }));

describe("the manual's TypeScript", () => {
  it("compiles against the built package", () => {
    expect(samples.length).toBeGreaterThan(1);
    expect(complaints.filter((complaint) => !complaint.startsWith("wrong.md"))).toEqual([]);
  });

  it("would be reported by page and line if it did not", () => {
    expect(complaints).toContainEqual(expect.stringMatching(/^wrong\.md:5: error .*'serviceName' is missing/s));
  });

  it.concurrent.for(samples.filter(({ runs }) => runs).map(({ page, line, name }) => [page, line, name]))(
    "runs to its end at %s:%i",
    async ([, , name], { expect, onTestFinished }) => {
      const { vhost } = await ownBus(onTestFinished);
      const { schema } = await ownSchema({ migrated: false, finished: onTestFinished });
      const env = {
        RABBITMQ_URL: vhost.amqpUrl,
        RABBITMQ_MANAGEMENT_URL: vhost.managementUrl,
        PGOPTIONS: `-c search_path=${schema}`,
      };
      const { exit, output } = await node([`${name}.js`], env);
      expect(exit, output).toBe(0);
    },
  );
});
