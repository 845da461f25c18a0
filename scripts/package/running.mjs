import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { inOwnVhost } from "../broker.mjs";
import { dataFiles, manifest, standalone } from "../manifest.mjs";
import { capture } from "../shell.mjs";

const node = (project, args, env) => capture(process.execPath, args, { cwd: project, env });

/** Runs one of the programs that send an event through the broker and print its payload. */
export async function carriesAnEvent(folder, program, broker) {
  const printed = await inOwnVhost(broker, (env) => node(folder, [program], env));
  assert.equal(printed, '{"orderId":"A1"}\n');
}

export function runningChecks(project, broker) {
  const bin = (name) => join(project, "node_modules/.bin", name);
  const hopline = (...args) => capture(bin("hopline"), args, { cwd: project, env: broker });
  return {
    "import carries an event": () => carriesAnEvent(project, "service.mjs", broker),
    "require carries an event": () => carriesAnEvent(project, "service.cjs", broker),
    "hopline exports a topology and draws it": async () => {
      assert.equal(await hopline("--version"), `${manifest.version}\n`);
      await hopline("export", "topology.mjs", "--output", "orders.json");
      await hopline("diagram", "orders.json", "--output", "orders.html");
      assert.match(readFileSync(join(project, "orders.html"), "utf8"), /<svg.*Order\.Created.*<script/s);
    },
    "hopline console serves its page and the overview": async () => {
      const child = spawn(bin("hopline"), ["console"], {
        cwd: project,
        env: { ...process.env, ...broker },
        timeout: 30_000,
      });
      try {
        const { value: line = "" } = await child.stdout[Symbol.asyncIterator]().next();
        const [base, token] = String(line).trim().split("#token=");
        for (const path of ["", "page.js", "page.css", "api/overview"])
          assert.equal((await fetch(base + path, { headers: { authorization: `Bearer ${token}` } })).status, 200);
      } finally {
        child.kill();
      }
    },
    "the kit finds its scenarios, and hopline-tck-adapter passes one": async () => {
      const selection = ["--level", "core", "--filter", "2.1", "--strict"];
      await hopline("tck", "--adapter", bin("hopline-tck-adapter"), ...selection, "--json", "kit.json");
      assert.match(readFileSync(join(project, "kit.json"), "utf8"), /"event stream"/);
    },
  };
}

export function loadingChecks(project) {
  return {
    "import and require give one copy of each export that needs no optional peer": () =>
      node(project, ["load.mjs", ...standalone, ...dataFiles]),
    "hopline/nestjs names the package that it lacks": () =>
      assert.rejects(node(project, ["load.mjs", "hopline/nestjs"]), /Cannot find package '@nestjs\/common'/),
    'import "hopline" loads the core of the transport, the specification and @opentelemetry/api alone': async () => {
      const loaded = JSON.parse(await node(project, ["list-loaded.mjs"]));
      assert.deepEqual(loaded.filter((path) => !path.startsWith("@opentelemetry/api/")).sort(), [
        "hopline/dist/bundled/core.js",
        "hopline/dist/bundled/spec.js",
        "hopline/dist/transport/index.js",
      ]);
    },
    "a stack trace names hopline's classes, and leads to a line that can be read": async () => {
      const program = 'try { new (require("hopline").Connection)({}) } catch ({ stack }) { console.log(stack) }';
      const [, url, line] = /at new Connection \((.+):(\d+):\d+\)/.exec(await node(project, ["-e", program])) ?? [];
      assert.match(readFileSync(new URL(url), "utf8").split("\n")[line - 1], /^.{10,160}$/);
    },
  };
}

export function copyChecks(project, broker) {
  return {
    "two copies in one process know each other's errors": async () => {
      cpSync(join(project, "node_modules/hopline"), join(project, "node_modules/second-copy"), { recursive: true });
      await inOwnVhost(broker, (env) => node(project, ["two-copies.mjs"], env));
    },
  };
}
